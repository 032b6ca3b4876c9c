"""The profile in rho on many rows: traced on a sample of them, and on all only where that could be wrong.

A maximum lies where the profile's slope turns. The sample gives each slope with a standard error, so all the rows are
needed only beside a turn, and where a slope's sign is in doubt.
"""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import Objective
from heckzoo.samplers.heckman.profile import ProfilePoint, peaks, profile_at, trace_profile

MANY_ROWS = 100_000
_SAMPLED = 12_000  # of the selected rows, and of the others
_DOUBT = 4.0  # standard errors


def _chances(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of being sampled. Half go by leverage, which brings in rare levels and outliers."""
    values, vectors = np.linalg.eigh(columns @ columns.T)
    spanned = values > 1e-10 * values[-1]
    whitening = (vectors[:, spanned] / np.sqrt(values[spanned])).T
    parts = np.array_split(columns, len(weights) // _SAMPLED + 1, axis=1)  # which stay in the cache
    influence = np.concatenate([((whitening @ part) ** 2).sum(0) for part in parts]) * weights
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


def _beside(profile: list[ProfilePoint], positions: np.ndarray) -> set[int]:
    """The points before and at each position, or at an end of the grid its last two."""
    after = positions.clip(1, len(profile) - 1)
    return {*after.tolist(), *(after - 1).tolist()}


def _beside_turns(profile: list[ProfilePoint]) -> set[int]:
    """From rising to falling, and where the profile still rises at an end."""
    slopes = np.array([1.0, *(stop.slope for stop in profile), -1.0])
    return _beside(profile, np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0)))


def stretches(
    likelihood: HeckmanLikelihood,
    sample: HeckmanLikelihood,
    start: np.ndarray,
    reach: float = np.inf,
    objective_of: Callable[[HeckmanLikelihood], Objective] = lambda likelihood: likelihood,
) -> list[list[ProfilePoint]]:
    """Runs of the profile's grid on all the rows, outside which it has no maximum. Few rows give one run, the whole."""
    profile = trace_profile(objective_of(sample), start, reach)
    if sample is likelihood:
        return [profile]
    objective = objective_of(likelihood)
    wanted = _beside_turns(profile) | _beside(
        profile, np.searchsorted([r.z for r in profile], peaks(profile))
    )
    for k, stop in enumerate(profile):
        if abs(stop.slope) < _DOUBT * np.linalg.norm(sample.scores(stop.at.point) @ stop.tangent):
            wanted.add(k)
    done: set[int] = set()
    correction = np.zeros_like(start)  # the sample's error is much the same at the next point
    while wanted:
        for k in sorted(wanted):
            rough = profile[k].at.point
            profile[k] = profile_at(objective, rough + correction * (k - 1 in done), tolerance=0.05)
            correction = profile[k].at.point - rough
            done.add(k)
        wanted = _beside_turns(profile) - done
    runs = groupby(range(len(profile)), done.__contains__)
    return [[profile[k] for k in run] for is_done, run in runs if is_done]
