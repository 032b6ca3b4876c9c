"""Likelihood-based variable selection: forward stepwise search, and the adaptive LASSO."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import Expansion, is_concave, maximize
from heckzoo.samplers.heckman import search as ml


def _peaks(likelihood: HeckmanLikelihood, correlated: bool) -> list[Expansion]:
    """The interior maxima, best first, and last the maximum at rho = 0."""
    if not correlated:
        return [ml.fit_independent(likelihood, likelihood.start())[0]]
    found = ml.search(likelihood, likelihood.start())
    return [*found.maxima, found.independent]


def forward(
    restrict: Callable[[np.ndarray], HeckmanLikelihood], forced: np.ndarray, penalty: float, correlated: bool
) -> np.ndarray:
    """Add the coefficient that raises the likelihood most, while it gains more than ``penalty``.

    ``restrict`` gives the likelihood of a subset. A candidate climbs from each maximum of the current
    model; the one chosen is then searched over all of rho.
    """
    included = forced.copy()
    free = slice(None) if correlated else slice(None, -1)
    peaks = _peaks(restrict(included), correlated)

    def best_with(j: int) -> float:
        likelihood = restrict(included | (np.arange(len(included)) == j))
        starts = [np.insert(peak.point, included[:j].sum(), 0.0) for peak in peaks[:-1] or peaks]
        climbs = [maximize(likelihood, start, free, 1e-4, 15) for start in starts]
        inside = [at.value for at, converged in climbs if converged and abs(at.point[-1]) < 4]
        return max(inside) if inside else ml.fit_independent(likelihood, starts[0])[0].value

    while not included.all():
        value, j = max((best_with(j), j) for j in np.flatnonzero(~included).tolist())
        if value - peaks[0].value <= penalty:
            break
        included[j] = True
        peaks = _peaks(restrict(included), correlated)
    return included


def lasso_path(
    information: np.ndarray, estimate: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """The knots of the path of argmin (t - estimate)' information (t - estimate) / 2 + level * weights @ |t|.

    It is piecewise linear in the level (Efron et al. 2004). A weight of zero leaves a coordinate free.
    """
    target = information @ estimate
    signs = np.zeros(len(estimate))
    level = np.inf
    while level > 0:
        active = (signs != 0) | (weights == 0)
        base, slope = np.zeros((2, len(estimate)))
        right = np.column_stack([target, -weights * signs])[active]
        base[active], slope[active] = np.linalg.solve(information[active][:, active], right).T
        pull = target - information @ base
        fade = information @ slope
        with np.errstate(
            all="ignore"
        ):  # the levels at which a coordinate enters upwards, downwards, or leaves
            events = np.array([pull / (fade + weights), pull / (fade - weights), -base / slope])
        events[~(np.array([~active, ~active, signs != 0]) & (events < level * (1 - 1e-9)) & (events > 0))] = 0
        kind, j = np.unravel_index(events.argmax(), events.shape)
        level = events[kind, j]
        signs[j] = (1, -1, 0)[kind]
        point = base + level * slope
        yield level, np.where((np.arange(len(point)) == j) & (kind == 2) & (level > 0), 0.0, point)


class Shrunk(NamedTuple):
    point: np.ndarray
    covariance: np.ndarray


def adaptive_lasso(
    best: Expansion, value: Callable[[np.ndarray], float], penalized: np.ndarray, penalty: float
) -> Shrunk:
    """The least-squares approximation (Wang and Leng 2007), at the knot where ``value`` has the best BIC.

    The covariance is the sandwich of Zou (2006), and zero for excluded coefficients.
    """
    if not is_concave(best.hessian):
        raise np.linalg.LinAlgError("the information matrix is singular")
    information = -best.hessian
    weights = penalized / np.abs(best.point)
    path = lasso_path(information, best.point, weights)
    level, point = max(path, key=lambda knot: value(knot[1]) - penalty * np.count_nonzero(knot[1]))
    kept = np.ix_(point != 0, point != 0)
    covariance = np.zeros_like(information)
    bread = np.linalg.inv(
        information[kept] + np.diag(level * weights[point != 0] / np.abs(point[point != 0]))
    )
    covariance[kept] = bread @ information[kept] @ bread
    return Shrunk(point, covariance)
