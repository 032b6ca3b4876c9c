"""``estimate("stepwise")`` and ``estimate("adaptive-lasso")``: the comparators of Iqbal et al. (2023)."""

from collections.abc import Sequence

import numpy as np

from heckzoo._errors import DataError
from heckzoo._results.entry import Entry
from heckzoo._results.optimum import Optimum
from heckzoo._zoo.estimating.direct import Climbed
from heckzoo._zoo.estimating.heckman import jacobian, log_likelihood, maxima_of, natural
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.report import problems
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo.estimators import subsets
from heckzoo.models.selection.likelihood import HeckmanLikelihood


def _forced(entry: Entry, keep: Sequence[str]) -> np.ndarray:
    keys = [keep] if isinstance(keep, str) else keep
    return np.any([entry.terms.intercept, *(entry.terms.matches(key) for key in keys)], axis=0)


def _result(
    entry: Entry, method: str, theta: np.ndarray, covariance: np.ndarray, loglik: float, failures: list[str]
) -> Optimum:
    size = len(covariance)
    terms = entry.terms
    theta = np.pad(theta, (0, len(terms) + 2 - size))
    slopes = jacobian(entry, theta)[:size, :size]
    chosen = (theta[:-2] != 0) & ~terms.intercept
    return Optimum(
        method=method,
        layout=entry.layout,
        point=natural(entry, theta)[:size],
        covariance=slopes @ covariance @ slopes.T,
        cov="Hessian" if method == "stepwise" else "sandwich",
        loglik=loglik,
        included=list(zip(terms.equation[chosen].tolist(), terms.name[chosen].tolist(), strict=True)),
        problems=failures,
    )


def stepwise(entry: Climbed, keep: Sequence[str] = ()) -> Optimum:
    w = entry.kwargs["w"]
    x = entry.kwargs["x"]
    y = (entry.kwargs["y"] - entry.kwargs["prior"].center) / entry.kwargs["prior"].spread

    def restrict(included: np.ndarray) -> HeckmanLikelihood:
        return HeckmanLikelihood(w[:, included[: w.shape[1]]], x[:, included[w.shape[1] :]], y)

    included = subsets.forward(
        restrict, _forced(entry, keep), np.log(entry.n_obs) / 2, not entry.is_independent
    )
    Separation(entry, None, included[: w.shape[1]]).refuse()
    entry.check_likelihood(None)
    found = maxima_of(entry, restrict(included))
    free = np.append(included, [True] * (2 - entry.is_independent))
    theta = np.zeros(len(free))
    theta[free] = found.best.point
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = Inference().covariance(found.best.hessian, None)
    return _result(entry, "stepwise", theta, covariance, found.best.value, problems(entry, found))


def adaptive_lasso(entry: Climbed, keep: Sequence[str] = ()) -> Optimum:
    entry.separation(Inference()).refuse()
    entry.check_likelihood(None)
    likelihood = HeckmanLikelihood.of(entry.kwargs)
    found = maxima_of(entry, likelihood)
    if not found.interior:
        raise DataError(
            f"the adaptive LASSO starts from the full model's maximum, and the likelihood of "
            f"{entry.designs[1].formula.response!r} has none inside |rho| < 1; use 'stepwise', or a SpikeSlab prior"
        )
    size = len(found.best.point)

    def loglik(point: np.ndarray) -> float:
        return log_likelihood(entry, likelihood, likelihood.value(np.pad(point, (0, likelihood.size - size))))

    penalized = np.append(~_forced(entry, keep), [False, False])[:size]
    point, covariance = subsets.adaptive_lasso(found.best, loglik, penalized, np.log(entry.n_obs) / 2)
    return _result(entry, "adaptive-lasso", point, covariance, loglik(point), problems(entry, found))
