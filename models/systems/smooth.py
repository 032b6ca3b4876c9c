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
_TIED = 1e-6  # of the span
_SHAPE = 0.5  # of the default prior of tau^2


def _span(values: np.ndarray) -> float:
    """The range, less the outer 1% of rows at each end unless the others are constant."""
    low = np.quantile(values, 0.01, method="higher")
    high = np.quantile(values, 0.99, method="lower")
    varies = high - low > _TIED**2 * np.abs(values).max()
    return float(high - low if varies else np.ptp(values))


def _knots(values: np.ndarray, tolerance: float) -> np.ndarray:
    """The distinct values, less those within ``tolerance`` of the last one kept."""
    first, *others = np.unique(values).tolist()
    knots = [first]
    for value in others:
        if value - knots[-1] > tolerance:
            knots.append(value)
    return np.array(knots)


def _fewer_knots(values: np.ndarray, knots: np.ndarray, count: int, span: float) -> np.ndarray:
    """So many of ``knots``, spaced by the mean of the values' distribution function and a uniform one."""
    ranks = np.searchsorted(np.sort(values), knots) / len(values)
    lengths = np.append(0, np.minimum(np.diff(knots), span).cumsum())
    position = ranks / ranks[-1] + lengths / lengths[-1]
    return knots[np.unique(np.abs(position - np.linspace(0, 2, count)[:, None]).argmin(1))]


def widths(gaps: np.ndarray) -> np.ndarray:
    """The stretch of the covariate that each knot between two gaps stands for."""
    return (gaps[:-1] + gaps[1:]) / 2


def _default_steps(gaps: np.ndarray, span: float, spread: float) -> tuple[float, np.ndarray]:
    """The typical tau^2, and at that value the SDs of the first slope and of each change of slope.

    The slope is a Brownian motion with variance tau^2 for each unit of the covariate, wherever the knots fall.
    Typically the function ends one SD of the response from the line on which it starts.
    """
    typical = 3 * spread**2 / span**3
    first = SLOPE_SD * spread / (span / np.sqrt(12))
    return typical, np.append(first, np.sqrt(typical * widths(gaps)))


def _paper_steps(prior: Smoothness, knots: np.ndarray, spread: float) -> tuple[float, np.ndarray]:
    """The same for the prior of Chib, Greenberg and Jeliazkov (2009), where that variance is tau^2 over the gap.

    With no scale stated, the function typically ends about two SDs of the response from the line on which it starts.
    """
    gaps = np.diff(knots)
    if prior.scale is None:
        typical = (2 * spread) ** 2 / (np.ptp(knots) ** 2 * len(gaps) / (3 * np.median(gaps)))
    else:
        typical = prior.scale / prior.shape
    first = prior.first or (SLOPE_SD * spread * gaps[0] / knots.std()) ** 2 / typical
    return typical, np.sqrt(typical * np.append(first, gaps[1:])) / gaps


class Smooth(Node):
    """Its sites are ``roughness``, which is tau^2 / ``typical``, and innovations with that variance.

    Values within ``tolerance`` of one another share a knot. ``trends`` are a few orthonormal directions among
    the innovations, along which the function changes most; ``trend_values`` are those changes at the knots.
    """

    def __init__(
        self, values: np.ndarray, spread: float, prior: Smoothness | None, most_knots: int | None = None
    ) -> None:
        """``values`` is the covariate in the rows used, and ``spread`` standardises the response."""
        self.has_default_prior = prior is None
        self.span = _span(values)
        rounding = 4 * np.spacing(np.abs(values).max())
        self.tolerance = max(_TIED * self.span, rounding) if prior is None else 0.0
        self.knots = _knots(values, self.tolerance)
        if most_knots is not None and len(self.knots) > most_knots:
            self.knots = _fewer_knots(values, self.knots, most_knots, self.span)
        self.gaps = np.diff(self.knots)
        if prior is None:
            self.shape = _SHAPE
            self.typical, steps = _default_steps(self.gaps, self.span, spread)
        else:
            self.shape = prior.shape
            self.typical, steps = _paper_steps(prior, self.knots, spread)
        self.step_sd = steps / spread
        counts = np.diff(np.searchsorted(np.sort(values), self.knots), append=len(values))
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
