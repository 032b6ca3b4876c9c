"""Priors, to be combined in ``heckzoo.Priors``, and the base classes for writing new ones."""

from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.fixed import Normal

__all__ = ["InverseWishart", "Normal", "NormalInverseGamma"]
