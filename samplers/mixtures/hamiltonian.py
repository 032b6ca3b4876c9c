"""A Hamiltonian move of a mixture's weights and components, with labels and latent values summed out.

Given the labels of thousands of rows, the components can hardly move, so Gibbs sweeps change the shape
of the errors very slowly. This move needs no labels. With the coefficients fixed, each row is a point
(index, error), and a few hundred weighted grid points stand in for all of them along the trajectories.
A last Metropolis step on the rows themselves makes it exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.models.selection.mixture import Components, log_base_measure
from heckzoo.numerics import draws
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures.steps import Mixture, label_logs

_BLUR = 0.4  # the SD of the noise on the components' log sizes, which set the masses
_STEP = 0.4
_TRAJECTORIES = 2
# For each coordinate of ``_position``, roughly the information in one row and that in the prior.
_INFORMATION = np.array([[1.0, 1.5], [0.25, 0.5], [0.1, 3.0], [2.5, 1.5], [0.5, 3.0], [0.2, 5.0]])


class _Grid(NamedTuple):
    indices: Array
    errors: Array
    selected: Array  # (errors, indices) weights
    unselected: Array  # (indices,) weights


def _cubic_weights(values: Array, count: int) -> tuple[Array, Array, Array]:
    """Even nodes around the values; and for cubic interpolation, each value's four nodes and their weights."""
    low = values.min()
    step = (values.max() - low) / (count - 3) + 1e-9
    place = (values[:, None] - low) / step + 1
    near = place.astype(int) + jnp.arange(-1, 3)
    d = jnp.abs(place - near)
    weights = (d - 1) * (d - 2) * jnp.where(d < 1, (d + 1) / 2, (3 - d) / 6)
    return low + step * jnp.arange(-1, count - 1), near, weights


