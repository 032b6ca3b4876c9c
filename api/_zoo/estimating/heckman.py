"""Maximum likelihood and two-step fits of ``Heckman`` and ``TwoPart`` with normal errors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from heckzoo._design.design import Design
from heckzoo._errors import DataError, NotOffered
from heckzoo._results.entry import Entry
from heckzoo._results.layout import Block, Layout
from heckzoo._results.optimum import Optimum, chi_square_tests
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.unbounded import refuse_separation
from heckzoo.estimators import two_step as heckit
from heckzoo.estimators.sandwich import sandwich
from heckzoo.models.expectations import NormalPair
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import Expansion
from heckzoo.samplers.heckman import search
from heckzoo.samplers.kernel import Arguments, take_rows

_SCREENED = 20_000  # rows


def is_correlated(entry: Entry) -> bool:
    return len(entry.layout.correlations) > 0


def _fits_exactly(likelihood: HeckmanLikelihood) -> bool:
    return not likelihood.weights1.any() or likelihood.start()[-2] < -13


def _highest_at(edge: Expansion) -> str:
    return f"the likelihood is highest at rho = {np.sign(edge.point[-1]):+.0f}"


def checked_likelihood(
    entry: Entry, weights: np.ndarray | None = None, columns: np.ndarray | None = None
) -> HeckmanLikelihood:
    """The model's likelihood, if it can have a maximum when only ``columns`` are free."""
    w = entry.kwargs["w"]
    free = None if columns is None else columns[: w.shape[1]]
    refuse_separation(entry.designs[0], entry.table, w, weights, free)
    likelihood = HeckmanLikelihood.of(entry.kwargs, weights)
    refuse_exact_fit(entry.designs[1], likelihood)
    return likelihood


def refuse_exact_fit(outcome: Design, likelihood: HeckmanLikelihood) -> None:
    if _fits_exactly(likelihood):
        raise DataError(
            f"the covariates fit {outcome.formula.response!r} exactly, so the likelihood has no maximum"
        )


