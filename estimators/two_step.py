"""Heckman's (1979) two-step estimator, with the covariance that allows for the first step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from heckzoo.models.selection.likelihood import HeckmanLikelihood, probit_terms
from heckzoo.samplers.general.surface import Tilt
from heckzoo.samplers.heckman.search import fit_independent


class TwoStep(NamedTuple):
    """``estimate`` is alpha, each outcome's beta, then each one's coefficient of the inverse Mills ratio."""

    estimate: np.ndarray
    covariance: np.ndarray
    sigma: np.ndarray  # (outcomes,)
    rho: np.ndarray
    converged: bool
    influence: np.ndarray  # (rows, parameters): each row's weighted share of the estimates' error


class _SecondStep(NamedTuple):
    """Least squares on the covariates and then the inverse Mills ratio, with alpha taken as known."""

    estimate: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray
    variance: float  # of the outcome's error
    expected_slopes: np.ndarray  # of the estimate in alpha, if the model is right
    slopes: np.ndarray


def _second_step(likelihood: HeckmanLikelihood, alpha: np.ndarray) -> _SecondStep:
    weights = likelihood.weights1
    _, ratio, delta = probit_terms(alpha @ likelihood.w1)
    x = np.vstack([likelihood.x1, ratio])
    weighted = x * weights
    gram = weighted @ x.T
    if np.linalg.cond(gram) > 1e13:
        raise np.linalg.LinAlgError("the inverse Mills ratio is collinear with the outcome's covariates")
    bread = np.linalg.inv(gram)
    beta = bread @ (weighted @ likelihood.y)
    mills = beta[-1]
    residual = likelihood.y - beta @ x
    variance = float(np.average(residual**2 + mills**2 * delta, weights=weights))
    covariance = bread @ ((weighted * (variance - mills**2 * delta)) @ x.T) @ bread
    influence = np.zeros((len(likelihood.selected), len(beta)))
    influence[likelihood.selected] = (weighted * residual).T @ bread
    expected_slopes = mills * bread @ ((weighted * delta) @ likelihood.w1.T)
    slopes = expected_slopes - np.outer(bread[:, -1], likelihood.w1 @ (weights * residual * delta))
    return _SecondStep(beta, covariance, influence, variance, expected_slopes, slopes)


def two_step(outcomes: Sequence[HeckmanLikelihood], tilt: Tilt) -> TwoStep:
    """The ``outcomes`` have one probit in common, and no selected row. Weights count as frequencies in ``covariance``.

    ``tilt`` takes the first one to its limit. Raises ``LinAlgError`` if an inverse Mills ratio is collinear with its outcome's covariates.
    """
    q = outcomes[0].q
    first, converged = fit_independent(tilt.of(outcomes[0]), outcomes[0].start())
    alpha = first.point[:q]
    alpha_covariance = np.linalg.inv(-first.hessian[:q, :q])
    of_alpha = outcomes[0].scores(first.point + tilt.shift)[:, :q] @ alpha_covariance
    steps = [_second_step(likelihood, alpha + tilt.shift[:q]) for likelihood in outcomes]

    estimate = np.concatenate([alpha, *(step.estimate for step in steps)])
    slopes = np.vstack([np.eye(q), *(step.expected_slopes for step in steps)])
    covariance = block_diag(np.zeros((q, q)), *(step.covariance for step in steps))
    covariance += slopes @ alpha_covariance @ slopes.T
    influences = [of_alpha @ step.slopes.T + step.influence for step in steps]
    influence = np.hstack(
        [of_alpha, *(own[:, :-1] for own in influences), *(own[:, -1:] for own in influences)]
    )

    mills = q - 1 + np.cumsum([len(step.estimate) for step in steps])
    order = np.append(np.delete(np.arange(len(estimate)), mills), mills)
    sigma = np.sqrt([step.variance for step in steps])
    return TwoStep(
        estimate[order],
        covariance[np.ix_(order, order)],
        sigma,
        estimate[mills] / sigma,
        converged,
        influence,
    )