def _condensed(index: Array, error: Array, seen: Array) -> _Grid:
    """Points whose weighted sum of a smooth function is nearly that of the rows."""
    count = int(np.clip(2.6 * len(index) ** 0.25, 8, 60))
    # The nodes lie closest together in the middle, so that outliers do not stretch the grid.
    indices, columns, first = _cubic_weights(jnp.arcsinh(index), count)
    errors, rows, second = _cubic_weights(jnp.arcsinh(error * seen / 2), count * 8 // 5)
    cells = rows[..., None] * count + columns[:, None]
    products = second[..., None] * first[:, None]
    return _Grid(
        jnp.sinh(indices).astype(jnp.float32),
        2 * jnp.sinh(errors).astype(jnp.float32),
        jnp.zeros(len(errors) * count).at[cells].add(products * seen[:, None, None]).reshape(-1, count),
        jnp.zeros(count).at[columns].add(first * ~seen[:, None]),
    )


def _rough_log_likelihood(x: Array, grid: _Grid) -> Array:
    """Up to a constant, at the coordinates of ``_position``. Single precision is enough for a stand-in."""
    logs, shift, log_variance, mean, log_outcome_variance, z = (
        x.at[0].set(jax.nn.log_softmax(x[0])).astype(jnp.float32)[..., None]
    )
    index = grid.indices * jnp.exp(-log_variance / 2) + shift
    error = (grid.errors - mean) * jnp.exp(-log_outcome_variance / 2)
    given_error = (index * jnp.cosh(z))[:, None, :] + (error * jnp.sinh(z))[:, :, None]
    selected = jnp.exp(logs - (error**2 + log_outcome_variance) / 2)[:, :, None] * lax.erfc(
        -given_error / 2**0.5
    )
    unselected = jnp.exp(logs) * lax.erfc(index / 2**0.5)
    return (grid.selected * jnp.log(selected.sum(0) + 1e-18)).sum() + grid.unselected @ jnp.log(
        unselected.sum(0) + 1e-18
    )


def _position(c: Components, log_weights: Array, center: Array) -> Array:
    """(6, components) coordinates, in which a component's information is nearly diagonal."""
    z = jnp.arcsinh(c.slope * jnp.sqrt(c.variance / c.residual))
    index = (center + c.mean) / jnp.sqrt(c.variance)
    return jnp.stack(
        [log_weights, index, jnp.log(c.variance), c.outcome_mean, jnp.log(c.outcome_variance), z]
    )


def _mixture(x: Array, center: Array) -> tuple[Components, Array]:
    """The inverse of ``_position``."""
    sd = jnp.exp(x[2] / 2)
    sigma = jnp.exp(x[4] / 2)
    mean = x[1] * sd - center
    slope = sigma * jnp.tanh(x[5]) / sd
    return Components(
        mean, sd**2, x[3] - slope * mean, slope, (sigma / jnp.cosh(x[5])) ** 2
    ), jax.nn.log_softmax(x[0])


def _log_prior_of_weights(logs: Array, errors: Any, concentration: Array) -> Array:
    """The density of the log weights, which stand in stick-breaking order."""
    if not isinstance(errors, DirichletProcess):
        return concentration * logs.sum()
    left = jax.nn.logsumexp(jnp.where(np.tri(len(logs), dtype=bool).T, logs, -jnp.inf), axis=1)
    return (logs - left).sum() + concentration * logs[-1]


def move_components(
    key: Array, m: Mixture, logs: Array, data: Data, correlated: bool
) -> tuple[Mixture, Array]:
    """New weights and components. ``logs`` are the ``label_logs`` at ``m``, and are returned for the result."""
    index = data.w @ m.alpha
    loc = data.x @ m.beta
    rows = len(data.y)
    center = index @ (1.0 - data.selected) / ((1.0 - data.selected).sum() + 1)
    grid = _condensed(index - center, data.y - loc, data.selected)
    free = np.array([1, correlated, correlated, 1, 1, correlated], float)[:, None]
    leaps = int(np.clip(rows**0.5 / 2, 3, 100))  # Gibbs steps, and so leaps, shrink with the root of the rows

    def log_sizes(x: Array) -> Array:
        return jnp.log(rows * jax.nn.softmax(x[0]) + 2)

    def log_density(x: Array, blurred: Array) -> tuple[Array, Array]:
        c, log_weights = _mixture(x, center)
        rough = _rough_log_likelihood(x, grid)
        log_jacobian = jnp.log(c.residual) + correlated * (x[2] + x[4] / 2)
        prior = (log_base_measure(data.prior, correlated, c) + log_jacobian).sum()
        prior += _log_prior_of_weights(log_weights, data.prior.errors, m.concentration)
        return rough + prior - (((blurred - log_sizes(x)) / _BLUR) ** 2).sum() / 2, rough

    def trajectory(x: Array, key: Array) -> tuple[Array, Array]:
        # Masses may not depend on the position, so they depend on a noisy copy, which joins the target.
        keys = jax.random.split(key, 3)
        noise = draws.normal(keys[0], (7, x.shape[1]))
        blurred = log_sizes(x) + _BLUR * noise[6]
        mass = _INFORMATION[:, :1] * jnp.exp(blurred) + _INFORMATION[:, 1:]
        step = free * _STEP * (0.4 + draws.uniform(keys[1])) / jnp.sqrt(mass)

        def leap(carry: tuple[Array, Array], length: Array) -> tuple[tuple[Array, Array], Any]:
            values, gradient = jax.value_and_grad(log_density, has_aux=True)(carry[0], blurred)
            momentum = carry[1] + length[0] * step * gradient
            return (carry[0] + length[1] * step * momentum, momentum), values

        lengths = jnp.array([[0.5, 1], *[[1, 1]] * (leaps - 1), [0.5, 0]])
        (end, momentum), (value, rough) = lax.scan(leap, (x, noise[:6]), lengths)
        accepted = draws.accepts(keys[2], value[-1] - value[0] + (noise[:6] ** 2 - momentum**2).sum() / 2)
        return jnp.where(accepted, end, x), jnp.where(accepted, rough[-1] - rough[0], 0)

    first, second = jax.random.split(key)
    start = _position(m.components.take(m.order), m.log_weights[m.order], center)
    end, rough_gains = lax.scan(trajectory, start, jax.random.split(first, _TRAJECTORIES))
    components, log_weights = _mixture(end[:, jnp.argsort(m.order)], center)
    moved = m._replace(components=components, log_weights=log_weights)
    moved_logs = label_logs(moved, data, index, loc)
    gain = (jax.nn.logsumexp(moved_logs, axis=0) - jax.nn.logsumexp(logs, axis=0)).sum()
    accepted = draws.accepts(second, gain - rough_gains.sum())
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), (moved, moved_logs), (m, logs))
