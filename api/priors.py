"""Priors, to be combined in ``heckzoo.Priors``, and the base classes for writing new ones."""

from heckzoo.models.priors.bundle import chib_2009, iqbal_2023
from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.fixed import Normal
from heckzoo.models.priors.protocol import CoefficientPrior, GaussianPrior, InclusionPrior
from heckzoo.models.priors.shrinkage import Horseshoe, Laplace
from heckzoo.models.priors.smoothness import Smoothness
from heckzoo.models.priors.spike_slab import SpikeSlab
from heckzoo.models.terms import Terms

__all__ = [
    "CoefficientPrior",
    "GaussianPrior",
    "Horseshoe",
    "InclusionPrior",
    "InverseWishart",
    "Laplace",
    "Normal",
    "NormalInverseGamma",
    "Smoothness",
    "SpikeSlab",
    "Terms",
    "chib_2009",
    "iqbal_2023",
]
