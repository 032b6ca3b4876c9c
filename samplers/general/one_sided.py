"""The posterior of coefficients that predict some rows perfectly: nearly their prior, cut off on one side.

No normal approximation fits that. So proposals are fitted to the posterior at the likelihood's limit, where each such
direction has just its normal prior, and a monotone map then moves that direction's mass to the side that the data allow.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import qr
from scipy.special import log_ndtr, ndtr

from heckzoo.models.separation import Limit

_KNOTS = np.linspace(-5, 5, 161)
_FINE = np.linspace(-9, 9, 3601)
_SOFTER = 1.3  # a row's probit is taken to be this much wider, since the other parameters move its edge
_BEYOND = 0.002  # the share of its prior density that is left on the far side
_MOST_ROWS = 200  # that shape one edge


class OneSided(NamedTuple):
    """Each of r coordinates, ``reads @ point - center``, is standard normal under the prior and independent of the
    rest. The map takes it from ``_KNOTS`` to ``table``, by moving the point along that coordinate's ray."""

    reads: Any  # (r, size)
    center: Any  # (r,)
    rays: Any  # (r, size)
    table: Any  # (r, knots)

    def coordinates(self, point: Any) -> Any:
        return point @ self.reads.T - self.center

    def cell(self, index: Any, xp: Any) -> tuple[Any, Any, Any]:
        """The knot and the table's value at the left of each interval, and the slope within it."""
        index = index.clip(0, len(_KNOTS) - 2)
        each = np.arange(len(self.table))
        left = self.table[each, index]
        return xp.asarray(_KNOTS)[index], left, (self.table[each, index + 1] - left) / (_KNOTS[1] - _KNOTS[0])


def forward(warp: OneSided | None, point: Any, xp: Any) -> tuple[Any, Any]:
    """The point after the map, and the map's log determinant. ``point`` may have leading axes."""
    if warp is None:
        return point, 0.0
    z = warp.coordinates(point)
    knot, left, slope = warp.cell((z[..., None] > _KNOTS).sum(-1) - 1, xp)
    return point + (left + slope * (z - knot) - z) @ warp.rays, xp.log(slope).sum(-1)


def backward(warp: OneSided | None, point: Any, xp: Any) -> tuple[Any, Any]:
    """The inverse of ``forward``, with the same log determinant."""
    if warp is None:
        return point, 0.0
    moved = warp.coordinates(point)
    knot, left, slope = warp.cell((moved[..., None] > warp.table).sum(-1) - 1, xp)
    return point + (knot + (moved - left) / slope - moved) @ warp.rays, xp.log(slope).sum(-1)


def pulled_back(warp: OneSided | None, gradient: Any, point: Any, xp: Any) -> Any:
    """About the gradient of the posterior before the map, in which each of the map's coordinates is normal."""
    if warp is None:
        return gradient(point)
    found = gradient(forward(warp, point, xp)[0])
    return found - (warp.rays @ found + warp.coordinates(point)) @ warp.reads


def _quantiles(offsets: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """At ``_KNOTS``, of a standard normal times the probits of these rows."""
    step = -(-len(offsets) // _MOST_ROWS)
    log_fit = step * log_ndtr((offsets[::step] + np.outer(_FINE, slopes[::step])) / _SOFTER).sum(1)
    density = np.exp(-(_FINE**2) / 2) * (np.exp(log_fit - log_fit.max()) + _BEYOND)
    below = cumulative_trapezoid(density, _FINE, initial=0)
    return np.interp(ndtr(_KNOTS), below / below[-1], _FINE)


def one_sided(
    limit: Limit, place: np.ndarray, mode: np.ndarray, precision: np.ndarray, linear: np.ndarray
) -> OneSided:
    """``place`` takes coefficients to a point. The others are the coefficients' mode at the limit, and their prior.

    With separated levels the allowed side is an orthant, with a ray for each level. Other cones get the nearest one.
    """
    moves = limit.signed @ limit.flat
    moves /= np.linalg.norm(moves, axis=1, keepdims=True)
    faces = moves[qr(moves.T, pivoting=True, mode="r")[1][: limit.flat.shape[1]]]
    rays = (limit.flat @ np.linalg.inv(faces)).T
    covariance = np.linalg.inv(rays @ precision @ rays.T)
    sd = np.sqrt(np.diag(covariance))[:, None]
    reads = covariance @ rays @ precision / sd
    center = covariance @ rays @ linear / sd[:, 0]
    rays *= sd
    at_center = mode - (reads @ mode - center) @ rays
    face = (moves @ faces.T).argmax(1)
    table = [
        _quantiles(limit.signed[face == j] @ at_center, limit.signed[face == j] @ ray)
        for j, ray in enumerate(rays)
    ]
    return OneSided(reads @ place.T, center, rays @ place.T, np.array(table))
