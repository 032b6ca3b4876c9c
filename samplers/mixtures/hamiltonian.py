"""A Hamiltonian move of a mixture's weights and components, with labels and latent values summed out.

Given the labels of thousands of rows, the components can hardly move, so Gibbs sweeps change the shape
of the errors very slowly. This move needs no labels.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.selection.components import Base, log_base_measure
from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.numerics import draws
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures import coordinates
from heckzoo.samplers.mixtures.steps import Mixture, log_tails
from heckzoo.samplers.mixtures.surrogate import Grid

_BLUR = 0.4  # the SD of the noise on the components' log sizes, which set the masses
_STEP = 0.4
_STICKS = 6  # of a Dirichlet process that move; the later ones hold little weight


def _information(base: Base, prior: Any) -> tuple[Array, Array]:
    """Roughly that in one row and that in the prior, for a log weight and each coordinate of a component."""
    precision = 0.6 * prior.shape / base.scale
    in_row = jnp.array([1.0, 0.25, 0.1, precision, 0.5, 0.2])
    of_offset = (0.25 + 2 * base.offset_precision) * precision
    of_slope = 1 + prior.free_shape / (prior.tau * prior.free_scale)
    in_prior = jnp.array([1.5, 0.25 + base.mean_precision, 1 + prior.free_shape, of_offset, 3, of_slope])
    return in_row[:, None], in_prior[:, None]


def _log_prior_of_weights(logs: Array, log_rest: Array, m: Mixture, errors: Any) -> Array:
    """The density of the first log weights in stick-breaking order, given the log of all the others' sum."""
    if not isinstance(errors, DirichletProcess):
        return m.concentration * logs.sum()
    sticks = (logs - log_tails(jnp.append(logs, log_rest))[:-1]).sum()
    return sticks + (len(logs) == len(m.order)) * m.concentration * logs[-1]


def move(key: Array, m: Mixture, *, grid: Grid, data: Data, correlated: bool) -> tuple[Mixture, Array]:
    """One trajectory on the surrogate posterior, and what it adds to the surrogate log-likelihood."""
    errors = data.prior.errors
    rows = len(data.y)
    count = _STICKS if isinstance(errors, DirichletProcess) else len(m.order)
    moving = m.order[:count]
    resting = m.order[count:]
    share = jax.nn.logsumexp(m.log_weights[moving])
    log_rest = jax.nn.logsumexp(m.log_weights[resting])
    rest = grid.densities(m.components.take(resting), m.log_weights[resting]).sum(0)
    free = np.array([1, correlated, correlated, 1, 1, correlated], float)[:, None]
    leaps = int(np.clip(rows**0.5 / 2, 3, 100))  # Gibbs steps, and so leaps, shrink with the root of the rows

    def log_weights(x: Array) -> Array:
        return share + jax.nn.log_softmax(x[0])

    def log_sizes(x: Array) -> Array:
        return jnp.log(rows * jnp.exp(log_weights(x)) + 2)

    # Masses may not depend on the position, so they depend on a noisy copy, which joins the target.
    keys = jax.random.split(key, 3)
    start = jnp.vstack([m.log_weights[moving], coordinates.position(m.components.take(moving), grid.center)])
    noise = draws.normal(keys[0], (7, len(moving)))
    blurred = log_sizes(start) + _BLUR * noise[6]
    in_row, in_prior = _information(m.base, data.prior)
    step = free * _STEP * (0.4 + draws.uniform(keys[1])) / jnp.sqrt(in_row * jnp.exp(blurred) + in_prior)

    def log_density(x: Array) -> tuple[Array, Array]:
        c, log_jacobian = coordinates.components(x[1:], grid.center, correlated)
        rough = grid.log_likelihood(rest + grid.densities(c, log_weights(x)).sum(0))
        prior = log_base_measure(data.prior, m.base, correlated, c).sum() + log_jacobian
        prior += _log_prior_of_weights(log_weights(x), log_rest, m, errors)
        return rough + prior - (((blurred - log_sizes(x)) / _BLUR) ** 2).sum() / 2, rough

    def leap(carry: tuple[Array, Array], length: Array) -> tuple[tuple[Array, Array], Any]:
        values, gradient = jax.value_and_grad(log_density, has_aux=True)(carry[0])
        momentum = carry[1] + length[0] * step * gradient
        return (carry[0] + length[1] * step * momentum, momentum), values

    lengths = jnp.array([[0.5, 1], *[[1, 1]] * (leaps - 1), [0.5, 0]])
    (end, momentum), (value, rough) = lax.scan(leap, (start, noise[:6]), lengths)
    accepted = draws.accepts(keys[2], value[-1] - value[0] + (noise[:6] ** 2 - momentum**2).sum() / 2)
    end = jnp.where(accepted, end, start)
    moved = coordinates.components(end[1:], grid.center, correlated)[0]
    return m._replace(
        components=jax.tree.map(lambda old, new: old.at[moving].set(new), m.components, moved),
        log_weights=m.log_weights.at[moving].set(log_weights(end)),
    ), jnp.where(accepted, rough[-1] - rough[0], 0)
