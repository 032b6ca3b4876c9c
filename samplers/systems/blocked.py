"""The fast kernel for systems: Algorithm 1 with the quantities that trade off drawn together."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag, solve_triangular

from heckzoo.models.priors.protocol import InclusionPrior
from heckzoo.models.systems.functions import system
from heckzoo.numerics import banded, draws
from heckzoo.samplers.general.indicators import collapse, sweep_indicators
from heckzoo.samplers.kernel import Arguments
from heckzoo.samplers.systems import steps
from heckzoo.samplers.systems.gibbs import CollapsedOmegaGibbs
from heckzoo.samplers.systems.omega_steps import draw_omega, metropolis_omega
from heckzoo.samplers.systems.steps import Data, Parameters
from heckzoo.samplers.systems.tails import bend_tails

_RUNGS = 6  # values of tau^2 that one draw chooses among


def _draw_shift(
    key: Array, p: Parameters, precision: Array, gradient: Array, likelihood: Array, data: Data
) -> tuple[Array, Parameters]:
    """A draw from this Gaussian, after a scan of any inclusion indicators with it integrated out.

    ``likelihood`` is its precision without the prior's.
    """
    first, second = jax.random.split(key)
    coefficients = data.prior.coefficients
    if not isinstance(coefficients.prior, InclusionPrior):
        return draws.gaussian(first, precision, gradient), p

    def padded(values: Array, fill: float) -> Array:
        return jnp.pad(
            jnp.broadcast_to(values, p.b.shape), (0, len(gradient) - len(p.b)), constant_values=fill
        )

    spike, slab, log_odds = coefficients.prior.alternatives(p.hyper)
    unit = coefficients.matrix**2
    point = padded(p.b, 0)
    held = collapse(padded(p.hyper["included"], True), point, jnp.zeros(()), gradient, precision)
    held = sweep_indicators(
        first,
        held,
        likelihood,
        padded(coefficients.prior.candidates, False),
        padded(spike * unit, 1),
        padded(slab * unit, 1),
        padded(log_odds, 0),
    )
    drawn = held.mean + jnp.linalg.cholesky(held.covariance) @ draws.normal(second, point.shape)
    return drawn - point, p._replace(hyper=p.hyper | {"included": held.included[: len(p.b)]})


def _log_mass(precision: Array, gradient: Array) -> Array:
    """The log integral of exp(gradient @ x - x @ precision @ x / 2), up to a constant."""
    factor = lax.linalg.cholesky(precision, symmetrize_input=False)
    white = solve_triangular(factor, gradient, lower=True)
    return white @ white / 2 - jnp.log(jnp.diag(factor)).sum()


def _draw_linear_block(key: Array, p: Parameters, data: Data) -> Parameters:
    """Omega with the coefficients and every smooth's trends integrated out, and then those."""
    keys = jax.random.split(key, 3)
    prior = data.prior
    sizes = [len(smooth.trends) for smooth in prior.smooths]
    owners = np.repeat([j for j, _ in prior.structure.smooths], sizes).astype(int)
    membership = np.hstack([prior.structure.membership, np.eye(len(p.omega))[:, owners]])
    own, linear = prior.coefficients.gaussian(p.hyper)
    prior_precision = block_diag(
        own, *(jnp.eye(size) / variance for size, variance in zip(sizes, p.roughness, strict=True))
    )
    pulls = [
        -smooth.trends @ e / variance
        for smooth, e, variance in zip(prior.smooths, p.innovations, p.roughness, strict=True)
    ]
    prior_gradient = jnp.concatenate([linear - own @ p.b, *pulls])
    scatter = steps.scatter(p.errors, data)
    products = steps.column_products(p.errors, data)

    def conditional(omega: Array) -> tuple[Array, Array]:
        precision, gradient = steps.shift_likelihood(omega, products, membership, data)
        return precision + prior_precision, gradient + prior_gradient

    def integrated(omega: Array) -> Array:
        return scatter.log_likelihood(omega) + _log_mass(*conditional(omega))

    omega = draw_omega(keys[0], p.omega, prior.omega, scatter)
    tries = int(np.clip(3e7 / membership.shape[1] ** 3, 1, min(2 * len(prior.omega.entries[0]), 24)))
    if len(prior.omega.entries[0]):
        omega = metropolis_omega(keys[1], omega, prior.omega, integrated, scatter.rows.sum(), tries)
    likelihood = steps.shift_likelihood(omega, products, membership, data)[0]
    shift, p = _draw_shift(keys[2], p, *conditional(omega), likelihood, data)
    b, *trends = jnp.split(shift, np.cumsum([len(p.b), *sizes])[:-1])
    return p._replace(
        b=p.b + b,
        omega=omega,
        innovations=tuple(
            e + c @ smooth.trends for e, c, smooth in zip(p.innovations, trends, prior.smooths, strict=True)
        ),
        functions=tuple(
            g + c @ smooth.trend_values
            for g, c, smooth in zip(p.functions, trends, prior.smooths, strict=True)
        ),
        errors=p.errors - (membership * shift) @ data.columns.T,
    )


