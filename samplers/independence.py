"""The fast kernel for a normal prior: independence Metropolis-Hastings from the anchors' mixture."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from threadpoolctl import threadpool_limits

from heckzoo.models.selection import heckman, two_part
from heckzoo.numerics import draws
from heckzoo.numerics.special import log_positive, ndtri_exp
from heckzoo.samplers import selection_steps as steps
from heckzoo.samplers.anchors import efficiency, theta_sites
from heckzoo.samplers.kernel import Arguments, Kernel, Sites, Tuning
from heckzoo.samplers.nuts import StepSize, first_step_size, nuts_move
from heckzoo.samplers.selection_steps import Data
from heckzoo.samplers.selection_tuning import approximate

# A few proposals are drawn wider, which keeps a chain from sticking in the posterior's tails.
_SCALES = np.array([1.0, 1.25, 2.0, 5.0])
_SHARES = np.array([0.93, 0.05, 0.015, 0.005])
_ENOUGH = 0.5  # below this importance sampling efficiency, each step adds a NUTS move


class Proposal(NamedTuple):
    weights: Any  # (anchors,)
    log_peak: Any
    mean: Any
    whitener: Any
    factor: Any
    metric: Any  # a square root of the whole mixture's covariance, or None if no NUTS move is needed


class Point(NamedTuple):
    theta: Array
    log_weight: Array  # posterior over proposal


class Carry(NamedTuple):
    point: Point
    accepted: Array
    size: StepSize


def _log_posterior(theta: Array, data: Data) -> Array:
    coefficients = data.prior.coefficients
    return steps.log_evidence(theta, data) + coefficients.log_conditional({}, theta[: coefficients.size])


def _weigh(theta: Array, data: Data, proposal: Proposal) -> Point:
    white = proposal.whitener @ theta - jnp.einsum("aij,aj->ai", proposal.whitener, proposal.mean)
    terms = proposal.log_peak[:, None] - (white**2).sum(1)[:, None] / (2 * _SCALES**2)
    terms += np.log(_SHARES) - len(theta) * np.log(_SCALES)
    log_density = terms.max() + jnp.log(jnp.exp(terms - terms.max()).sum())
    return Point(theta, _log_posterior(theta, data) - log_density)


class GridMetropolis(Kernel):
    """Independence Metropolis-Hastings with the latent values integrated out.

    Proposals come from Gaussians along a grid in rho, so the chain jumps between modes, and a step
    costs one evaluation of the likelihood. Where a pilot finds that they fit badly (few rows, or a
    covariate that nearly predicts selection), each step adds a NUTS move.
    """

    models = (heckman, two_part)
    usual_warmup = 100

    def check(self, kwargs: Arguments) -> None:
        if not (kwargs["prior"].coefficients.is_fixed and kwargs["prior"].is_identified):
            raise ValueError(
                "GridMetropolis needs a normal coefficient prior without hyperparameters, and a "
                "NormalInverseGamma covariance prior"
            )

    def tune(self, kwargs: Arguments) -> Tuning:
        approximation = approximate(kwargs, self.model is heckman)
        objective, _, mixture = approximation
        weights, metric = np.exp(mixture.log_weight), None
        with threadpool_limits(1):
            if efficiency(mixture, objective) < _ENOUGH:
                gaps = mixture.mean - weights @ mixture.mean
                within = np.tensordot(weights, mixture.factor @ mixture.factor.transpose(0, 2, 1), 1)
                metric = np.linalg.cholesky(within + (gaps.T * weights) @ gaps)
        proposal = Proposal(weights, mixture.log_peak, mixture.mean, mixture.whitener, mixture.factor, metric)
        return Tuning(approximation.starts(), proposal)

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.standardized_data(kwargs)

    def begin(self, key: Array, z: Sites, data: Data, proposal: Proposal) -> Carry:
        return Carry(_weigh(steps.to_theta(z), data, proposal), jnp.array(True), first_step_size())

    def forecast(self, key: Array, data: Data, proposal: Proposal) -> tuple[Point, Array, Array]:
        first, second = jax.random.split(key)
        u = draws.uniform(first, (proposal.mean.shape[1] + 3,))
        log_u = log_positive(u)
        anchor = (jnp.cumsum(proposal.weights)[:-1] < u[0]).sum()
        scale = jnp.asarray(_SCALES)[(np.cumsum(_SHARES)[:-1] < u[1]).sum()]
        theta = proposal.mean[anchor] + scale * proposal.factor[anchor] @ ndtri_exp(log_u[3:])
        return _weigh(theta, data, proposal), log_u[2], second

    def step(self, forecast: Any, carry: Carry, data: Data, proposal: Proposal, adapting: Array) -> Carry:
        candidate, log_u, key = forecast
        accepted = log_u < candidate.log_weight - carry.point.log_weight
        point = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), candidate, carry.point)
        if proposal.metric is None:
            return Carry(point, accepted, carry.size)
        theta, size = nuts_move(
            key, lambda t: _log_posterior(t, data), point.theta, proposal.metric, carry.size, adapting
        )
        return Carry(_weigh(theta, data, proposal), accepted, size)

    def sites(self, carry: Carry, data: Data) -> Sites:
        return theta_sites(carry.point.theta, self.model is heckman, jnp)

    def statistics(self, carry: Carry) -> Sites:
        return {"accepted": carry.accepted, "diverging": carry.size.diverging}
