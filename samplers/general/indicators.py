"""Gibbs updates of inclusion indicators with Gaussian coefficients integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from heckzoo.numerics import draws


class Collapsed(NamedTuple):
    """A Gaussian in the coefficients, and the log of its total mass, for one set of indicators."""

    included: Array
    mean: Array
    covariance: Array
    log_mass: Array


def collapse(included: Array, point: Array, value: Array, gradient: Array, precision: Array) -> Collapsed:
    """Integrate the exponential of a quadratic that has this value, gradient and curvature at ``point``."""
    factor = lax.linalg.cholesky(precision, symmetrize_input=False)
    inverse = solve_triangular(factor, jnp.eye(len(point)), lower=True)
    covariance = inverse.T @ inverse
    step = covariance @ gradient
    return Collapsed(
        included, point + step, covariance, value + step @ gradient / 2 - jnp.log(jnp.diag(factor)).sum()
    )


def sweep_indicators(
    key: Array, state: Collapsed, likelihood: Array, free: Array, spike: Array, slab: Array, log_odds: Array
) -> Collapsed:
    """One Gibbs scan over the ``free`` indicators in random order, which makes it reversible.

    ``spike`` and ``slab`` are prior precisions, and ``likelihood`` is the precision without the prior's. Most
    indicators stay as they are, so each pass finds the next one to flip and makes one rank-one change.
    ``log_mass`` follows the indicators' prior odds too.

    A spike's precision may exceed the likelihood's by more digits than a float has, so nothing is found by
    taking it away from a sum that holds it.
    """
    turn, u = draws.uniform(key, (2, len(free)))
    threshold = jnp.log(u / (1 - u))
    log_ratio = log_odds + jnp.log(slab / spike) / 2

    def flip_next(carry: tuple[Array, Collapsed]) -> tuple[Array, Collapsed]:
        now, (included, mean, covariance, log_mass) = carry
        sign = jnp.where(included, -1.0, 1.0)
        change = sign * (slab - spike)
        # This is 1 + change * variance, since the covariance times the whole precision is the identity.
        inflation = (covariance * likelihood).sum(1) + jnp.where(included, spike, slab) * jnp.diag(covariance)
        gain = sign * log_ratio - (jnp.log(inflation) + change * mean**2 / inflation) / 2
        when = jnp.where(free & (turn > now) & (gain > threshold), turn, 2.0)
        j = jnp.argmin(when)
        flips = when[j] < 2
        shrink = jnp.where(flips, change[j] / inflation[j], 0.0) * covariance[j]
        flipped = flips & (turn == when[j])
        own = covariance[j] / inflation[j]
        updated = covariance - jnp.outer(shrink, covariance[j])
        return when[j], Collapsed(
            included ^ flipped,
            jnp.where(flipped, mean / inflation, mean - shrink * mean[j]),
            jnp.where(flipped[:, None], own, jnp.where(flipped, own[:, None], updated)),
            log_mass + jnp.where(flips, gain[j], 0.0),
        )

    return lax.while_loop(lambda carry: carry[0] < 2, flip_next, (jnp.array(0.0), state))[1]
