"""The fast kernel for a normal prior: independence Metropolis-Hastings from the anchors' mixture."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri, softmax
from threadpoolctl import threadpool_limits

from heckzoo.models.selection import heckman, two_part
from heckzoo.numerics import draws
from heckzoo.numerics.special import log_positive, ndtri_exp
from heckzoo.samplers import selection_steps as steps
from heckzoo.samplers.anchors import LogPosterior, theta_sites
from heckzoo.samplers.kernel import Arguments, Draws, Kernel, Sites, Tuning
from heckzoo.samplers.nuts import StepSize, first_step_size, nuts_move
from heckzoo.samplers.selection_steps import Data
from heckzoo.samplers.selection_tuning import approximate

# A few proposals are drawn wider, which keeps a chain from sticking in the posterior's tails.
_SCALES = np.array([1.0, 1.25, 2.0, 5.0])
_SHARES = np.array([0.93, 0.05, 0.015, 0.005])
_BATCH, _PILOT = 100, 200
_ENOUGH = 0.4  # below this importance sampling efficiency, each step adds a NUTS move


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


def _candidates(u: Any, proposal: Proposal, xp: Any) -> Any:
    """Proposals from uniforms, with two more on the last axis than theta has."""
    anchor = (xp.cumsum(proposal.weights)[:-1] < u[..., :1]).sum(-1)
    scale = xp.asarray(_SCALES)[(np.cumsum(_SHARES)[:-1] < u[..., 1:2]).sum(-1)]
    noise = ndtri(u[..., 2:]) if xp is np else ndtri_exp(log_positive(u[..., 2:]))
    return proposal.mean[anchor] + scale[..., None] * (proposal.factor[anchor] @ noise[..., None])[..., 0]


def _log_proposal(theta: Any, proposal: Proposal, xp: Any) -> Any:
    """Up to a constant; theta may have leading axes."""
    white = (
        xp.tensordot(theta, proposal.whitener, (-1, -1))
        - (proposal.whitener @ proposal.mean[..., None])[..., 0]
    )
    terms = proposal.log_peak[:, None] - (white**2).sum(-1)[..., None] / (2 * _SCALES**2)
    terms += np.log(_SHARES) - theta.shape[-1] * np.log(_SCALES)
    top = terms.max((-2, -1))
    return top + xp.log(xp.exp(terms - top[..., None, None]).sum((-2, -1)))


def _weigh(theta: Array, data: Data, proposal: Proposal) -> Point:
    return Point(theta, _log_posterior(theta, data) - _log_proposal(theta, proposal, jnp))


def _host_batch(
    rng: np.random.Generator, count: int, objective: LogPosterior, proposal: Proposal
) -> tuple[np.ndarray, np.ndarray]:
    """Proposals and their log weights, in NumPy."""
    points = _candidates(rng.random((count, proposal.mean.shape[1] + 2)), proposal, np)
    return points, objective.values(points) - _log_proposal(points, proposal, np)


def _host_chain(objective: LogPosterior, proposal: Proposal, rng: np.random.Generator) -> Iterator[Draws]:
    """The chain of ``GridMetropolis.step``, from a first state that is itself a proposal."""
    (theta,), (log_weight,) = _host_batch(rng, 1, objective, proposal)
    while True:
        points, weights = _host_batch(rng, _BATCH, objective, proposal)
        accepted = np.zeros(_BATCH, bool)
        for i, log_u in enumerate(np.log(rng.random(_BATCH))):
            if log_u < weights[i] - log_weight:
                theta, log_weight, accepted[i] = points[i], weights[i], True
            points[i] = theta
        yield Draws(theta_sites(points, objective.correlated), {"accepted": accepted})


class GridMetropolis(Kernel):
    """Independence Metropolis-Hastings with the latent values integrated out.

    Proposals come from Gaussians along a grid in rho, so the chain jumps between modes, and a step
    costs one evaluation of the likelihood. Where a pilot finds that they fit badly (few rows, or a
    covariate that nearly predicts selection), each step adds a NUTS move. Without that move, ``sample``
    runs the same chain in NumPy, which has nothing to compile.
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
        weights = np.exp(mixture.log_weight)
        proposal = Proposal(weights, mixture.log_peak, mixture.mean, mixture.whitener, mixture.factor, None)
        with threadpool_limits(1):
            shares = softmax(_host_batch(np.random.default_rng(0), _PILOT, objective, proposal)[1])
        if 1 / (shares @ shares) > _ENOUGH * _PILOT:
            return Tuning(approximation.starts(), proposal, partial(_host_chain, objective, proposal))
        gaps = mixture.mean - weights @ mixture.mean
        within = np.tensordot(weights, mixture.factor @ mixture.factor.transpose(0, 2, 1), 1)
        return Tuning(
            approximation.starts(),
            proposal._replace(metric=np.linalg.cholesky(within + (gaps.T * weights) @ gaps)),
        )

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.standardized_data(kwargs)

    def begin(self, key: Array, z: Sites, data: Data, proposal: Proposal) -> Carry:
        return Carry(_weigh(steps.to_theta(z), data, proposal), jnp.array(True), first_step_size())

    def forecast(self, key: Array, data: Data, proposal: Proposal) -> tuple[Point, Array, Array]:
        first, second = jax.random.split(key)
        u = draws.uniform(first, (proposal.mean.shape[1] + 3,))
        return _weigh(_candidates(u[1:], proposal, jnp), data, proposal), log_positive(u[0]), second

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
