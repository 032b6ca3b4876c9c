"""Tuning that the kernels for the sample selection and two-part models share."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.linalg import solve_triangular
from scipy.special import log_softmax
from threadpoolctl import threadpool_limits

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.priors.protocol import Hyper
from heckzoo.models.priors.truncated import Truncated
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.keys import fork, seed_keys
from heckzoo.samplers.heckman.laplace import (
    Laplaces,
    LogPosterior,
    Mixture,
    fit_laplaces,
    normalize,
    theta_sites,
)
from heckzoo.samplers.heckman.profile import profile_at, trace_profile
from heckzoo.samplers.kernel import STARTS, Arguments, Sites, is_traced

_PILOT = 60


class Approximation(NamedTuple):
    """The posterior under a normal stand-in for the coefficient prior, and its approximations."""

    objective: LogPosterior
    laplaces: Laplaces
    mixture: Mixture

    def starts(self) -> Sites:
        """Starts that cover the posterior, so that R-hat shows it when a chain cannot cross between modes."""
        mixture = self.mixture
        rho = self.objective.prior.rho
        if rho is not None:  # the approximations know nothing of it, and it may rule out their highest mode
            mixture = mixture._replace(log_weight=log_softmax(mixture.log_weight + self._log_prior(rho)))
        return theta_sites(mixture.draw(np.random.default_rng(0), STARTS), self.objective.correlated)

    def _log_prior(self, rho: Truncated) -> np.ndarray:
        """At the approximations inside the prior's support, or if there is none at the nearest."""
        values = np.tanh(self.laplaces.point[:, -1])
        distance = np.abs(values - values.clip(rho.low, rho.high))
        density = np.maximum(rho.log_prob(values), -1e100)
        return np.where(distance == distance.min(), density, -np.inf)


@kept()
def _feasible(coefficients: Coefficients) -> Hyper:
    return coefficients.hyper({})


@kept()
def _update(
    coefficients: Coefficients, key: Array, sites: Sites, b: Array, residual: Array
) -> tuple[Hyper, Any]:
    own = coefficients.hyper(sites)
    hyper = coefficients.update(fork(key)[1], own, b, residual)
    return {name: hyper[name] for name in own}, coefficients.prior.moments(hyper)


def _with_typical_prior(objective: LogPosterior, start: np.ndarray) -> tuple[LogPosterior, np.ndarray]:
    """Replace a ridge prior by a hierarchical prior's average over a rough pilot chain.

    The pilot samples a quadratic likelihood. It starts with the weak coefficients near zero, and needs
    no maximum likelihood estimate.
    """
    if objective.correlated:
        stop = max(trace_profile(objective, start, reach=1.5), key=lambda stop: stop.value)
    else:
        stop = profile_at(objective, start)
    point = stop.at.point
    coefficients = objective.prior.coefficients
    rng = np.random.default_rng(0)
    _, _, gradient, hessian = objective.likelihood(point)
    curvature = -hessian[:-2, :-2]
    residual = np.exp(2 * point[-2]) / np.cosh(point[-1]) ** 2
    pull = gradient[:-2] + curvature @ point[:-2]
    b = point[:-2]
    b = np.where(b**2 * np.diag(curvature) > 6, b, b / 1000)
    sites = jax.tree.map(lambda leaf: np.asarray(leaf, float), _feasible(coefficients))
    history = []
    for key in seed_keys(0, _PILOT):
        sites, (mean, precision) = jax.tree.map(np.asarray, _update(coefficients, key, sites, b, residual))
        history.append(np.broadcast_arrays(mean, 1 / precision, b)[:2])
        precision, linear = coefficients.natural(mean, precision, residual)
        factor = np.linalg.cholesky(curvature + precision)
        b = solve_triangular(
            factor,
            solve_triangular(factor, pull + linear, lower=True) + rng.standard_normal(len(b)),
            lower=True,
            trans=1,
        )
    mean, variance = np.mean(history[_PILOT // 3 :], axis=0)
    precision, linear = coefficients.natural(mean, 1 / variance, residual)
    return replace(objective, precision=precision, linear=linear), np.append(b, point[-2:])


def approximate(kwargs: Arguments, correlated: bool, shift: Any = 0.0) -> Approximation:
    """``shift`` is as in ``LogPosterior``, for a prior without hyperparameters."""
    if is_traced(kwargs):
        raise ValueError(
            "this kernel builds its proposal from the data in NumPy, so it cannot run inside jax.jit"
        )
    prior = jax.tree.map(np.asarray, kwargs["prior"])
    coefficients = prior.coefficients
    likelihood = HeckmanLikelihood.of(kwargs)
    k = coefficients.size
    start = likelihood.start()
    with threadpool_limits(1):
        if coefficients.is_fixed:
            precision, linear = map(np.asarray, coefficients.gaussian({}))
            objective = LogPosterior(likelihood, prior, correlated, precision, linear, shift)
        else:
            objective = LogPosterior(
                likelihood, prior, correlated, np.eye(k) * (1 + k * k / len(kwargs["y"])), np.zeros(k)
            )
            if coefficients.is_gaussian:
                objective, start = _with_typical_prior(objective, start)
        laplaces = fit_laplaces(objective, start)
        return Approximation(objective, laplaces, normalize(laplaces, objective))
