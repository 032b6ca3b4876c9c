"""Independence Metropolis-Hastings from a mixture of normals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri, softmax
from threadpoolctl import threadpool_limits

from heckzoo.numerics import draws
from heckzoo.numerics.special import log_positive, ndtri_exp
from heckzoo.samplers.general.maps import SCALES, SHARES, widened_terms
from heckzoo.samplers.general.nuts import first_step_size, nuts_move
from heckzoo.samplers.general.one_sided import OneSided, backward, forward
from heckzoo.samplers.heckman.laplace import Mixture
from heckzoo.samplers.kernel import Kernel, Sites

_PILOT = 200
_ENOUGH = 0.4  # below this importance sampling efficiency, each step adds a NUTS move


class Proposal(NamedTuple):
    weights: Any  # (approximations,)
    log_peak: Any
    mean: Any
    whitener: Any
    factor: Any
    metric: Any  # a square root of the whole mixture's covariance, or None if no NUTS move is needed
    one_sided: OneSided | None = None  # acts on the mixture's draws


class Point(NamedTuple):
    theta: Array
    log_weight: Array  # posterior over proposal


class Carry(NamedTuple):
    point: Point
    accepted: Array
    size: Any  # of the NUTS move


def _candidates(u: Any, proposal: Proposal, xp: Any) -> Any:
    """Proposals from uniforms, with two more on the last axis than theta has."""
    laplace = (xp.cumsum(proposal.weights)[:-1] < u[..., :1]).sum(-1)
    scale = xp.asarray(SCALES)[(np.cumsum(SHARES)[:-1] < u[..., 1:2]).sum(-1)]
    noise = ndtri(u[..., 2:]) if xp is np else ndtri_exp(log_positive(u[..., 2:]))
    drawn = proposal.mean[laplace] + scale[..., None] * (proposal.factor[laplace] @ noise[..., None])[..., 0]
    return forward(proposal.one_sided, drawn, xp)[0]


def _log_proposal(theta: Any, proposal: Proposal, xp: Any) -> Any:
    """Up to a constant; theta may have leading axes."""
    theta, log_determinant = backward(proposal.one_sided, theta, xp)
    white = xp.tensordot(theta, proposal.whitener, (-1, -1))
    white -= (proposal.whitener @ proposal.mean[..., None])[..., 0]
    squares = xp.einsum("...i,...i->...", white, white)
    terms = widened_terms(squares, theta.shape[-1], xp)
    terms += proposal.log_peak
    top = terms.max((0, -1))
    return top + xp.log(xp.exp(terms - top[..., None]).sum((0, -1))) - log_determinant


def host_batch(
    rng: np.random.Generator,
    count: int,
    log_posterior: Callable[[np.ndarray], np.ndarray],
    proposal: Proposal,
) -> tuple[np.ndarray, np.ndarray]:
    """Proposals and their log weights, in NumPy."""
    points = _candidates(rng.random((count, proposal.mean.shape[1] + 2)), proposal, np)
    return points, log_posterior(points) - _log_proposal(points, proposal, np)


class IndependenceKernel(Kernel):
    """A subclass gives the posterior as a function of a vector theta, and a mixture that is close to it."""

    def log_posterior(self, theta: Array, data: Any) -> Array:
        raise NotImplementedError

    def vector(self, z: Sites, data: Any) -> Array:
        raise NotImplementedError

    @staticmethod
    def proposal(
        mixture: Mixture, log_posterior: Callable[[np.ndarray], np.ndarray], one_sided: OneSided | None = None
    ) -> Proposal:
        """The kernel's settings. A pilot decides whether they include a NUTS move."""
        weights = np.exp(mixture.log_weight)
        proposal = Proposal(
            weights, mixture.log_peak, mixture.mean, mixture.whitener, mixture.factor, None, one_sided
        )
        with threadpool_limits(1):
            shares = softmax(host_batch(np.random.default_rng(0), _PILOT, log_posterior, proposal)[1])
        if 1 / (shares @ shares) > _ENOUGH * _PILOT:
            return proposal
        gaps = mixture.mean - weights @ mixture.mean
        within = np.tensordot(weights, mixture.factor @ mixture.factor.mT, 1)
        return proposal._replace(metric=np.linalg.cholesky(within + (gaps.T * weights) @ gaps))

    def _weigh(self, theta: Array, data: Any, proposal: Proposal) -> Point:
        return Point(theta, self.log_posterior(theta, data) - _log_proposal(theta, proposal, jnp))

    def begin(self, key: Array, z: Sites, data: Any, proposal: Proposal) -> Carry:
        return Carry(self._weigh(self.vector(z, data), data, proposal), jnp.array(True), first_step_size())

    def forecast(self, key: Array, data: Any, proposal: Proposal) -> tuple[Point, Array, Array]:
        first, second = jax.random.split(key)
        u = draws.uniform(first, (proposal.mean.shape[1] + 3,))
        return self._weigh(_candidates(u[1:], proposal, jnp), data, proposal), log_positive(u[0]), second

    def step(self, forecast: Any, carry: Carry, data: Any, proposal: Proposal, adapting: Array) -> Carry:
        candidate, log_u, key = forecast
        accepted = log_u < candidate.log_weight - carry.point.log_weight
        point = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), candidate, carry.point)
        if proposal.metric is None:
            return Carry(point, accepted, carry.size)
        theta, value, size, _ = nuts_move(
            key, lambda t: self.log_posterior(t, data), point.theta, proposal.metric, carry.size, adapting
        )
        return Carry(Point(theta, value - _log_proposal(theta, proposal, jnp)), accepted, size)

    def statistics(self, carry: Carry) -> Sites:
        return {"accepted": carry.accepted}
