"""NumPyro kernels for the model functions in ``heckzoo.models``."""

from heckzoo.samplers.gibbs import AugmentedGibbs, ConjugateGibbs
from heckzoo.samplers.independence import GridMetropolis
from heckzoo.samplers.surrogate import SurrogateMetropolis

__all__ = ["AugmentedGibbs", "ConjugateGibbs", "GridMetropolis", "SurrogateMetropolis"]
