"""``estimate("stepwise")`` and ``estimate("adaptive-lasso")``: the comparators of Iqbal et al. (2023)."""

from collections.abc import Sequence

import numpy as np

from heckzoo._errors import DataError
from heckzoo._results.entry import Entry
from heckzoo._results.optimum import Optimum
from heckzoo._zoo.estimating.heckman import (
    checked_likelihood,
    find_maximum,
    is_correlated,
    log_likelihood,
    natural,
)
from heckzoo._zoo.estimating.inference import Inference
from heckzoo.estimators import subsets
from heckzoo.models.selection.likelihood import HeckmanLikelihood


def _forced(entry: Entry, keep: Sequence[str]) -> np.ndarray:
    keys = [keep] if isinstance(keep, str) else keep
    return np.any([entry.terms.intercept, *(entry.terms.matches(key) for key in keys)], axis=0)


def _result(
    entry: Entry, method: str, theta: np.ndarray, covariance: np.ndarray, value: float, problems: list[str]
) -> Optimum:
    size = len(covariance)
    terms = entry.terms
    values, jacobian = natural(entry, theta)
    chosen = (theta[:-2] != 0) & ~terms.intercept
    return Optimum(
        method=method,
        layout=entry.layout,
        point=values[:size],
        covariance=jacobian[:size, :size] @ covariance @ jacobian[:size, :size].T,
        cov="Hessian" if method == "stepwise" else "sandwich",
        loglik=log_likelihood(entry, entry.designs[1].used.sum(), value),
        included=list(zip(terms.equation[chosen].tolist(), terms.name[chosen].tolist(), strict=True)),
        problems=problems,
    )


def stepwise(entry: Entry, keep: Sequence[str] = ()) -> Optimum:
    w = entry.kwargs["w"]
    x = entry.kwargs["x"]
    y = (entry.kwargs["y"] - entry.kwargs["prior"].center) / entry.kwargs["prior"].spread

    def restrict(included: np.ndarray) -> HeckmanLikelihood:
        return HeckmanLikelihood(w[:, included[: w.shape[1]]], x[:, included[w.shape[1] :]], y)

    included = subsets.forward(restrict, _forced(entry, keep), np.log(entry.n_obs) / 2, is_correlated(entry))
    checked_likelihood(entry, columns=included)
    found, problems = find_maximum(entry, restrict(included))
    theta = np.zeros(len(included) + 2)
    theta[np.append(included, [True, True])] = found.best.point
    free = np.append(included, [True, True] if is_correlated(entry) else [True])
    hessian = found.best.hessian[: free.sum(), : free.sum()]
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = Inference("hessian", None, None).covariance(hessian, None)
    return _result(entry, "stepwise", theta, covariance, found.best.value, problems)


def adaptive_lasso(entry: Entry, keep: Sequence[str] = ()) -> Optimum:
    likelihood = checked_likelihood(entry)
    found, problems = find_maximum(entry, likelihood)
    if not found.maxima:
        raise DataError(
            f"the adaptive LASSO starts from the full model's maximum, and the likelihood of "
            f"{entry.designs[1].formula.response!r} has none inside |rho| < 1; use 'stepwise', or a SpikeSlab prior"
        )
    size = likelihood.size if is_correlated(entry) else likelihood.size - 1
    best = found.best._replace(point=found.best.point[:size], hessian=found.best.hessian[:size, :size])

    def full(point: np.ndarray) -> np.ndarray:
        return np.pad(point, (0, likelihood.size - size))

    penalized = np.append(~_forced(entry, keep), [False, False])[:size]
    point, covariance = subsets.adaptive_lasso(
        best, lambda t: likelihood.value(full(t)), penalized, np.log(entry.n_obs) / 2
    )
    return _result(entry, "adaptive-lasso", full(point), covariance, likelihood.value(full(point)), problems)
