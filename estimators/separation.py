"""Finding covariates that predict a binary response perfectly."""

import numpy as np
from scipy.optimize import linprog

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import maximize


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
