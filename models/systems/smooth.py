"""A smooth term: a second-order Markov process on a covariate's distinct values."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.node import Node
from heckzoo.models.priors.fixed import SLOPE_SD
from heckzoo.models.priors.smoothness import Smoothness
from heckzoo.numerics.banded import integrate

_TRENDS = 4


def _paper_scales(prior: Smoothness, knots: np.ndarray, spread: float) -> tuple[float, float]:
    """The typical tau^2, and ``first``.

    Unless they are stated, the function typically ends about two SDs of the response from the line on which it starts.
    """
    if prior.scale is not None:
        return prior.scale / prior.shape, prior.first
    gaps = np.diff(knots)
    span = knots[-1] - knots[0]
    typical = (2 * spread) ** 2 / (span**2 * len(gaps) / (3 * np.median(gaps)))
    return typical, prior.first or (SLOPE_SD * spread * gaps[0] / knots.std()) ** 2 / typical


class Smooth(Node):
    """Its sites are ``roughness``, which is tau^2 / ``typical``, and innovations with that variance.

    ``trends`` are a few orthonormal directions among the innovations, along which the function changes
    most; ``trend_values`` are those changes at the knots.
    """

    def __init__(self, values: np.ndarray, spread: float, prior: Smoothness | None) -> None:
        """``values`` is the covariate in the rows used, and ``spread`` standardises the response."""
        self.knots, counts = np.unique(values, return_counts=True)
        prior = prior or Smoothness(1.0, None)
        self.shape = prior.shape
        self.typical, first = _paper_scales(prior, self.knots, spread)
        self.gaps = np.diff(self.knots)
        self.step_sd = np.sqrt(self.typical * np.append(first, self.gaps[1:])) / self.gaps / spread
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        features = (counts * np.polynomial.legendre.legvander(2 * ranks - 1, _TRENDS - 1).T)[:, :0:-1]
        adjoint = np.cumsum(self.gaps[::-1] * np.cumsum(features, 1), 1)[:, ::-1] * self.step_sd
        self.trends = np.linalg.qr(np.vstack([np.eye(1, len(self.gaps)), adjoint]).T)[0].T
        self.trend_values = self.function(self.trends, np)

    def function(self, innovations: Any, xp: Any = jnp) -> Any:
        """The standardised function at the knots."""
        return integrate(innovations, self.gaps, self.step_sd, xp)

    def nearest(self, values: Any, xp: Any = jnp) -> Array:
        """The position of the knot nearest to each value."""
        middles = self.knots[:-1] + self.gaps / 2
        if len(middles) < 32:
            return (values > middles[:, None]).sum(0)
        return xp.searchsorted(middles, values)
