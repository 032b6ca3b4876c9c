"""Gaussian algebra for a second-order Markov process, in time and memory linear in its knots.

The process starts at zero. Over gap t it has slope s[t] = s[t - 1] + step_sd[t] * innovation[t]. Its
precision matrix has five bands, and with nearly tied knots a Cholesky factor of those bands loses every
digit. So the bands are eliminated in (level, slope) coordinates instead, carrying a determinant along,
which leaves the pivots as sums of positive terms.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from heckzoo.numerics.special import log_positive


def integrate(innovations: Any, gaps: Any, step_sd: Any, xp: Any = jnp) -> Any:
    """The process at every knot, the first included. ``innovations`` may have leading axes."""
    values = xp.cumsum(gaps * xp.cumsum(step_sd * innovations, axis=-1), axis=-1)
    return xp.concatenate([xp.zeros_like(values[..., :1]), values], axis=-1)


class Eliminated(NamedTuple):
    """Given the level g and slope s before it, a gap's slope step is normal with this ``pivot`` as its
    precision and mean (pull - cross * g - curve * s) / pivot.

    As a function of a constant c added to the process, the integral over all innovations is
    exp(log_mass + level_linear * c - level_precision * c^2 / 2).
    """

    pivot: Array
    pull: Array
    cross: Array
    curve: Array
    log_mass: Array
    level_precision: Array
    level_linear: Array


def eliminate(gaps: Any, step_sd: Any, weight: Array, linear: Array) -> Eliminated:
    """Integrate exp(linear @ g - weight @ g^2 / 2) over standard normal innovations, from the last knot."""

    def back(message: Array, item: Array) -> tuple[Array, Array]:
        level, cross, curve, determinant, by_level, by_slope = message
        gap, prior, w, r = item
        level = level + w
        determinant = determinant + w * curve
        by_level = by_level + r
        curve = curve + gap * (2 * cross + gap * level)
        cross = cross + gap * level
        by_slope = by_slope + gap * by_level
        pivot = curve + prior
        keep = prior / pivot
        following = [
            determinant / pivot + level * keep, cross * keep, curve * keep, determinant * keep,
            by_level - cross * by_slope / pivot, by_slope * keep,
        ]  # fmt: skip
        return jnp.stack(following), jnp.stack([pivot, by_slope, cross, curve])

    prior = step_sd**-2
    first, record = lax.scan(
        back, jnp.zeros(6), jnp.column_stack([gaps, prior, weight[1:], linear[1:]]), reverse=True
    )
    pivot, pull, cross, curve = record.T
    log_mass = (log_positive(prior / pivot) + pull**2 / pivot).sum() / 2
    return Eliminated(pivot, pull, cross, curve, log_mass, first[0] + weight[0], first[4] + linear[0])


def substitute(
    done: Eliminated, gaps: Any, step_sd: Any, noise: Array, level: Any = 0.0
) -> tuple[Array, Array]:
    """Innovations drawn from their posterior, by standard normal ``noise``, and the process they make.

    ``level`` is the constant added to the process in the likelihood; the result leaves it out.
    """

    def forward(state: Array, item: Array) -> tuple[Array, Array]:
        value, slope = state
        gap, free, by_value, by_slope = item
        step = free - by_value * value - by_slope * slope
        value += gap * (slope + step)
        return jnp.stack([value, slope + step]), jnp.stack([step, value])

    free = (done.pull - done.cross * level) / done.pivot + noise / jnp.sqrt(done.pivot)
    items = jnp.column_stack([gaps, free, done.cross / done.pivot, done.curve / done.pivot])
    steps, values = lax.scan(forward, jnp.zeros(2), items)[1].T
    return steps / step_sd, jnp.append(0.0, values)
