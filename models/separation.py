"""Perfect prediction: covariates that fit a discrete response exactly in some rows.

The likelihood then has its supremum where some coefficients are infinite, and the other parameters have a finite
maximum there (Geyer 2009).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import hstack, identity

from heckzoo.models.predictors import Predictor
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import maximize

_SCREENED = 20_000  # rows
_FITTED = 5.0  # the probit index beyond which Newton's method may have been running off
CERTAIN = 100.0  # a predictor that stands for an infinite one
_FURTHEST = 5000.0  # of such predictors, which must stay well inside the bounds that stand for infinite ones


class Limit(NamedTuple):
    """All is in the standardised coefficients, of which there are k."""

    shift: np.ndarray  # (k,) added to them, it fits the separated rows exactly and changes no other
    flat: np.ndarray  # (k, r) an orthonormal basis of the directions that move only those rows
    separated: list[np.ndarray]  # for each predictor, those rows
    signed: np.ndarray  # (separated rows, k) their covariates, with the sign under which they fit better

    @property
    def least_margin(self) -> float:
        """How far ``shift`` moves the row that it moves least: ``CERTAIN``, unless that would move others too far."""
        return float((self.signed @ self.shift).min())


def probit(w: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """Probit coefficients, or the point where Newton's method stopped if there are none."""
    filler = np.where(selected, (-1.0) ** np.arange(len(w)), np.nan)
    likelihood = HeckmanLikelihood(w, np.empty((len(w), 0)), filler)
    return maximize(likelihood, np.zeros(likelihood.size), slice(None, -2))[0].point[:-2]


def _null_space(rows: np.ndarray, total: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return vectors[:, values < 1e-12 * total]


def _free_directions(x: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Those that leave alone every row which cannot be fitted perfectly. A few rows may show that there is none."""
    if not sides.all():
        return _null_space(x[sides == 0], len(x))
    for step in (len(x) // _SCREENED, 1) if len(x) >= 3 * _SCREENED else (1,):
        some, signs = x[::step], sides[::step]
        free = _null_space(some[signs * (some @ probit(some, signs > 0)) < _FITTED], len(some))
        if not free.size:
            break
    return free


def _separated(x: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The most rows that one direction fits ever better while it fits none worse."""
    moves = sides[:, None] * (x @ _free_directions(x, sides))
    found = np.abs(moves).max(1, initial=0) > 1e-6
    if found.any():
        lengths = np.linalg.norm(moves[found], axis=1, keepdims=True)
        distinct, position = np.unique((moves[found] / lengths).round(9), axis=0, return_inverse=True)
        count, size = distinct.shape
        # Each row gains up to 1, if the direction moves it so far.
        costs = np.append(np.zeros(size), -np.ones(count))
        limits = [(None, None)] * size + [(0, 1)] * count
        gains = linprog(costs, hstack([-distinct, identity(count)]), np.zeros(count), bounds=limits).x
        found[found] = False if gains is None else gains[size:][position] > 0.5
    return found


def _shift(signed: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """The direction that moves the separated rows most evenly, scaled so that they are fitted exactly."""
    moves = np.unique((signed @ flat).round(9), axis=0)
    ones = np.ones((len(moves), 1))
    costs = np.append(np.zeros(flat.shape[1]), 1.0)
    limits = np.append(-ones, 0 * ones)
    found = linprog(costs, np.block([[-moves, 0 * ones], [moves, -ones]]), limits, bounds=(None, None)).x
    return flat @ found[:-1] * min(CERTAIN, _FURTHEST / found[-1])


def find_limit(predictors: Sequence[Predictor], size: int, weights: np.ndarray | None = None) -> Limit | None:
    """None if no row is predicted perfectly. ``size`` counts the coefficients, and a row without weight is left out."""
    shift = np.zeros(size)
    separated = []
    flats = []
    signed = []
    for _, part, matrix, sides in predictors:
        separated.append(np.zeros(len(matrix), bool))
        if sides is None:
            continue
        counted = ~np.isnan(sides) if weights is None else ~np.isnan(sides) & (weights > 0)
        x = np.asarray(matrix if counted.all() else matrix[counted])
        separated[-1][counted] = found = _separated(x, sides[counted])
        if found.any():
            place = np.eye(size)[part]
            flats.append(place.T @ _null_space(x[~found], len(x)))
            signed.append(sides[counted][found, None] * x[found] @ place)
            shift += _shift(signed[-1], flats[-1])
    return Limit(shift, np.hstack(flats), separated, np.vstack(signed)) if flats else None
