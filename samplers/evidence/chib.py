"""Chib's (1995) marginal likelihood for systems, as in section 4 of Chib, Greenberg and Jeliazkov (2009).

The posterior ordinate at a point is a product over blocks: Omega with every tau^2, the coefficients,
then each function. Each factor is the mean of a full conditional over a run that fixes the blocks
before it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import InverseGamma

from heckzoo.models.systems.functions import system
from heckzoo.numerics import banded, draws
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.driver import map_draws, pool_chains, run_chains
from heckzoo.samplers.evidence.bridge import MarginalLikelihood, variance_of_mean
from heckzoo.samplers.kernel import Arguments, Sites, Tuning
from heckzoo.samplers.systems import steps
from heckzoo.samplers.systems.gibbs import CollapsedOmegaGibbs
from heckzoo.samplers.systems.omega_steps import draw_omega, is_conjugate, log_conditional
from heckzoo.samplers.systems.steps import Data, Parameters


class _Reduced(NamedTuple):
    block: Any  # those before it are fixed
    point: Sites


def refusal(kwargs: Arguments) -> str | None:
    """Why Chib's method does not apply, if it does not."""
    prior = kwargs["prior"]
    structure = kwargs["prior"].structure
    if not prior.coefficients.is_fixed:
        return "the coefficient prior is not one normal distribution"
    if (
        len(structure.units) > 1
        or max(structure.categories) > 2
        or not is_conjugate(prior.omega, structure.patterns(structure.selectors)[0])
    ):
        return "this system's sampler has Metropolis-Hastings steps"
    return None


def _log_normal(point: Array, precision: Array, linear: Array) -> Array:
    factor = jnp.linalg.cholesky(precision)
    white = factor.T @ point - solve_triangular(factor, linear, lower=True)
    return jnp.log(jnp.diag(factor)).sum() - white @ white / 2


def _ordinate_of_variances(p: Parameters, star: Parameters, data: Data) -> Array:
    scatter = steps.scatter(p.errors, data)
    empty = scatter._replace(rows=0 * scatter.rows, cross=0 * scatter.cross)
    value = log_conditional(star.omega, data.prior.omega, scatter) - log_conditional(
        star.omega, data.prior.omega, empty
    )
    if not p.functions:
        return value
    shapes = jnp.array([smooth.shape for smooth in data.prior.smooths])
    given = InverseGamma(*steps.roughness_conditional(p, data))
    prior = InverseGamma(shapes, shapes)
    return value + (given.log_prob(star.roughness) - prior.log_prob(star.roughness)).sum()


class _ReducedRun(CollapsedOmegaGibbs):
    """Algorithm 1 with some blocks fixed. It records the next block's log conditional over its log prior."""

    def begin(self, key: Array, z: Sites, data: Data, settings: Any) -> Any:
        return (
            super().begin(key, z, data, None),
            steps.from_sites(settings.point, data, {}),
            jnp.zeros(()),
        )

    def step(self, key: Array, carry: Any, data: Data, settings: Any, adapting: Array) -> Any:
        p, star, _ = carry
        keys = jax.random.split(key, 4 + len(carry[0].functions))

        def unless_fixed(block: int, new: Parameters, old: Parameters) -> Parameters:
            return jax.tree.map(lambda a, b: jnp.where(block < settings.block, b, a), new, old)

        ordinates = [_ordinate_of_variances(p, star, data)]
        omega = draw_omega(keys[0], p.omega, data.prior.omega, steps.scatter(p.errors, data))
        p = unless_fixed(0, steps.draw_roughness(keys[1], p._replace(omega=omega), data), p)
        prior = _log_normal(star.b, *data.prior.coefficients.gaussian({}))
        ordinates.append(_log_normal(star.b - p.b, *steps.coefficient_conditional(p, data)) - prior)
        p = unless_fixed(1, steps.draw_coefficients(keys[2], p, data), p)
        precisions = steps.row_precisions(p.omega, data)
        for k, smooth in enumerate(data.prior.smooths):
            weight, linear = steps.function_likelihood(k, p, data, precisions)
            done = banded.eliminate(smooth.gaps, smooth.step_sd * jnp.sqrt(p.roughness[k]), weight, linear)
            ordinates.append(star.functions[k] @ (linear - weight * star.functions[k] / 2) - done.log_mass)
            noise = draws.normal(keys[4 + k], smooth.gaps.shape)
            p = unless_fixed(2 + k, steps.with_function(k, p, data, done, noise), p)
        return steps.draw_latent(keys[3], p, data, precisions), star, jnp.stack(ordinates)[settings.block]

    def sites(self, carry: Any, data: Data) -> Sites:
        return steps.to_sites(carry[0], data)

    def statistics(self, carry: Any) -> Sites:
        return {"ordinate": carry[2]}


def chib(kwargs: Arguments, sites: Sites, seed: int) -> MarginalLikelihood:
    """At the posterior mean. The first two runs are as long as the fit, and the steadier rest a quarter."""
    chains, length = sites["standardized"].shape[:2]
    point = {name: values.mean(0) for name, values in pool_chains(sites).items()}
    blocks = [
        ("omega_factor", "roughness"),
        ("standardized",),
        *((f"innovations_{k}",) for k in range(len(kwargs["prior"].smooths))),
    ]
    starts = {name: sites[name][:, -1] for block in blocks for name in block if name in sites}
    value = map_draws(Pointwise(system), {name: point[name][None] for name in starts}, kwargs, size=1).sum()
    variance = 0.0
    for block, names in enumerate(blocks):
        tuning = Tuning(starts, _Reduced(np.array(block), {name: point[name] for name in starts}))
        count = max(length, 2000) // (1 if block < 2 else 4)
        logs = run_chains(
            _ReducedRun(system), kwargs, tuning, chains=chains, warmup=200, draws=count, seed=seed + 1 + block
        ).statistics["ordinate"]
        ordinates = np.exp(logs - logs.max())
        value -= logs.max() + np.log(ordinates.mean())
        variance += variance_of_mean(ordinates) / ordinates.mean() ** 2
        starts = starts | {name: np.tile(point[name], (chains, 1)) for name in names if name in starts}
    return MarginalLikelihood(float(value), float(np.sqrt(variance)))
