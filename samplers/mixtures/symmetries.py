"""Moves along the directions that a mixture's likelihood cannot see, which Gibbs steps cross very slowly."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.selection.components import Components, log_base_measure
from heckzoo.samplers.general.random_walk import random_walk
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures.steps import Mixture, counts

Moved = tuple[Array, Components, Array]  # the coefficients, the components, and the map's log Jacobian


def _shifted(t: Array, m: Mixture, data: Data, used: Array) -> Moved:
    c = m.components
    b = jnp.concatenate([m.alpha, m.beta]).at[jnp.array(data.prior.intercepts)].add(t)
    return b, c._replace(mean=c.mean - t[0], offset=c.offset - t[1] + c.slope * t[0]), jnp.zeros(())


def _rescaled(t: Array, m: Mixture, data: Data, used: Array) -> Moved:
    g = jnp.exp(t[0])
    c = m.components
    scaled = c._replace(mean=g * c.mean, variance=g * g * c.variance, slope=c.slope / g)
    return jnp.concatenate([g * m.alpha, m.beta]), scaled, (len(m.alpha) + 2 * used.sum()) * t[0]


def _move(
    key: Array, m: Mixture, data: Data, correlated: bool, transform: Callable[..., Moved], free: np.ndarray
) -> Mixture:
    """Metropolis steps along a group of maps, on the prior alone. Empty components stay as they are."""
    used = counts(m) > 0

    def log_density(t: Array) -> Array:
        b, c, log_jacobian = transform(t, m, data, used)
        base = log_base_measure(data.prior, m.base, correlated, c)
        return used @ base + data.prior.coefficients.log_conditional(m.hyper, b) + log_jacobian

    t = random_walk(key, log_density, jnp.zeros(len(free)), jnp.asarray(0.1 * free), 4)
    b, c, _ = transform(t, m, data, used)
    components = jax.tree.map(lambda new, old: jnp.where(used, new, old), c, m.components)
    return m._replace(alpha=b[: len(m.alpha)], beta=b[len(m.alpha) :], components=components)


def shift(key: Array, m: Mixture, data: Data, correlated: bool) -> Mixture:
    """Each intercept against the components' means."""
    return _move(key, m, data, correlated, _shifted, np.array([correlated, True]))


def rescale(key: Array, m: Mixture, data: Data, correlated: bool) -> Mixture:
    """The selection coefficients with their error."""
    return _move(key, m, data, correlated, _rescaled, np.array([True])) if correlated else m
