"""Heckman's (1979) two-step estimator, with the covariance that allows for the first step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from heckzoo.models.selection.likelihood import (
    HeckmanLikelihood,
    probit_terms,
    scaled_rows,
    weighted_products,
)
from heckzoo.samplers.general.surface import Tilt
from heckzoo.samplers.heckman.search import fit_independent


class TwoStep(NamedTuple):
    """``estimate`` is alpha, each outcome's beta, then each one's coefficient of the inverse Mills ratio."""

    estimate: np.ndarray
    covariance: np.ndarray
    sigma: np.ndarray  # (outcomes,)
    rho: np.ndarray
    converged: bool
    scores: Callable[[], np.ndarray]  # each row's weighted terms of the equations that both steps solve
    bread: np.ndarray  # from their total to the estimate's error


class _SecondStep(NamedTuple):
    """Least squares on the covariates and then the inverse Mills ratio, with alpha taken as known."""

    estimate: np.ndarray
    covariance: np.ndarray
    bread: np.ndarray
    ratio: np.ndarray  # in every row, as is the next
    weighted_residual: np.ndarray
    variance: float  # of the outcome's error
    expected_slopes: np.ndarray  # of the estimate in alpha, if the model is right
    slopes: np.ndarray


def _second_step(likelihood: HeckmanLikelihood, alpha: np.ndarray) -> _SecondStep:
    weights = likelihood.weights1
    _, ratio, delta = probit_terms(alpha @ likelihood.w1)
    x = np.vstack([likelihood.x1, ratio])
    gram = weighted_products(x, weights, x)
    if np.linalg.cond(gram) > 1e13:
        raise np.linalg.LinAlgError("the inverse Mills ratio is collinear with the outcome's covariates")
    bread = np.linalg.inv(gram)
    beta = bread @ (x @ (weights * likelihood.y))
    mills = beta[-1]
    residual = likelihood.y - beta @ x
    variance = float(np.average(residual**2 + mills**2 * delta, weights=weights))
    covariance = bread @ weighted_products(x, weights * (variance - mills**2 * delta), x) @ bread
    by_row = np.zeros((2, len(likelihood.selected)))
    by_row[:, likelihood.selected] = ratio, weights * residual
    expected_slopes = mills * bread @ weighted_products(x, weights * delta, likelihood.w1)
    slopes = expected_slopes - np.outer(bread[:, -1], likelihood.w1 @ (weights * residual * delta))
    return _SecondStep(beta, covariance, bread, by_row[0], by_row[1], variance, expected_slopes, slopes)


def two_step(outcomes: Sequence[HeckmanLikelihood], tilt: Tilt, near: np.ndarray | None = None) -> TwoStep:
    """The ``outcomes`` have one probit in common, and no selected row. Weights count as frequencies in ``covariance``.

    ``tilt`` takes the first one to its limit, and ``near`` is a guess of alpha. Raises ``LinAlgError`` if an inverse
    Mills ratio is collinear with its outcome's covariates.
    """
    probit = outcomes[0]
    q = probit.q
    start = probit.start()
    if near is not None:
        start[:q] = near
    first, converged = fit_independent(tilt.of(probit), start)
    alpha = first.point[:q]
    alpha_covariance = np.linalg.inv(-first.hessian[:q, :q])
    steps = [_second_step(likelihood, alpha + tilt.shift[:q]) for likelihood in outcomes]

    def scores() -> np.ndarray:
        sign = np.where(probit.selected, 1.0, -1.0)
        ratio = probit_terms(sign * (probit.w @ (alpha + tilt.shift[:q])))[1]
        parts = [(probit.w, sign * ratio * probit.weights)]
        for likelihood, step in zip(outcomes, steps, strict=True):
            parts += [(likelihood.x, step.weighted_residual), (step.ratio[:, None], step.weighted_residual)]
        return scaled_rows(parts)

    estimate = np.concatenate([alpha, *(step.estimate for step in steps)])
    slopes = np.vstack([np.eye(q), *(step.expected_slopes for step in steps)])
    covariance = block_diag(np.zeros((q, q)), *(step.covariance for step in steps))
    covariance += slopes @ alpha_covariance @ slopes.T
    bread = block_diag(alpha_covariance, *(step.bread for step in steps))
    bread[q:, :q] = np.vstack([step.slopes for step in steps]) @ alpha_covariance

    mills = q - 1 + np.cumsum([len(step.estimate) for step in steps])
    order = np.append(np.delete(np.arange(len(estimate)), mills), mills)
    sigma = np.sqrt([step.variance for step in steps])
    return TwoStep(
        estimate[order],
        covariance[np.ix_(order, order)],
        sigma,
        estimate[mills] / sigma,
        converged,
        scores,
        bread[order],
    )
