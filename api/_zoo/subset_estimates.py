"""``estimate("stepwise")`` and ``estimate("adaptive-lasso")``: the comparators of Iqbal et al. (2023)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from heckzoo._errors import DataError
from heckzoo._results.estimate import Estimate
from heckzoo._zoo.heckman_estimates import checked_likelihood, find_maximum, log_likelihood, natural
from heckzoo._zoo.inference import Inference
from heckzoo.estimators import subsets
from heckzoo.models.selection.likelihood import HeckmanLikelihood

if TYPE_CHECKING:
    from heckzoo._zoo.heckman import SelectionModel


def _forced(model: "SelectionModel", keep: Sequence[str]) -> np.ndarray:
    terms = model._terms
    return np.any(
        [terms.intercept, *(terms.matches(key) for key in ([keep] if isinstance(keep, str) else keep))],
        axis=0,
    )


def _result(
    model: "SelectionModel",
    method: str,
    theta: np.ndarray,
    covariance: np.ndarray,
    value: float,
    problems: list[str],
) -> Estimate:
    size, terms = len(covariance), model._terms
    values, jacobian = natural(model, theta)
    loglik = log_likelihood(model, model._designs[1].used.sum(), value)
    fit = Estimate(
        model, method, model._layout, values[:size], jacobian[:size, :size] @ covariance @ jacobian[:size, :size].T,
        cov="Hessian" if method == "stepwise" else "sandwich", loglik=loglik, problems=problems,
    )  # fmt: skip
    chosen = (theta[:-2] != 0) & ~terms.intercept
    fit.included = list(zip(terms.equation[chosen].tolist(), terms.name[chosen].tolist(), strict=True))
    return fit


@threadpool_limits.wrap(limits=1)
def stepwise(model: "SelectionModel", keep: Sequence[str] = ()) -> Estimate:
    w, x, prior = model.kwargs["w"], model.kwargs["x"], model.kwargs["prior"]
    y = (model.kwargs["y"] - prior.center) / prior.spread

    def restrict(included: np.ndarray) -> HeckmanLikelihood:
        return HeckmanLikelihood(w[:, included[: w.shape[1]]], x[:, included[w.shape[1] :]], y)

    included = subsets.forward(restrict, _forced(model, keep), np.log(model.n_obs) / 2, model._correlated)
    checked_likelihood(model, columns=included)
    found, problems = find_maximum(model, restrict(included))
    free = np.append(included, [True, True])
    theta, covariance = np.zeros(len(free)), np.zeros((len(free), len(free)))
    theta[free], size = found.best.point, len(found.best.point) - (not model._correlated)
    kept = np.flatnonzero(free)[:size]
    covariance[np.ix_(kept, kept)] = Inference("hessian", None, None).covariance(
        found.best.hessian[:size, :size], None
    )
    return _result(
        model, "stepwise", theta, covariance[: kept[-1] + 1, : kept[-1] + 1], found.best.value, problems
    )


@threadpool_limits.wrap(limits=1)
def adaptive_lasso(model: "SelectionModel", keep: Sequence[str] = ()) -> Estimate:
    likelihood = checked_likelihood(model)
    found, problems = find_maximum(model, likelihood)
    if not found.maxima:
        raise DataError(
            f"the adaptive LASSO starts from the full model's maximum, and the likelihood of "
            f"{model._designs[1].formula.response!r} has none inside |rho| < 1; use 'stepwise', or a SpikeSlab prior"
        )
    size = likelihood.size - (not model._correlated)
    best = found.best._replace(point=found.best.point[:size], hessian=found.best.hessian[:size, :size])

    def full(point: np.ndarray) -> np.ndarray:
        return np.pad(point, (0, likelihood.size - size))

    penalized = np.append(~_forced(model, keep), [False, False])[:size]
    point, covariance = subsets.adaptive_lasso(
        best, lambda t: likelihood.value(full(t)), penalized, np.log(model.n_obs) / 2
    )
    return _result(model, "adaptive-lasso", full(point), covariance, likelihood.value(full(point)), problems)
