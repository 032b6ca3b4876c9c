"""Coordinates in which the information about a component is nearly diagonal."""

import jax.numpy as jnp
from jax import Array

from heckzoo.models.selection.components import Components


def position(c: Components, center: Array) -> Array:
    """(5, components): the probit index at ``center``, a log variance, a mean, a log variance and atanh(rho)."""
    z = jnp.arcsinh(c.slope * jnp.sqrt(c.variance / c.residual))
    index = (center + c.mean) / jnp.sqrt(c.variance)
    return jnp.stack([index, jnp.log(c.variance), c.outcome_mean, jnp.log(c.outcome_variance), z])


def components(x: Array, center: Array, correlated: bool) -> tuple[Components, Array]:
    """The inverse of ``position``, and the log of its Jacobian over the parts that are free."""
    sd = jnp.exp(x[1] / 2)
    sigma = jnp.exp(x[3] / 2)
    mean = x[0] * sd - center
    slope = sigma * jnp.tanh(x[4]) / sd
    residual = (sigma / jnp.cosh(x[4])) ** 2
    log_jacobian = (jnp.log(residual) + correlated * (x[1] + x[3] / 2)).sum()
    return Components(mean, sd**2, x[2] - slope * mean, slope, residual), log_jacobian