def natural(entry: Entry, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(coefficients, sigma, rho) in the data's units, and their Jacobian with respect to theta."""
    matrix, shift = entry.terms.to_data_units()
    sigma = np.exp(theta[-2]) * entry.terms.response_scale[-1]
    rho = np.tanh(theta[-1])
    return np.append(matrix @ theta[:-2] + shift, [sigma, rho]), block_diag(matrix, sigma, 1 - rho**2)


def log_likelihood(entry: Entry, selected: float, value: float) -> float:
    """A standardised log-likelihood in the outcome's units, given the weight of the selected rows."""
    return float(value - selected * np.log(entry.terms.response_scale[-1]))


def find_maximum(entry: Entry, likelihood: HeckmanLikelihood) -> tuple[search.Search, list[str]]:
    """The search's result, and the reasons to doubt it."""
    if not is_correlated(entry):
        best, converged = search.fit_independent(likelihood, likelihood.start())
        problems = [] if converged else ["Newton's method did not reach the maximum"]
        return search.Search([best], None, best), problems
    found = search.search(likelihood, likelihood.start())
    if found.edge is None:
        return found, []
    shown = (
        "the estimates are the highest interior maximum" if found.maxima else "there is no interior maximum"
    )
    return found, [f"{_highest_at(found.edge)}; {shown}"]


def highest_edge(kwargs: Arguments) -> str | None:
    """Where the likelihood is highest, if that is at rho = -1 or 1. Many rows are first screened by a sample."""
    rows = len(kwargs["y"])
    if rows > 2 * _SCREENED:
        sample = np.random.default_rng(0).choice(rows, _SCREENED, replace=False)
        if highest_edge(take_rows(kwargs, sample)) is None:
            return None
    likelihood = HeckmanLikelihood.of(kwargs)
    if _fits_exactly(likelihood):
        return None
    edge = search.search(likelihood, likelihood.start()).edge
    return None if edge is None else _highest_at(edge)


def maximum_likelihood(
    entry: Entry, cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Optimum:
    inference = Inference.read(entry.table, cov, cluster, weights)
    likelihood = checked_likelihood(entry, inference.relative_weights)

    def loglik(at: Expansion) -> float:
        return inference.scale * log_likelihood(entry, likelihood.weights1.sum(), at.value)

    found, problems = find_maximum(entry, likelihood)
    best = found.best
    free = slice(None) if is_correlated(entry) else slice(None, -1)
    covariance = inference.covariance(
        best.hessian[free, free], lambda: likelihood.scores(best.point)[:, free]
    )
    values, jacobian = natural(entry, best.point)
    maxima = tests = None
    if is_correlated(entry):
        rows = [(loglik(at), *natural(entry, at.point)[0][[-1, -2]]) for at in found.maxima]
        maxima = pd.DataFrame(rows, columns=["loglik", "rho", "sigma"])
        covariance = covariance if found.maxima else covariance * np.nan
        statistics = {"Wald": best.point[-1] ** 2 / covariance[-1, -1]}
        if inference.cov == "hessian":  # the ratio is not chi-square under sampling weights or clustering
            statistics["Likelihood ratio"] = 2 * (loglik(best) - loglik(found.independent))
        tests = chi_square_tests(statistics)
    return Optimum(
        method="ml",
        layout=entry.layout,
        point=values[free],
        covariance=jacobian[free, free] @ covariance @ jacobian[free, free].T,
        cov=inference.label,
        loglik=loglik(best),
        maxima=maxima,
        rho_test=tests,
        problems=problems,
        notes=inference.notes(),
    )


def two_step(
    entry: Entry, cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Optimum:
    inference = Inference.read(entry.table, cov, cluster, weights)
    return two_step_optimum(entry, inference, {"": checked_likelihood(entry, inference.relative_weights)})


def two_step_optimum(entry: Entry, inference: Inference, outcomes: dict[str, HeckmanLikelihood]) -> Optimum:
    """``outcomes`` share one selection equation. Each is keyed by what ends the names of its errors' rows."""
    try:
        result = heckit.two_step(list(outcomes.values()))
    except np.linalg.LinAlgError as error:
        raise DataError(
            f"{error}; the selection equation of {entry.designs[1].formula.response!r} needs a covariate of its own"
        ) from None
    terms = entry.terms
    matrix, shift = terms.to_data_units()
    spreads = np.array([terms.response_scale[terms.equation == d.name][0] for d in entry.designs[1:]])
    jacobian = block_diag(matrix, np.diag(spreads))
    covariance = result.covariance / inference.scale
    if inference.cov != "hessian":
        covariance = sandwich(np.eye(len(covariance)), result.influence, inference.clusters)
    problems = [] if result.converged else ["the probit did not converge"]
    problems += [
        f"the two-step estimate of rho{end}, {rho:.3f}, lies outside [-1, 1]; the model may be wrong, or weakly identified"
        for end, rho in zip(outcomes, result.rho, strict=True)
        if abs(rho) > 1
    ]
    count = len(outcomes)
    mills = result.estimate[-count:]
    blocks = list(entry.layout.blocks)
    blocks[1 + count : 1 + count] = [Block.error(f"mills{end}", "real") for end in outcomes]
    optimum = Optimum(
        method="two-step",
        layout=Layout(blocks),
        point=np.concatenate(
            [jacobian @ result.estimate + np.pad(shift, (0, count)), result.sigma * spreads, result.rho]
        ),
        covariance=np.pad(jacobian @ covariance @ jacobian.T, (0, 2 * count), constant_values=np.nan),
        cov="corrected" if inference.cov == "hessian" else inference.label,
        notes=inference.notes(),
        problems=problems,
    )
    optimum.rho_test = chi_square_tests({"Wald": optimum.wald(mills, covariance[-count:, -count:])}, count)
    return optimum


class _TwoStepPair(NormalPair):
    def expected_level(self) -> Any:
        raise NotOffered(
            "the level depends on sigma, whose uncertainty the two-step estimator does not give; use 'ml'"
        )


def normal_pair(scenarios: Scenarios, mean: Any, index: Any, end: str = "") -> NormalPair:
    """An outcome's distribution under any fit. ``end`` ends the names of its errors' rows."""
    sigma = scenarios.error(f"sigma{end}")
    if ("errors", f"mills{end}") not in scenarios.values:
        return NormalPair(mean, sigma, index, scenarios.error(f"rho{end}"))
    # The two-step estimator gives a standard error only to the product of rho and sigma.
    return _TwoStepPair(mean, sigma, index, scenarios.error(f"mills{end}") / sigma)
