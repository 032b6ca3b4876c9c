"""NumPyro kernels for the model functions in ``heckzoo.models``."""

from heckzoo.samplers.general.transport import TransportMetropolis
from heckzoo.samplers.heckman.gibbs import AugmentedGibbs, ConjugateGibbs
from heckzoo.samplers.heckman.grid import GridMetropolis
from heckzoo.samplers.heckman.student import StudentGibbs, StudentMetropolis
from heckzoo.samplers.heckman.surrogate import SurrogateMetropolis
from heckzoo.samplers.mixtures.blocked import BlockedMixtureGibbs
from heckzoo.samplers.mixtures.gibbs import MixtureGibbs, PolyaUrnGibbs
from heckzoo.samplers.multivariate.metropolis import PseudoMarginalMetropolis
from heckzoo.samplers.multivariate.pxmcem import PXMCEM
from heckzoo.samplers.systems.blocked import BlockedGibbs
from heckzoo.samplers.systems.gibbs import AugmentedOmegaGibbs, CollapsedOmegaGibbs
from heckzoo.samplers.systems.laplace import LaplaceMetropolis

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
    "PseudoMarginalMetropolis",
    "StudentGibbs",
    "StudentMetropolis",
    "SurrogateMetropolis",
    "TransportMetropolis",
]
