"""Every maximum of a surface, by climbing from its starts and then along each dependence parameter.

A likelihood can have several maxima in a correlation, and be higher still at -1 or 1. So the search holds each
such coordinate at one value after another, out to the edge, and maximises over all the others.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heckzoo.models.parts.parameters import EDGE
from heckzoo.numerics.newton import is_concave
from heckzoo.numerics.quasi_newton import TRIES, Mode, climb, holding, square_root
from heckzoo.samplers.general.surface import Surface

_FARTHEST = 7.0
_ALWAYS, _NEAR = 3.0, 5.0  # a profile goes past rho = 0.995 only if it may come this near its best
_ROUGH = 0.01  # a profile's point may fall short by this share of its depth
_SHORT, _LONG = 50, 500  # the most iterations for a point of a profile, and for a maximum
_FEW_TRIES = 4  # of a line search on a profile, where the gradient may mislead
_FEW = 3  # dependence parameters; with more, or on a surface that is not exact, a profile gives up in a deep valley
# The standard error of a sample's dependence, up to which all the rows have no other maximum near.
_SURE = 0.1
_ROUNDS = 3  # of profiles, each from a higher maximum than the last


class Stop(NamedTuple):
    """A point of a profile, and the profile's derivative there."""

    at: Mode
    slope: float


def is_at_edge(surface: Surface, point: np.ndarray) -> bool:
    return bool((np.abs(point[list(surface.coordinates.dependent)]) > EDGE).any())


def _ascend(
    surface: Surface,
    start: np.ndarray,
    covariance: np.ndarray,
    tolerance: float,
    iterations: int,
    best: float = -np.inf,
) -> Mode:
    """A climb that gives up past the edge, and is rough where it stays far below ``best``."""
    dependent = list(surface.coordinates.dependent)

    def is_enough(here: Mode) -> bool:
        is_outside = bool((np.abs(here.point[dependent]) > _FARTHEST + 1).any())
        return is_outside or here.gain < _ROUGH * (best - here.value)

    tries = TRIES if surface.is_exact or best == -np.inf else _FEW_TRIES
    return climb(surface.gradient, start, covariance, tolerance, iterations, is_enough, tries)


def _release(surface: Surface, held: Mode, iterations: int = _LONG) -> Mode:
    """Climb on, with the coordinates that were held set free."""
    covariance = held.covariance.copy()
    fixed = np.flatnonzero(np.diag(covariance) == 0)
    covariance[fixed, fixed] = 4 / (surface.n_rows + 4)
    return _ascend(surface, held.point, covariance, 1e-6, iterations)


def _with_curvature(surface: Surface, at: Mode) -> Mode:
    """With the Hessian's inverse for the climb's rough estimate, which saves steps in every profile."""
    hessian = surface.expand(at.point, square_root(at.covariance)).hessian
    return at._replace(covariance=np.linalg.inv(-hessian)) if is_concave(hessian) else at


def feasible_starts(surface: Surface) -> list[np.ndarray]:
    """The starts that have any density; failing them, the origin or a point around it that has."""
    given = np.where(np.isfinite(surface.starts), surface.starts, 0.0)
    if starts := [start for start in given if np.isfinite(surface.gradient(start)[0])]:
        return starts
    noise = np.random.default_rng(0).standard_normal((100, surface.coordinates.size))
    for start in np.linspace(0, 2, len(noise))[:, None] * noise:
        if np.isfinite(surface.gradient(start)[0]):
            return [start]
    raise ValueError(
        "the model's log density or its gradient is not finite at any starting point tried; check that the "
        "priors allow the data, and that missing outcomes are masked before any arithmetic"
    )


def _walk(surface: Surface, origin: Mode, k: int, sign: int, best: float) -> list[Stop]:
    """The profile in coordinate k, from ``origin`` towards one edge. ``best`` is the highest interior maximum."""
    axis = np.eye(len(origin.point))[k]
    tangent = axis
    if origin.covariance[k, k] > 0:
        tangent = origin.covariance[k] / origin.covariance[k, k]
        origin = origin._replace(covariance=holding(origin.covariance, [k]))
    stops = [Stop(origin, origin.gradient @ tangent)]
    count = len(surface.coordinates.dependent)
    # The depth of the deepest valley that is worth crossing.
    deepest = np.inf if count <= _FEW and surface.is_exact else 15 + 0.05 * surface.n_rows / count
    while (z := sign * stops[-1].at.point[k]) < _FARTHEST:
        last, slope = stops[-1]
        hope = last.value + max(sign * slope, 0) * (_FARTHEST - z)
        if hope < best - (_NEAR if z > _ALWAYS else deepest) or (z > EDGE and last.value > best):
            break
        step = sign * max(0.3, 0.2 * abs(z))
        at = _ascend(surface, last.point + step * tangent, last.covariance, 1e-4, _SHORT, best)
        if not at.value > last.value - 10 * (abs(slope * step) + 0.01 * surface.n_rows + 1):
            # The profile has turned.
            at = _ascend(surface, last.point + step * axis, last.covariance, 1e-4, _SHORT, best)
        if not np.isfinite(at.value):
            break
        tangent = (at.point - last.point) / step
        stops.append(Stop(at, at.gradient @ tangent))
    return stops


