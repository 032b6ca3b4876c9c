"""Finding covariates that predict a discrete response perfectly."""

import numpy as np
from scipy.optimize import linprog

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import maximize

_SCREENED = 20_000  # rows


def separating_columns(w: np.ndarray, selected: np.ndarray, alpha: np.ndarray) -> list[int]:
    """The columns of a direction along which a probit likelihood rises for ever, if there is one.

    ``alpha`` is where Newton's method stopped. Such a direction must leave alone the rows that it has
    not already fitted perfectly, so the linear programme is needed only if those lack full rank.
    """
    signed = w * np.where(selected, 1.0, -1.0)[:, None]
    open_rows = signed[signed @ alpha < 5]
    return [] if _has_full_rank(open_rows, len(w)) else _rising_columns(signed)


def some_rows_overlap(w: np.ndarray, selected: np.ndarray) -> bool:
    """Whether there are many rows, and a few of them already show that there is no such direction."""
    step = len(w) // _SCREENED
    if step < 3:
        return False
    w = w[::step]
    selected = selected[::step]
    margins = np.where(selected, 1.0, -1.0) * (w @ probit(w, selected))
    return _has_full_rank(w[margins < 5], len(w))


def unbounded_columns(x: np.ndarray, sides: np.ndarray) -> list[int]:
    """The same, where only rows with ``sides`` of -1 or 1 gain from a predictor that falls or rises for ever."""
    held = x[sides == 0]
    if not sides.any() or _has_full_rank(held, len(x)):
        return []
    return _rising_columns(np.vstack([x[sides >= 0], -x[sides <= 0]]))


def _has_full_rank(some_rows: np.ndarray, total: int) -> bool:
    return np.linalg.eigvalsh(some_rows.T @ some_rows)[0] > 1e-8 * total


def _rising_columns(signed: np.ndarray) -> list[int]:
    """Those of a direction that raises some row of ``signed``, and lowers none."""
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
