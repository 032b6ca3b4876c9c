"""Heckman's two-step estimator, in the data's units."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from heckzoo._errors import DataError
from heckzoo._results.layout import Block, Layout
from heckzoo._results.optimum import Optimum
from heckzoo._zoo.estimating.direct import Climbed
from heckzoo._zoo.estimating.heckman import tilt_of
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.replication import FAILED, replicated
from heckzoo.estimators.two_step import two_step
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.models.selection.regimes import regime_likelihoods
from heckzoo.samplers.kernel import Arguments


def _estimate(
    likelihoods: Callable[..., list[HeckmanLikelihood]],
    entry: Climbed,
    inference: Inference,
    near: Optimum | None = None,
) -> Optimum:
    """``likelihoods`` gives one for each outcome, from the model's arguments and the weights.

    The probit starts from that of the fit ``near``.
    """
    separation = entry.separation(inference)
    entry.check_likelihood(inference.relative_weights)
    outcomes = likelihoods(entry.kwargs, inference.relative_weights)
    suffixes = [design.name.removeprefix("outcome") for design in entry.designs[1:]]
    tilt = tilt_of(separation, outcomes[0])
    terms, q = entry.terms, outcomes[0].q
    matrix, shift = terms.to_data_units()
    guess = None
    if near is not None and near.limit is None:
        guess = np.linalg.solve(matrix[:q, :q], near.point[:q] - shift[:q])

    def refit(weights: np.ndarray) -> np.ndarray | str:
        with suppress(np.linalg.LinAlgError):
            if (
                found := two_step([own.weighted(weights) for own in outcomes], tilt, result.estimate[:q])
            ).converged:
                return found.estimate
        return FAILED

    try:
        result = two_step(outcomes, tilt, guess)
    except np.linalg.LinAlgError as error:
        raise DataError(
            f"{error}; the selection equation of {entry.designs[1].formula.response!r} needs a covariate of its own"
        ) from None
    spreads = np.array([terms.response_scale[terms.equation == d.name][0] for d in entry.designs[1:]])
    jacobian = block_diag(matrix, np.diag(spreads))
    covariance = result.covariance / inference.scale
    if inference.cov != "hessian":
        covariance = result.bread @ inference.variance(result.scores()) @ result.bread.T
    notes = inference.notes()
    if inference.replicates:
        covariance, lost = replicated(entry, inference, refit, result.estimate, covariance)
        notes += lost
    problems = [] if result.converged else ["the probit did not converge"]
    problems += [
        f"the two-step estimate of rho{end}, {rho:.3f}, lies outside [-1, 1]; the model may be wrong, or weakly identified"
        for end, rho in zip(suffixes, result.rho, strict=True)
        if abs(rho) > 1
    ]
    count = len(outcomes)
    mills = result.estimate[-count:]
    blocks = list(entry.layout.blocks)
    blocks[1 + count : 1 + count] = [Block.error(f"mills{end}", "real") for end in suffixes]
    optimum = Optimum(
        method="two-step",
        layout=Layout(blocks),
        point=np.concatenate(
            [jacobian @ result.estimate + np.pad(shift, (0, count)), result.sigma * spreads, result.rho]
        ),
        covariance=np.pad(jacobian @ covariance @ jacobian.T, (0, 2 * count), constant_values=np.nan),
        cov="corrected" if inference.cov == "hessian" else inference.label,
        notes=notes,
        design=inference.design,
        df=inference.df,
        problems=problems,
    )
    optimum.rho_test = optimum.wald_table(optimum.wald(mills, covariance[-count:, -count:]), count)
    return separation.at_limit(optimum)


def _only_likelihood(kwargs: Arguments, weights: np.ndarray | None) -> list[HeckmanLikelihood]:
    return [HeckmanLikelihood.of(kwargs, weights)]


of_one_outcome = partial(_estimate, _only_likelihood)
of_regimes = partial(_estimate, regime_likelihoods)