def _along(surface: Surface, origin: Mode, k: int, best: float) -> list[Mode]:
    """The maxima that the profile in coordinate k leads to, and its ends where they are at the edge."""
    below, above = (_walk(surface, origin, k, sign, best) for sign in (-1, 1))
    stops = below[:0:-1] + above
    found = []
    for left, right in pairwise(stops):
        rises = left.slope > 0 or right.at.value > left.at.value
        falls = right.slope < 0 or right.at.value < left.at.value
        higher = max(left.at, right.at, key=lambda at: at.value)
        is_known = higher.point is origin.point and origin.covariance[k, k] > 0
        if rises and falls and not is_known and abs(higher.point[k]) <= EDGE:
            found.append(_release(surface, higher))
    for side in (below, above):
        if beyond := [stop.at for stop in side[1:] if abs(stop.at.point[k]) > EDGE]:
            top = max(beyond, key=lambda at: at.value)
            if top.value > best - _NEAR:
                found.append(_release(surface, top, 0 if top.value > best else _SHORT))
    return found


def _distinct(surface: Surface, found: list[Mode]) -> list[Mode]:
    def differ(first: Mode, second: Mode) -> bool:
        if is_at_edge(surface, first.point) != is_at_edge(surface, second.point):
            return True
        return bool(abs(first.value - second.value) > 0.01 or np.abs(first.point - second.point).max() > 0.3)

    kept: list[Mode] = []
    for at in sorted(found, key=lambda at: -at.value):
        if all(differ(at, other) for other in kept):
            kept.append(at)
    return kept


def first_covariance(surface: Surface, start: np.ndarray) -> np.ndarray:
    """For a climb from ``start`` that holds the dependence."""
    free = np.delete(np.arange(len(start)), list(surface.coordinates.dependent))
    own = np.eye(len(free)) / (surface.n_rows + 1)
    if surface.has_hessian and is_concave(
        hessian := surface.expand(start, np.eye(len(start))).hessian[np.ix_(free, free)]
    ):
        own = np.linalg.inv(-hessian)
    covariance = np.zeros((len(start), len(start)))
    covariance[np.ix_(free, free)] = own
    return covariance


def _only_mode(surface: Surface) -> Mode | None:
    """On many rows: the one maximum that a sample of them has, if the sample leaves no doubt of it."""
    if (sample := surface.on_a_sample()) is None:
        return None
    first, *others = find_modes(sample)
    hessian = sample.expand(first.point, square_root(first.covariance)).hessian
    if others or is_at_edge(sample, first.point) or not is_concave(hessian):
        return None
    covariance = np.linalg.inv(-hessian)
    if (np.diag(covariance)[list(surface.coordinates.dependent)] > _SURE**2).any():
        return None
    return _ascend(surface, first.point, covariance * sample.n_rows / surface.n_rows, 1e-6, _LONG)


def find_modes(surface: Surface) -> list[Mode]:
    """The distinct points at which a climb ends, the highest first. Some may be at the edge."""
    if (only := _only_mode(surface)) is not None:
        return [only]
    dependent = list(surface.coordinates.dependent)
    held = [
        _ascend(surface, start, first_covariance(surface, start), 0.01, _LONG)
        for start in feasible_starts(surface)
    ]
    found = [_release(surface, at) for at in held]
    searched = -np.inf
    for _ in range(_ROUNDS if len(dependent) > 1 else 1):
        interior = [at for at in found if not is_at_edge(surface, at.point)]
        origin = max(interior or held, key=lambda at: at.value)
        if origin.value < searched + 0.01:
            break
        searched = origin.value
        if interior and dependent:
            found = [at for at in found if at is not origin]
            found.append(origin := _with_curvature(surface, origin))
        for k in dependent:
            found += _along(surface, origin, k, searched if interior else max(at.value for at in found))
    return _distinct(surface, found)
