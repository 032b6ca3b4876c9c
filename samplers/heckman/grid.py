"""The fast kernel for the sample selection and two-part models under a normal prior."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.coefficients import SITE
from heckzoo.models.functions import heckman, treatment, two_part
from heckzoo.models.separation import find_limit
from heckzoo.numerics.probit_sums import POINTS
from heckzoo.samplers.general.one_sided import forward, one_sided
from heckzoo.samplers.heckman import steps
from heckzoo.samplers.heckman.independence import Carry, IndependenceKernel, Proposal, host_batch
from heckzoo.samplers.heckman.laplace import LogPosterior, moved_to_mean, theta_sites
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.heckman.tuning import approximate
from heckzoo.samplers.kernel import Arguments, Draws, Sites, Tuning, is_traced


def _batch(rows: int, size: int) -> int:
    """Proposals to evaluate at once. Long calls keep a chain going while another thread holds Python's lock."""
    return POINTS * int(np.clip(min(4e6 / rows, 2e6 / size**2) // POINTS, 1, 11))


def _host_chain(objective: LogPosterior, proposal: Proposal, rng: np.random.Generator) -> Iterator[Draws]:
    """The chain of ``GridMetropolis.step``, from a first state that is itself a proposal."""
    count = _batch(len(objective.likelihood.selected), proposal.mean.shape[1])
    theta = proposal.mean[proposal.weights.argmax()]
    log_weight = -np.inf
    while True:
        points, weights = host_batch(rng, count, objective.values, proposal)
        accepted = np.zeros(count, bool)
        for i, log_u in enumerate(np.log(rng.random(count))):
            if log_u + log_weight < weights[i]:
                theta = points[i]
                log_weight = weights[i]
                accepted[i] = True
            points[i] = theta
        yield Draws(theta_sites(points, objective.correlated), {"accepted": accepted})


class GridMetropolis(IndependenceKernel):
    """Independence Metropolis-Hastings with the latent values integrated out.

    Proposals come from Gaussians along a grid in rho, so the chain jumps between modes, and a step
    costs one evaluation of the likelihood. Where a pilot finds that they fit badly (few rows, or a
    covariate that nearly predicts selection), each step adds a NUTS move. Without that move, ``sample``
    runs the same chain in NumPy, and compiles at most the likelihood.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    models = (heckman, two_part, treatment)
    usual_warmup = 100
    usual_draws = 1000

    def check(self, kwargs: Arguments) -> None:
        super().check(kwargs)
        if not (kwargs["prior"].coefficients.is_fixed and kwargs["prior"].is_identified):
            raise ValueError(
                "GridMetropolis needs a normal coefficient prior without hyperparameters, and a "
                "NormalInverseGamma covariance prior"
            )

    def tune(self, kwargs: Arguments) -> Tuning:
        correlated = self.model is not two_part
        size = kwargs["prior"].coefficients.size
        predictors = [] if is_traced(kwargs) else self.model.by_predictors.predictors(kwargs)  # type: ignore[attr-defined]
        limit = find_limit(predictors, size)
        approximation = approximate(kwargs, correlated, 0.0 if limit is None else np.pad(limit.shift, (0, 2)))
        at_limit, _, mixture = approximation
        objective = replace(at_limit, shift=0.0)
        starts = approximation.starts()
        last = None
        if limit is not None:
            embed = np.eye(mixture.mean.shape[1])[:, :size]
            mode = mixture.mean[mixture.log_weight.argmax(), :size]
            last = one_sided(limit, embed, mode, objective.precision, objective.linear)
            starts[SITE] = forward(last, starts[SITE] @ embed.T, np)[0] @ embed
        proposal = self.proposal(moved_to_mean(mixture, at_limit), objective.values, last)
        host = partial(_host_chain, objective, proposal) if proposal.metric is None else None
        return Tuning(starts, proposal, host)

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.standardized_data(kwargs)

    def log_posterior(self, theta: Array, data: Data) -> Array:
        coefficients = data.prior.coefficients
        return steps.log_evidence(theta, data) + coefficients.log_conditional({}, theta[: coefficients.size])

    def vector(self, z: Sites, data: Data) -> Array:
        return steps.to_theta(z)

    def sites(self, carry: Carry, data: Data) -> Sites:
        return theta_sites(carry.point.theta, self.model is not two_part, jnp)
