"""Maximum likelihood and two-step fits of ``Heckman`` and ``TwoPart``, in the data's units."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from heckzoo._errors import DataError
from heckzoo._results.estimate import Estimate, chi_square_tests
from heckzoo._results.layout import Block, Layout
from heckzoo._zoo.inference import Inference, refuse_separation
from heckzoo.estimators import two_step as heckit
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import Expansion
from heckzoo.samplers.heckman import search

if TYPE_CHECKING:
    from heckzoo._zoo.heckman import SelectionModel


def checked_likelihood(
    model: "SelectionModel", weights: np.ndarray | None = None, columns: np.ndarray | None = None
) -> HeckmanLikelihood:
    """The model's likelihood, if it can have a maximum when only ``columns`` are free."""
    w = model.kwargs["w"]
    refuse_separation(
        model._designs[0], model._data, w, weights, None if columns is None else columns[: w.shape[1]]
    )
    likelihood = HeckmanLikelihood.of(model.kwargs, weights)
    if not likelihood.weights1.any() or likelihood.start()[-2] < -13:
        raise DataError(
            f"the covariates fit {model._designs[1].formula.response!r} exactly, so the likelihood has no maximum"
        )
    return likelihood


def natural(model: "SelectionModel", theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(coefficients, sigma, rho) in the data's units, and their Jacobian with respect to theta."""
    matrix, shift = model._terms.to_data_units()
    sigma, rho = np.exp(theta[-2]) * model._terms.response_scale[-1], np.tanh(theta[-1])
    return np.append(matrix @ theta[:-2] + shift, [sigma, rho]), block_diag(matrix, sigma, 1 - rho**2)


def log_likelihood(model: "SelectionModel", selected: float, value: float) -> float:
    """A standardised log-likelihood in the outcome's units, given the weight of the selected rows."""
    return float(value - selected * np.log(model._terms.response_scale[-1]))


def find_maximum(model: "SelectionModel", likelihood: HeckmanLikelihood) -> tuple[search.Search, list[str]]:
    """The search's result, and the reasons to doubt it."""
    if not model._correlated:
        best, converged = search.fit_independent(likelihood, likelihood.start())
        return search.Search([best], None, best), [] if converged else [
            "Newton's method did not reach the maximum"
        ]
    found = search.search(likelihood, likelihood.start())
    if found.edge is None:
        return found, []
    shown = (
        "the estimates are the highest interior maximum" if found.maxima else "there is no interior maximum"
    )
    return found, [f"the likelihood is highest at rho = {np.sign(found.edge.point[-1]):+.0f}; {shown}"]


@threadpool_limits.wrap(limits=1)
def maximum_likelihood(
    model: "SelectionModel", cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Estimate:
    inference = Inference.read(model._data, cov, cluster, weights)
    likelihood = checked_likelihood(model, inference.relative_weights)

    def loglik(at: Expansion) -> float:
        return inference.scale * log_likelihood(model, likelihood.weights1.sum(), at.value)

    found, problems = find_maximum(model, likelihood)
    best, free = found.best, slice(None) if model._correlated else slice(None, -1)
    covariance = inference.covariance(
        best.hessian[free, free], lambda: likelihood.scores(best.point)[:, free]
    )
    values, jacobian = natural(model, best.point)
    maxima = tests = None
    if model._correlated:
        rows = [(loglik(at), *natural(model, at.point)[0][:-3:-1]) for at in found.maxima]
        maxima = pd.DataFrame(rows, columns=["loglik", "rho", "sigma"])
        covariance = covariance if found.maxima else covariance * np.nan
        statistics = {"Wald": best.point[-1] ** 2 / covariance[-1, -1]}
        if inference.cov == "hessian":  # the ratio is not chi-square under sampling weights or clustering
            statistics["Likelihood ratio"] = 2 * (loglik(best) - loglik(found.independent))
        tests = chi_square_tests(statistics)
    return Estimate(
        model, "ml", model._layout, values[free], jacobian[free, free] @ covariance @ jacobian[free, free].T,
        cov=inference.label, loglik=loglik(best), maxima=maxima, rho_test=tests, problems=problems, notes=inference.notes(),
    )  # fmt: skip


@threadpool_limits.wrap(limits=1)
def two_step(model: "SelectionModel") -> Estimate:
    try:
        result = heckit.two_step(checked_likelihood(model))
    except np.linalg.LinAlgError as error:
        raise DataError(
            f"{error}; the selection equation of {model._designs[1].formula.response!r} needs a covariate of its own"
        ) from None
    (matrix, shift), spread = model._terms.to_data_units(), model._terms.response_scale[-1]
    jacobian = block_diag(matrix, spread)
    values = np.append(jacobian @ result.estimate + np.append(shift, 0), [result.sigma * spread, result.rho])
    covariance = np.pad(jacobian @ result.covariance @ jacobian.T, (0, 2), constant_values=np.nan)
    blocks = list(model._layout.blocks)
    layout = Layout([*blocks[:2], Block.error("mills", "real"), *blocks[2:]])
    problems = [] if result.converged else ["the probit did not converge"]
    if abs(result.rho) > 1:
        problems.append(
            f"the two-step estimate of rho, {result.rho:.3f}, lies outside [-1, 1]; the model may be wrong, or weakly identified"
        )
    tests = chi_square_tests({"Wald": result.estimate[-1] ** 2 / result.covariance[-1, -1]})
    return Estimate(
        model, "two-step", layout, values, covariance, cov="corrected", rho_test=tests, problems=problems
    )
