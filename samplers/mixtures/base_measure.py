"""The update of a hierarchical base measure, given the components that are in use."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.selection.components import Base, Components, hyperpriors
from heckzoo.numerics import draws
from heckzoo.samplers.general.random_walk import random_walk

_OVERRELAXATION = -0.9


def _move_slope(key: Array, slope: Array, hyperprior: Any, slopes: Array, precisions: Array) -> Array:
    """Its conditional is normal. Small clusters follow it and so hold it back, which overrelaxation offsets."""
    precision = hyperprior.scale**-2 + precisions.sum()
    mean = (hyperprior.loc / hyperprior.scale**2 + precisions @ slopes) / precision
    noise = np.sqrt(1 - _OVERRELAXATION**2) * draws.normal(key) / jnp.sqrt(precision)
    return mean + _OVERRELAXATION * (slope - mean) + noise


def move_base(key: Array, base: Base, c: Components, used: Array, prior: Any, correlated: bool) -> Base:
    """The components that are not ``used`` are integrated out, so they must be drawn again before they are read."""
    priors = hyperpriors(prior, correlated)
    if not priors:
        return base
    first, second = jax.random.split(key)
    count = used.sum()
    gammas = {  # the shape and rate of each conditional, which its log-uniform prior truncates
        "base_scale": (count * prior.shape, used @ (1 / c.residual)),
        "base_offset_precision": (count / 2, used @ (c.offset**2 / c.residual) / 2),
        "base_mean_precision": (count / 2, used @ (c.mean**2 / c.variance) / 2),
    }
    names = [name for name in gammas if name in priors]
    shape, rate = jnp.array([gammas[name] for name in names]).T
    low, high = jnp.log(jnp.array([(priors[name].low, priors[name].high) for name in names]).T)

    def log_density(logs: Array) -> Array:
        return jnp.where((low < logs) & (logs < high), shape * logs - rate * jnp.exp(logs), -jnp.inf).sum()

    start = jnp.log(jnp.stack([base.sites()[name] for name in names]))
    logs = random_walk(first, log_density, start, 0.7 / jnp.sqrt(shape + 0.25), 6 * len(names))
    sites = dict(zip(names, jnp.exp(logs), strict=True))
    if correlated:
        precisions = used / (prior.tau * c.residual)
        sites["base_slope"] = _move_slope(second, base.slope, priors["base_slope"], c.slope, precisions)
    return Base.of(sites, prior)