def _draw_smooth(
    key: Array, k: int, p: Parameters, data: Data, precisions: Array, noise: Array
) -> Parameters:
    """tau^2 with its function and its equation's intercept integrated out, and then those two.

    tau^2 is chosen among the rungs of a ladder in its log, which stands at random on the current value.
    """
    smooth = data.prior.smooths[k]
    intercept = data.prior.intercepts[data.prior.structure.smooths[k][0]]
    weight, linear = steps.function_likelihood(k, p, data, precisions)
    u = draws.uniform(key, (3,))
    rungs = p.roughness[k] * jnp.exp((0.3 + 0.6 * u[0]) * (jnp.arange(_RUNGS) - jnp.floor(u[1] * _RUNGS)))
    done = lax.map(
        lambda variance: banded.eliminate(smooth.gaps, smooth.step_sd * jnp.sqrt(variance), weight, linear),
        rungs,
    )
    log_mass = done.log_mass - smooth.shape * (jnp.log(rungs) + 1 / rungs)
    mean = sd = jnp.zeros(_RUNGS)
    if intercept is not None:
        own, pull = data.prior.coefficients.gaussian(p.hyper)
        sd = (done.level_precision + own[intercept, intercept]) ** -0.5
        mean = (done.level_linear + pull[intercept] - own[intercept] @ p.b) * sd**2
        log_mass += (mean / sd) ** 2 / 2 + jnp.log(sd)
    chosen = (jnp.cumsum(jax.nn.softmax(log_mass))[:-1] < u[2]).sum()
    level = mean[chosen] + sd[chosen] * noise[0]
    p = p._replace(
        roughness=p.roughness.at[k].set(rungs[chosen]),
        b=p.b if intercept is None else p.b.at[intercept].add(level),
    )
    return steps.with_function(k, p, data, jax.tree.map(lambda leaf: leaf[chosen], done), noise[1:], level)


class BlockedGibbs(CollapsedOmegaGibbs):
    """Draws each smooth with its variance and intercept, and Omega with all coefficients and trends.

    Plain Gibbs steps move those slowly. Under the default prior it also moves each end of a smooth together with
    its latent values. A sweep stays linear in rows and knots.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    models = (system,)
    usual_warmup = 500
    usual_draws = 2500
    collapses_indicators = True

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.prepare(kwargs, trends=True)

    def step(self, key: Array, p: Parameters, data: Data, settings: None, adapting: Array) -> Parameters:
        keys = jax.random.split(key, 4 + len(p.functions))
        p = steps.draw_hyper(keys[0], _draw_linear_block(keys[1], p, data), data)
        precisions = steps.row_precisions(p.omega, data)
        ends = np.cumsum([0, *map(len, p.functions)])
        noise = draws.normal(keys[2], (int(ends[-1]),))
        for k in range(len(p.functions)):
            p = _draw_smooth(keys[4 + k], k, p, data, precisions, noise[ends[k] : ends[k + 1]])
        p = bend_tails(jax.random.fold_in(key, len(keys)), p, data)
        return steps.draw_latent(keys[3], p, data, precisions)
