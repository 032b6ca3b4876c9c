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


def two_step(likelihood: HeckmanLikelihood) -> TwoStep:
    """Raises ``LinAlgError`` if the inverse Mills ratio is collinear with the outcome's covariates."""
    q = likelihood.q
    first, converged = fit_independent(likelihood, likelihood.start())
    alpha, alpha_covariance = first.point[:q], np.linalg.inv(-first.hessian[:q, :q])
    _, ratio, delta = probit_terms(alpha @ likelihood.w1)
    x = np.vstack([likelihood.x1, ratio])
    gram = x @ x.T
    if np.linalg.cond(gram) > 1e13:
        raise np.linalg.LinAlgError("the inverse Mills ratio is collinear with the outcome's covariates")
    bread = np.linalg.inv(gram)
    beta = bread @ (x @ likelihood.y)
    mills = beta[-1]
    variance = np.mean((likelihood.y - beta @ x) ** 2) + mills**2 * delta.mean()

    sensitivity = mills * bread @ ((x * delta) @ likelihood.w1.T)  # of the second step to alpha
    cross = sensitivity @ alpha_covariance
    own = bread @ ((x * (variance - mills**2 * delta)) @ x.T) @ bread + cross @ sensitivity.T
    covariance = np.block([[alpha_covariance, cross.T], [cross, own]])
    sigma = float(np.sqrt(variance))
    return TwoStep(np.concatenate([alpha, beta]), covariance, sigma, float(mills / sigma), converged)
