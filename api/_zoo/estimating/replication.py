"""Covariances from fits under other weights: the bootstrap's, or a survey's own replicates."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from heckzoo._design.survey import Units
from heckzoo._progress import in_chunks
from heckzoo._results.entry import Entry
from heckzoo._zoo.estimating.inference import Inference
from heckzoo.models.predictors import by_predictors
from heckzoo.models.separation import find_limit

FAILED, AT_EDGE = "did not converge", "reached an edge"
_LACKING, _SEPARATED = "lacked a level", "predicted some rows perfectly"
_MANY_LOST = 0.05
_FAR = 5.0  # standard errors: a replicate that has moved so far may be running off
_RARE = 50  # rows of a dummy, up to which a replicate may lack them all
# From weights to a point, or to the reason that there is none.
Refit = Callable[[np.ndarray], np.ndarray | str]


def _rare_columns(entry: Entry) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and the dummies of each equation that has a rare level, which may be its base."""
    found = []
    for design in entry.all_designs:
        seen = design.matrix[design.used]
        dummies = seen[:, ((seen == 0) | (seen == 1)).all(0)]
        if dummies.size and np.linalg.eigvalsh(dummies.T @ dummies)[0] < _RARE:
            found.append((design.used, dummies))
    return found


def _rank(dummies: np.ndarray, weights: np.ndarray) -> int:
    return int(np.linalg.matrix_rank((dummies.T * (weights > 0)) @ dummies, hermitian=True))


def _separated_rows(entry: Entry, weights: np.ndarray) -> np.ndarray:
    description = by_predictors(entry.function, entry.kwargs)
    limit = description and find_limit(description.predictors(entry.kwargs), len(entry.terms), weights)
    return np.any(limit.separated, axis=0) if limit else np.zeros(entry.n_obs, bool)


def replicated(
    entry: Entry, inference: Inference, refit: Refit, center: np.ndarray, linearized: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """The covariance of the points round the estimate ``center``, and what to say of the replicates that gave none."""
    whole = np.ones(entry.n_obs) if inference.weights is None else inference.weights / inference.scale
    units = inference.units or Units(np.arange(entry.n_obs), np.zeros(entry.n_obs, int))
    rare = [(rows, dummies, _rank(dummies, whole[rows])) for rows, dummies in _rare_columns(entry)]
    errors = np.sqrt(np.diag(linearized))

    def replicate(r: int) -> np.ndarray | str:
        if inference.replicate_weights is None:
            weights = whole * units.resampled(np.random.default_rng([inference.seed, r]))
        else:
            weights = inference.replicate_weights[r] / inference.scale
        if any(_rank(dummies, weights[rows]) < rank for rows, dummies, rank in rare):
            return _LACKING
        point = refit(weights)
        is_far = isinstance(point, str) or (np.abs(point - center) > _FAR * errors + 1e-6).any()
        if is_far and (_separated_rows(entry, weights) & ~_separated_rows(entry, whole)).any():
            return _SEPARATED
        return point

    count = inference.replicates
    with np.errstate(all="ignore"):
        parts = in_chunks(
            lambda part: list(map(replicate, range(count)[part])), count, 5, "replicates", inference.progress
        )
    results = [result for part in parts for result in part]
    kept = np.array([not isinstance(result, str) for result in results])
    lost = Counter(result for result in results if isinstance(result, str))
    notes = []
    if lost:
        reasons = ", ".join(f"{number} {reason}" for reason, number in lost.most_common())
        doubt = ", and may be too small" if lost.total() > _MANY_LOST * count else ""
        notes = [f"of {count} replicates, {reasons}; standard errors are from the other {kept.sum()}{doubt}"]
    if kept.sum() < 2:
        return np.full_like(linearized, np.nan), notes
    points = np.array([result for result in results if not isinstance(result, str)])
    if inference.replicate_factors is None:
        return np.cov(points.T) * units.inflation, notes
    factors = inference.replicate_factors
    gaps = points - center
    return (gaps.T * factors[kept]) @ gaps * factors.sum() / factors[kept].sum(), notes
