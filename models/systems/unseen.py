"""Draws of the errors that a row does not show, given what its responses say of the others. In NumPy."""

import numpy as np
import scipy

_SWEEPS = 60  # of a Gibbs sampler, where two or more errors are known only to lie in intervals


def _given(errors: np.ndarray, covariance: np.ndarray, j: int, known: list[int]) -> tuple[np.ndarray, float]:
    """The mean and the SD of error j."""
    slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, j])
    return errors[:, known] @ slopes, float(np.sqrt(covariance[j, j] - covariance[j, known] @ slopes))


def draw_errors(
    rng: np.random.Generator, lower: np.ndarray, upper: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """(rows, equations), between these bounds. Both are NaN for an error that is not seen, and equal for one that is known."""
    found = np.clip(0.0, lower, upper)
    patterns, position = np.unique(np.isnan(lower), axis=0, return_inverse=True)
    for k, is_unseen in enumerate(patterns):
        if not is_unseen.any():
            continue
        rows = position.ravel() == k
        errors, low, high = found[rows], lower[rows], upper[rows]
        known = np.flatnonzero(~is_unseen).tolist()
        bounded = [j for j in known if (low[:, j] < high[:, j]).any()]
        for j in bounded * (_SWEEPS if len(bounded) > 1 else 1):
            mean, sd = _given(errors, covariance, j, [i for i in known if i != j])
            free = low[:, j] < high[:, j]
            ends = ((own[free, j] - mean[free]) / sd for own in (low, high))
            errors[free, j] = mean[free] + sd * scipy.stats.truncnorm.ppf(rng.random(free.sum()), *ends)
        for j in np.flatnonzero(is_unseen).tolist():
            mean, sd = _given(errors, covariance, j, known)
            errors[:, j] = rng.normal(mean, sd)
            known.append(j)
        found[rows] = errors
    return found
