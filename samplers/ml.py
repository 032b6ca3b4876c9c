"""Maximum likelihood for the sample selection and two-part models."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from heckzoo.models.heckman_likelihood import Expansion, HeckmanLikelihood
from heckzoo.samplers.newton import Objective, is_concave, maximize
from heckzoo.samplers.profile import OTHERS, interior_maxima, trace_profile


class Search(NamedTuple):
    """What a search over rho found."""

    maxima: list[Expansion]  # the interior ones, highest first
    edge: Expansion | None  # the end of the grid, if the likelihood is highest there
    independent: Expansion  # the maximum at rho = 0

    @property
    def best(self) -> Expansion:
        return self.maxima[0] if self.maxima else self.edge or self.independent


def fit_independent(objective: Objective, start: np.ndarray) -> tuple[Expansion, bool]:
    """The maximum at rho = 0, and whether it was reached."""
    at, converged = maximize(objective, np.append(start[:-1], 0.0), OTHERS)
    return at, converged and is_concave(at.hessian[OTHERS, OTHERS])


def search(objective: Objective, start: np.ndarray) -> Search:
    """Find every maximum in rho, and see whether the likelihood is higher still at rho = -1 or 1."""
    independent = fit_independent(objective, start)[0]
    ridges = trace_profile(objective, independent.point)
    maxima = interior_maxima(objective, ridges)
    end = max(ridges[0], ridges[-1], key=lambda ridge: ridge.value)
    at_edge = not maxima or end.value > maxima[0].value - 1e-3
    return Search(maxima, end.at if at_edge else None, independent)


def sandwich(bread: np.ndarray, scores: np.ndarray, clusters: np.ndarray | None = None) -> np.ndarray:
    """The robust covariance. With ``clusters``, codes 0 to G - 1, it has the factor G / (G - 1)."""
    if clusters is None:
        return bread @ (scores.T @ scores) @ bread
    sums = np.column_stack([np.bincount(clusters, column) for column in scores.T])
    return bread @ (sums.T @ sums) @ bread * len(sums) / (len(sums) - 1)


def separating_columns(w: np.ndarray, selected: np.ndarray, alpha: np.ndarray) -> list[int]:
    """The columns of a direction along which a probit likelihood rises for ever, if there is one.

    ``alpha`` is where Newton's method stopped. Such a direction must leave alone the rows that it has
    not already fitted perfectly, so the linear programme is needed only if those lack full rank.
    """
    signed = w * np.where(selected, 1.0, -1.0)[:, None]
    open_rows = signed[signed @ alpha < 5]
    if np.linalg.eigvalsh(open_rows.T @ open_rows)[0] > 1e-8 * len(w):
        return []
    signed = np.unique(signed, axis=0)
    both = np.hstack([signed, -signed])  # the direction's positive and negative parts, for an L1 norm
    limits = np.append(np.zeros(len(both)), -1.0)
    result = linprog(np.ones(both.shape[1]), A_ub=-np.vstack([both, both.sum(0)]), b_ub=limits)
    if not result.success:
        return []
    size = np.abs(np.subtract(*result.x.reshape(2, -1)))
    return [int(j) for j in np.argsort(-size) if size[j] > 1e-6 * size.max()]


def probit(w: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """Probit coefficients, or the point where Newton's method stopped if there are none."""
    filler = np.where(selected, (-1.0) ** np.arange(len(w)), np.nan)
    likelihood = HeckmanLikelihood(w, np.empty((len(w), 0)), filler)
    return maximize(likelihood, np.zeros(likelihood.size), slice(None, -2))[0].point[:-2]
