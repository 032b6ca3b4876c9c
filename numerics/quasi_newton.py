"""BFGS that starts from, and returns, an inverse curvature, so that a nearby problem takes only a few steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a value, which may be -inf, and its gradient
TRIES = 25  # of a line search
_LONGEST = 2.0  # a line search first tries no more than this in any coordinate


class Mode(NamedTuple):
    """Where a climb ended. ``covariance`` estimates the inverse of minus the Hessian."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    covariance: np.ndarray

    @property
    def gain(self) -> float:
        """What a full step is expected to gain."""
        return float(self.gradient @ self.covariance @ self.gradient / 2)


def holding(covariance: np.ndarray, fixed: list[int]) -> np.ndarray:
    """The covariance given the ``fixed`` coordinates. A climb that starts from it never moves them."""
    for k in fixed:
        covariance = covariance - np.outer(covariance[k], covariance[k]) / covariance[k, k]
        covariance[k] = 0.0
        covariance[:, k] = 0.0
    return covariance


def _line_search(function: Gradient, here: Mode, step: np.ndarray, tries: int) -> Mode | None:
    """A point that meets the weak Wolfe conditions, or else the last that gained enough, if any did."""
    slope = step @ here.gradient
    length = min(1.0, _LONGEST / np.abs(step).max())
    short = 0.0
    long = np.inf
    found = None
    for _ in range(tries):
        point = here.point + length * step
        value, gradient = function(point)
        if value >= here.value + 1e-4 * length * slope:
            found = Mode(point, value, gradient, here.covariance)
            if step @ gradient < 0.9 * slope or long < 1.5 * length:
                break
            short = length
        else:
            long = length
        length = 4 * short if long == np.inf else short + 0.35 * (long - short)
    return found


def climb(
    function: Gradient,
    start: np.ndarray,
    covariance: np.ndarray,
    tolerance: float,
    iterations: int = 500,
    is_enough: Callable[[Mode], bool] = lambda here: False,
    tries: int = TRIES,
) -> Mode:
    """Climb until a full step would gain less than ``tolerance``, or until the caller has had enough."""
    here = Mode(start, *function(start), covariance)
    for _ in range(iterations):
        if not here.gain > tolerance or is_enough(here):
            break
        there = _line_search(function, here, here.covariance @ here.gradient, tries)
        if there is None:
            break
        moved = there.point - here.point
        bent = here.gradient - there.gradient
        if (curvature := moved @ bent) > 0:
            pulled = here.covariance @ bent
            half = np.outer(moved, (1 + bent @ pulled / curvature) * moved / 2 - pulled) / curvature
            there = there._replace(covariance=here.covariance + half + half.T)
        here = there
    return here


def square_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix whose product with its transpose is ``covariance``, which rounding may have left indefinite."""
    sd = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 1e-12))
