"""A move for the ends of a smooth whose equation has latent values.

A row far out in x, whose response only bounds its latent value, says little about the function there. Drawn in turn,
the two then follow one another in steps of one error SD, across a range that may be hundreds of them.
"""

import jax
import jax.numpy as jnp
from jax import Array

from heckzoo.models.systems.likelihood import bounds
from heckzoo.numerics import draws
from heckzoo.samplers.systems.steps import Data, Parameters


def _room(j: int, change: Array, p: Parameters, data: Data) -> tuple[Array, Array]:
    """The multiples of ``change``, which is nowhere negative, that keep equation j's latent values in bounds."""
    bounded, lower, upper = bounds(j, data.y, p.log_gaps, data.prior)
    moves = ~jnp.isnan(data.y[:, j]) & (change > 0)
    down = jnp.where(bounded, (lower - p.latent[j]) / change, 0.0)
    up = jnp.where(bounded, (upper - p.latent[j]) / change, 0.0)
    return jnp.where(moves, down, -jnp.inf).max(), jnp.where(moves, up, jnp.inf).min()


def _bend(key: Array, k: int, p: Parameters, data: Data, at_start: bool) -> Parameters:
    """Turn one end of smooth k about a knot, with the errors fixed, so that only the prior and the bounds matter.

    Knots are chosen by how far the prior lets the end swing about them. The function is 0 at its first knot,
    so turning its start moves the intercept.
    """
    first, second = jax.random.split(key)
    smooth = data.prior.smooths[k]
    j = data.prior.structure.smooths[k][0]
    knots = smooth.knots
    swings = jnp.cumsum((smooth.step_sd[1:] * (knots[1:-1] - knots[0 if at_start else -1])) ** 2)
    t = 1 + (swings[:-1] < draws.uniform(first) * swings[-1]).sum()
    hinge = jnp.maximum(knots[t] - knots if at_start else knots - knots[t], 0)
    direction = jnp.zeros_like(smooth.gaps).at[t].set(1).at[0].set(-1 if at_start else 0) / smooth.step_sd
    precision = direction @ direction / p.roughness[k]
    gradient = -direction @ p.innovations[k] / p.roughness[k]
    shift = jnp.zeros_like(p.b)
    if at_start:
        shift = shift.at[data.prior.intercepts[j]].set(hinge[0])
        own, pull = data.prior.coefficients.gaussian(p.hyper)
        precision += shift @ own @ shift
        gradient += shift @ (pull - own @ p.b)
    change = hinge[data.covariates.knots[k]]
    low, high = _room(j, change, p, data)
    size = draws.truncated_normal(second, gradient / precision, precision**-0.5, low, high)
    size = jnp.where(low < high, size, 0.0)
    return p._replace(
        b=p.b + size * shift,
        innovations=(*p.innovations[:k], p.innovations[k] + size * direction, *p.innovations[k + 1 :]),
        functions=(*p.functions[:k], p.functions[k] + size * (hinge - hinge[0]), *p.functions[k + 1 :]),
        latent=p.latent.at[j].add(size * change),
    )


def bend_tails(key: Array, p: Parameters, data: Data) -> Parameters:
    """Both ends of each such smooth. The paper's prior holds a function straight across wide gaps, and needs none."""
    prior = data.prior
    for k, (j, _) in enumerate(prior.structure.smooths):
        if j not in prior.structure.latent or not prior.smooths[k].has_default_prior:
            continue
        first, second = jax.random.split(jax.random.fold_in(key, k))
        p = _bend(first, k, p, data, at_start=False)
        if prior.intercepts[j] is not None:
            p = _bend(second, k, p, data, at_start=True)
    return p
