"""A mixture's weights given its labels, and a Dirichlet process's concentration and order."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.numerics import draws
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures.steps import Mixture, counts


def _draw_concentration(key: Array, current: Array, used: Array, rows: int, shape: float, rate: Any) -> Array:
    """Escobar and West (1995)."""
    keys = jax.random.split(key, 2)
    first, second, fewer = draws.gamma(keys[0], jnp.stack([current + 1, rows + 0.0, shape + used - 1]))
    u = draws.uniform(keys[1], (2,))
    rate -= jnp.log(first / (first + second))
    more = u[0] * (shape + used - 1 + rows * rate) < shape + used - 1
    return (fewer - more * jnp.log(u[1])) / rate


def _reorder(key: Array, m: Mixture, sizes: Array, errors: Any) -> tuple[Mixture, Array]:
    """The concentration and the order given the partition, in a process that is not truncated.

    The order is that of a race, in which a cluster arrives at the rate of its size and empty sticks keep
    arriving at the rate of the concentration. The second result says whether every cluster came within the cap.
    """
    first, second = jax.random.split(key)
    empty = sizes == 0
    concentration = m.concentration
    if errors.learns_concentration:
        concentration = _draw_concentration(
            first, concentration, (~empty).sum(), len(m.labels), *errors.concentration
        )
    waits = -jnp.log(draws.uniform(second, (len(sizes) + 1,)))
    of_empty = jnp.cumsum(jnp.append(empty, True) * waits) / concentration
    times = jnp.where(empty, of_empty[:-1], waits[:-1] / jnp.maximum(sizes, 1))
    return m._replace(concentration=concentration, order=jnp.argsort(times)), times.max() < of_empty[-1]


def _log_truncation(m: Mixture, sizes: Array) -> Array:
    """What the labels' probability gains, because the last stick takes all that is left."""
    last = sizes[m.order[-1]]
    return gammaln(1 + m.concentration + last) - gammaln(1 + last) - gammaln(1 + m.concentration)


def _break_sticks(key: Array, m: Mixture, sizes: Array) -> Mixture:
    """Each break is beta, given the labels and the order."""
    own = sizes[m.order][:-1]
    later = sizes.sum() - jnp.cumsum(own)
    gammas = draws.gamma(key, jnp.stack([1 + own, m.concentration + later]))
    taken, left = jax.nn.log_softmax(jnp.log(gammas), axis=0)
    logs = jnp.append(taken, 0.0) + jnp.append(0.0, jnp.cumsum(left))
    return m._replace(log_weights=m.log_weights.at[m.order].set(logs))


def draw_weights(key: Array, m: Mixture, data: Data) -> Mixture:
    """(4.7) of van Hasselt (2007). A Dirichlet process first moves its concentration and its order.

    The process that is not truncated proposes those, and a Metropolis-Hastings step allows for the cap.
    """
    errors = data.prior.errors
    sizes = counts(m)
    keys = jax.random.split(key, 3)
    if not isinstance(errors, DirichletProcess):
        gammas = draws.gamma(keys[0], errors.concentration + sizes)
        return m._replace(log_weights=jax.nn.log_softmax(jnp.log(gammas)))
    moved, fits = _reorder(keys[0], m, sizes, errors)
    accepted = fits & draws.accepts(keys[1], _log_truncation(moved, sizes) - _log_truncation(m, sizes))
    m = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), moved, m)
    return _break_sticks(keys[2], m, sizes)


def draw_untruncated(key: Array, m: Mixture, data: Data) -> Mixture:
    """For the Polya urn, whose partition is that of a Dirichlet process that is not truncated."""
    first, second = jax.random.split(key)
    sizes = counts(m)
    return _break_sticks(second, _reorder(first, m, sizes, data.prior.errors)[0], sizes)
