"""NumPyro kernels for the model functions in ``heckzoo.models``."""

from heckzoo.samplers.gibbs import AugmentedGibbs, ConjugateGibbs
from heckzoo.samplers.grid import GridMetropolis
from heckzoo.samplers.laplace import LaplaceMetropolis
from heckzoo.samplers.mixture import MixtureGibbs, PolyaUrnGibbs
from heckzoo.samplers.mixture_blocked import BlockedMixtureGibbs
from heckzoo.samplers.pxmcem import PXMCEM
from heckzoo.samplers.student import StudentGibbs, StudentMetropolis
from heckzoo.samplers.surrogate import SurrogateMetropolis
from heckzoo.samplers.system_blocked import BlockedGibbs
from heckzoo.samplers.system_gibbs import AugmentedOmegaGibbs, CollapsedOmegaGibbs

__all__ = [
    "PXMCEM",
    "AugmentedGibbs",
    "AugmentedOmegaGibbs",
    "BlockedGibbs",
    "BlockedMixtureGibbs",
    "CollapsedOmegaGibbs",
    "ConjugateGibbs",
    "GridMetropolis",
    "LaplaceMetropolis",
    "MixtureGibbs",
    "PolyaUrnGibbs",
    "StudentGibbs",
    "StudentMetropolis",
    "SurrogateMetropolis",
]
