"""A cheap stand-in for a mixture's likelihood, as a function of its weights and components.

With the coefficients fixed, each row is a point (index, error), and a few hundred weighted grid points stand
in for all of them. Single precision is enough, since a Metropolis step on the rows themselves follows.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.selection.components import Components


class Grid(NamedTuple):
    """Points whose weighted sum of a smooth function is nearly that of the rows."""

    center: Array  # the unselected rows' mean index
    indices: Array
    errors: Array
    weights: Array  # (errors + 1, indices); the last line is for unselected rows

    def densities(self, c: Components, log_weights: Array) -> Array:
        """(components, errors + 1, indices): each component's term of the likelihood, up to constants."""
        sd = jnp.sqrt(c.variance)
        sigma = jnp.sqrt(c.outcome_variance)
        root = jnp.sqrt(2 * c.residual)
        parts = jnp.stack([log_weights, c.mean, sd, c.outcome_mean, sigma, sigma / root, c.slope * sd / root])
        logs, mean, sd, outcome_mean, sigma, along, across = parts.astype(jnp.float32)[..., None]
        index = (self.indices + mean) / sd
        error = (self.errors - outcome_mean) / sigma
        heights = jnp.hstack([jnp.exp(logs - error**2 / 2) / sigma, jnp.exp(logs)])
        slopes = jnp.hstack([-along * jnp.ones_like(error), jnp.full_like(along, 0.5**0.5)])
        shifts = jnp.hstack([-across * error, jnp.zeros_like(along)])
        return heights[..., None] * lax.erfc(slopes[..., None] * index[:, None] + shifts[..., None])

    def log_likelihood(self, total: Array) -> Array:
        """From the sum of the components' ``densities``."""
        return (self.weights * jnp.log(total + 1e-18)).sum()


def _cubic_weights(values: Array, count: int) -> tuple[Array, Array]:
    """Even nodes around the values, and the (nodes, values) weights of cubic interpolation."""
    low = values.min()
    step = (values.max() - low) / (count - 3) + 1e-6
    places = jnp.arange(-1, count - 1, dtype=jnp.float32)
    d = jnp.minimum(jnp.abs((values - low) / step - places[:, None]), 2)
    return low + step * places, (d - 1) * (d - 2) * jnp.where(d < 1, (d + 1) / 2, (3 - d) / 6)


def condense(index: Array, error: Array, seen: Array) -> Grid:
    """The nodes lie closest together in the middle, so that outliers do not stretch the grid."""
    count = int(np.clip(2.6 * len(index) ** 0.25, 8, 60))
    center = index @ (1.0 - seen) / ((1.0 - seen).sum() + 1)
    indices, of_index = _cubic_weights(jnp.arcsinh((index - center).astype(jnp.float32)), count)
    errors, of_error = _cubic_weights(jnp.arcsinh((error * seen / 2).astype(jnp.float32)), count * 8 // 5)
    weights = jnp.vstack([of_error * seen, ~seen]) @ of_index.T
    return Grid(
        center, center.astype(jnp.float32) + jnp.sinh(indices), 2 * jnp.sinh(errors), weights.astype(float)
    )
