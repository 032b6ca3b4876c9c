"""The profile in rho on many rows: traced on a sample of them, and on all only where that could be wrong.

A maximum lies where the profile's slope turns. The sample gives each slope with a standard error, so all the rows are
needed only beside a turn, and where a slope's sign is in doubt.
"""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import Objective
from heckzoo.samplers.heckman.profile import Ridge, peaks, ridge_at, trace_profile

MANY_ROWS = 100_000
_SAMPLED = 12_000  # of the selected rows, and of the others
_DOUBT = 4.0  # standard errors


def _chances(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of being sampled. Half go by leverage, which brings in rare levels and outliers."""
    values, vectors = np.linalg.eigh(columns @ columns.T)
    spanned = values > 1e-10 * values[-1]
    white = (vectors[:, spanned] / np.sqrt(values[spanned])).T @ columns
    influence = np.einsum("ij,ij->j", white, white) * weights
    return np.minimum(_SAMPLED * (weights / weights.sum() + influence / influence.sum()) / 2, 1.0)


def sample_of(likelihood: HeckmanLikelihood) -> HeckmanLikelihood:
    """Some of the rows, weighted to stand for all of them; or all, unless they are many."""
    if len(likelihood.selected) <= MANY_ROWS or not (likelihood.weights0.any() and likelihood.weights1.any()):
        return likelihood
    rng = np.random.default_rng(0)
    chances0 = _chances(likelihood.w0, likelihood.weights0)
    chances1 = _chances(np.vstack([likelihood.w1, likelihood.x1, likelihood.y]), likelihood.weights1)
    rows0, rows1 = (np.flatnonzero(rng.random(len(chances)) < chances) for chances in (chances0, chances1))
    return HeckmanLikelihood(
        np.hstack([likelihood.w0[:, rows0], likelihood.w1[:, rows1]]).T,
        np.pad(likelihood.x1[:, rows1].T, ((len(rows0), 0), (0, 0))),
        np.append(np.full(len(rows0), np.nan), likelihood.y[rows1]),
        np.append(likelihood.weights0[rows0] / chances0[rows0], likelihood.weights1[rows1] / chances1[rows1]),
    )


def _beside(ridges: list[Ridge], positions: np.ndarray) -> set[int]:
    """The points before and at each position, or at an end of the grid its last two."""
    after = positions.clip(1, len(ridges) - 1)
    return {*after.tolist(), *(after - 1).tolist()}


def _beside_turns(ridges: list[Ridge]) -> set[int]:
    """From rising to falling, and where the profile still rises at an end."""
    slopes = np.array([1.0, *(ridge.slope for ridge in ridges), -1.0])
    return _beside(ridges, np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0)))


def stretches(
    likelihood: HeckmanLikelihood,
    sample: HeckmanLikelihood,
    start: np.ndarray,
    reach: float = np.inf,
    objective_of: Callable[[HeckmanLikelihood], Objective] = lambda likelihood: likelihood,
) -> list[list[Ridge]]:
    """Runs of the profile's grid on all the rows, outside which it has no maximum. Few rows give one run, the whole."""
    ridges = trace_profile(objective_of(sample), start, reach)
    if sample is likelihood:
        return [ridges]
    objective = objective_of(likelihood)
    wanted = _beside_turns(ridges) | _beside(ridges, np.searchsorted([r.z for r in ridges], peaks(ridges)))
    for k, ridge in enumerate(ridges):
        if abs(ridge.slope) < _DOUBT * np.linalg.norm(sample.scores(ridge.at.point) @ ridge.tangent):
            wanted.add(k)
    done: set[int] = set()
    correction = np.zeros_like(start)  # the sample's error is much the same at the next point
    while wanted:
        for k in sorted(wanted):
            rough = ridges[k].at.point
            ridges[k] = ridge_at(objective, rough + correction * (k - 1 in done), tolerance=0.05)
            correction = ridges[k].at.point - rough
            done.add(k)
        wanted = _beside_turns(ridges) - done
    runs = groupby(range(len(ridges)), done.__contains__)
    return [[ridges[k] for k in run] for is_done, run in runs if is_done]
