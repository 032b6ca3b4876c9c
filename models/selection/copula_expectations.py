"""Expected outcomes under a copula, in NumPy.

What selection adds to an expectation depends on a row only through its selection index. So it is integrated at some
values of the index, once for each draw, and rows read a spline through those.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from heckzoo.models.expectations import Outcome, in_blocks
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.copulas import Rotated

_KNOTS = 3 * np.sinh(np.linspace(np.arcsinh(-40 / 3), np.arcsinh(15 / 3), 120))
_REACH = 8.5  # SDs, beyond which a normal density adds nothing
_STEP, _FINE, _COARSE = 0.4, 0.01, 0.6  # nodes are from _STEP * _FINE to _STEP * _COARSE apart


@cache
def _compiled(copula: Rotated) -> Any:
    return kept()(copula.log_selected)


def _nodes(cliff: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Of a trapezoid rule that is finest at ``cliff``, with the logs of their weights up to a constant."""
    first, last = np.arcsinh(np.sinh((np.array([low, high]) - cliff) / _COARSE) * _COARSE / _FINE) / _STEP
    t = _STEP * np.arange(np.floor(first), np.ceil(last) + 1)
    inner = np.sinh(t) * _FINE / _COARSE
    return cliff + _COARSE * np.arcsinh(inner), np.log(np.cosh(t) / np.hypot(1, inner))


def _read(spline: CubicSpline, index: np.ndarray) -> np.ndarray:
    """Each draw's spline at its own row of ``index``, and a straight line beyond the knots."""
    inside = index.clip(_KNOTS[0], _KNOTS[-1])
    piece = np.searchsorted(_KNOTS[1:-1], inside)
    cells = piece * len(index) + np.arange(len(index))[:, None]
    t = inside - _KNOTS[piece]
    cubic, square, linear, constant = (terms.take(cells) for terms in spline.c)
    below = spline(_KNOTS[0], 1)[:, None] * np.minimum(index - inside, 0)
    return constant + t * (linear + t * (square + t * cubic)) + below


@dataclass
class SelectedErrors:
    """The outcome's error among the selected. ``sigma`` and ``theta`` have the shape (draws, 1)."""

    copula: Rotated
    sigma: np.ndarray
    theta: np.ndarray

    def _weights(self, index: float, tilt: float) -> tuple[np.ndarray, np.ndarray]:
        """Errors in SDs, and the log of each one's share. They reach far enough to average exp(``tilt`` error).

        Under strong dependence, the chance of selection jumps where the two errors are at one quantile.
        """
        excess = self.theta - self.copula.family.independent
        signs = np.where(excess < 0, -self.copula.sign, self.copula.sign)  # Frank's can differ by draw
        cliff = -min(index, _REACH)
        nodes, log_weights = _nodes(cliff, -_REACH - tilt, max(cliff, 0) + _REACH + tilt)
        errors = signs * nodes
        log_shares = log_weights - nodes**2 / 2 + in_blocks(_compiled(self.copula), index, errors, excess)
        return errors, special.log_softmax(log_shares, axis=1)

    @cached_property
    def mean(self) -> CubicSpline:
        """In SDs, as a function of the selection index."""
        rules = (self._weights(index, 0.0) for index in _KNOTS)
        return CubicSpline(_KNOTS, [(errors * np.exp(shares)).sum(1) for errors, shares in rules])

    @cached_property
    def log_level(self) -> CubicSpline:
        """The log of the mean of its exponential."""
        rules = (self._weights(index, self.sigma.max()) for index in _KNOTS)
        return CubicSpline(
            _KNOTS, [special.logsumexp(self.sigma * e + shares, axis=1) for e, shares in rules]
        )


@lru_cache(2)
def _selected_errors(copula: Rotated, sigma: bytes, theta: bytes) -> SelectedErrors:
    return SelectedErrors(copula, np.frombuffer(sigma)[:, None], np.frombuffer(theta)[:, None])


def selected_errors(copula: Rotated, sigma: np.ndarray, theta: np.ndarray) -> SelectedErrors:
    """The last ones again if it can be, since each chunk of rows asks for them."""
    return _selected_errors(copula, sigma.tobytes(), theta.tobytes())


@dataclass
class CopulaPair(Outcome):
    """As ``NormalPair``, for rows that have a selection index."""

    mean: Any
    index: Any
    errors: SelectedErrors

    def log_probability(self) -> Any:
        return special.log_ndtr(self.index)

    def expected(self) -> Any:
        return self.mean + self.errors.sigma * _read(self.errors.mean, self.index)

    def expected_level(self) -> Any:
        return np.exp(self.mean + _read(self.errors.log_level, self.index))
