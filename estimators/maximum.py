"""Maximum likelihood for any model function, with a search out to the edge of each correlation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heckzoo.numerics.newton import Expansion, is_concave, solve_curvature
from heckzoo.numerics.quasi_newton import Mode, climb, holding, square_root
from heckzoo.samplers.general.modes import feasible_starts, find_modes, first_covariance, is_at_edge
from heckzoo.samplers.general.surface import Surface

_TIE = 1e-3  # an edge that is this close to the highest interior maximum counts as higher
_NEAR = 1.0  # to independence, in atanh(rho)
_EXACT = 1e-10  # the squared length of a Newton step, in standard errors, at which the Hessian stands


class Search(NamedTuple):
    """What a search found."""

    maxima: list[Mode]  # the interior ones, highest first
    edge: Mode | None  # the highest point at an edge, if no interior maximum is higher

    @property
    def best(self) -> Mode:
        return self.maxima[0] if self.edge is None or self.maxima else self.edge


def search(surface: Surface, is_at_other_edge: Callable[[np.ndarray], bool] = lambda point: False) -> Search:
    """Find every maximum, and see whether the likelihood is higher still where a correlation is -1 or 1.

    ``is_at_other_edge`` tells where the model has other limits, such as infinite degrees of freedom.
    """
    maxima: list[Mode] = []
    edges: list[Mode] = []
    with np.errstate(all="ignore"):
        for at in find_modes(surface):
            side = edges if is_at_edge(surface, at.point) or is_at_other_edge(at.point) else maxima
            side.append(at)
    if not edges or (maxima and edges[0].value < maxima[0].value - _TIE):
        return Search(maxima, None)
    # A climb can stop short of the edge on the level ground before it, which is no maximum.
    return Search([at for at in maxima if abs(at.value - edges[0].value) > _TIE], edges[0])


class Maximum(NamedTuple):
    at: Expansion
    basis: np.ndarray  # its columns are about one standard error long
    converged: bool


def _is_maximum(at: Expansion) -> bool:
    return is_concave(at.hessian) and at.gradient @ solve_curvature(at.hessian, at.gradient) < _EXACT


def _newton_steps(surface: Surface, start: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The gradient still shows what rounding hides in the value. Steps that lose height give ``start`` back."""
    height, gradient = surface.gradient(start)
    point = start
    for _ in range(3):
        point = point + covariance @ gradient
        value, gradient = surface.gradient(point)
    return point if value > height - _TIE else start


def polish(surface: Surface, mode: Mode, steps: int) -> Maximum:
    """Newton steps, until the Hessian is that of a point within 1e-5 standard errors of the maximum.

    Where there is none a step can lead anywhere. So one that loses height ends the search.
    """
    basis = square_root(mode.covariance)
    at = surface.expand(_newton_steps(surface, mode.point, mode.covariance) if steps else mode.point, basis)
    for _ in range(steps):
        if not is_concave(at.hessian):
            break
        covariance = np.linalg.inv(-at.hessian)
        if _is_maximum(at):
            return Maximum(at, square_root(covariance), True)
        start = climb(surface.gradient, at.point, covariance, 1e-5, 50).point
        if (point := _newton_steps(surface, start, covariance)) is start and start is at.point:
            break
        basis = square_root(covariance)
        at = surface.expand(point, basis)
    return Maximum(at, basis, bool(steps) and _is_maximum(at))


def is_peak(surface: Surface, mode: Mode) -> bool:
    """Whether the surface bends down all round. A climb can also stall on the gentle slope towards an edge."""
    return is_concave(surface.expand(mode.point, square_root(mode.covariance)).hessian)


def independent(surface: Surface, best: Expansion) -> Mode:
    """The maximum with every dependence coordinate held at zero. It starts from the ``best`` point if that is near."""
    dependent = list(surface.coordinates.dependent)
    if is_concave(best.hessian) and np.abs(best.point[dependent]).max() < _NEAR:
        covariance = np.linalg.inv(-best.hessian)
        pull = np.linalg.solve(covariance[np.ix_(dependent, dependent)], best.point[dependent])
        start, covariance = best.point - covariance[:, dependent] @ pull, holding(covariance, dependent)
        start[dependent] = 0.0
    else:
        start = feasible_starts(surface)[-1].copy()
        start[dependent] = 0.0
        covariance = first_covariance(surface, start)
    with np.errstate(all="ignore"):
        return climb(surface.gradient, start, covariance, 1e-7, 2000)
