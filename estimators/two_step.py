"""Heckman's (1979) two-step estimator, with the covariance that allows for the first step."""

from typing import NamedTuple

import numpy as np

from heckzoo.models.selection.likelihood import HeckmanLikelihood, probit_terms
from heckzoo.samplers.heckman.search import fit_independent


class TwoStep(NamedTuple):
    """``estimate`` is (alpha, beta, the coefficient of the inverse Mills ratio)."""

    estimate: np.ndarray
    covariance: np.ndarray
    sigma: float
    rho: float
    converged: bool
    influence: np.ndarray  # (rows, parameters): each row's weighted share of the estimates' error


def two_step(likelihood: HeckmanLikelihood) -> TwoStep:
    """Weights count as frequencies in ``covariance``.

    Raises ``LinAlgError`` if the inverse Mills ratio is collinear with the outcome's covariates.
    """
    q = likelihood.q
    weights = likelihood.weights1
    first, converged = fit_independent(likelihood, likelihood.start())
    alpha = first.point[:q]
    alpha_covariance = np.linalg.inv(-first.hessian[:q, :q])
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
    variance = np.average(residual**2 + mills**2 * delta, weights=weights)

    sensitivity = mills * bread @ ((weighted * delta) @ likelihood.w1.T)  # of the second step to alpha
    cross = sensitivity @ alpha_covariance
    own = bread @ ((weighted * (variance - mills**2 * delta)) @ x.T) @ bread + cross @ sensitivity.T
    covariance = np.block([[alpha_covariance, cross.T], [cross, own]])

    # The exact sensitivity has one more term, whose expectation is zero only if the model is right.
    sensitivity -= np.outer(bread[:, -1], likelihood.w1 @ (weights * residual * delta))
    of_alpha = likelihood.scores(first.point)[:, :q] @ alpha_covariance
    of_beta = of_alpha @ sensitivity.T
    of_beta[likelihood.selected] += (weighted * residual).T @ bread
    sigma = float(np.sqrt(variance))
    influence = np.hstack([of_alpha, of_beta])
    return TwoStep(
        np.concatenate([alpha, beta]), covariance, sigma, float(mills / sigma), converged, influence
    )
