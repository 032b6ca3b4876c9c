"""Gamma and negative binomial variables as normal scores, with derivatives in every parameter.

A tail of the gamma or beta distribution is the integral of a log-concave density, in the log or the logit. The smaller
one is taken by Gauss-Legendre quadrature over the stretch in which that density falls by ``_DEPTH``. So it keeps about
nine digits however small it is, and takes the same time for any shape.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import softplus
from scipy import special

from heckzoo.numerics.orthant import BLOCK, FAR
from heckzoo.numerics.rows import where_needed
from heckzoo.numerics.special import LOG_2PI, log_factorial, log_ndtr, ndtri_exp, quick_log

_NODES, _WEIGHTS = special.roots_sh_legendre(24)
_DEPTH = 24.0
_BEND = 3.0  # past this distance the nodes spread out, since a small shape has a long, straight tail
_MOST_STEPS = 100
# A smaller alpha counts as this one. The counts are then Poisson, and rounding would swamp the log factorials.
_LEAST_LOG_ALPHA = -18.0


def _log_area(fall: Callable[..., Array], slope: Array, curvature: Array, *rows: Array) -> Array:
    """The integral of exp(-fall(t, *rows)) over t > 0. ``fall`` is convex, and has these derivatives at 0."""
    slope, curvature, *fixed = lax.stop_gradient((slope, curvature, *rows))

    def towards_depth(_: int, end: Array) -> Array:
        """Newton's method on the logs of both."""
        height, rise = jax.jvp(lambda t: fall(t, *fixed), (end,), (end,))
        return end * jnp.exp(quick_log(_DEPTH / height) * height / rise)

    start = 2 * _DEPTH / (slope + jnp.sqrt(slope**2 + 2 * _DEPTH * curvature))
    end = lax.fori_loop(0, 4, towards_depth, jnp.minimum(start, 12.0))
    width = quick_log(1 + end / _BEND)
    stretch = jnp.exp(width[..., None, :] * _NODES[:, None])
    heights = jnp.exp(-fall(_BEND * (stretch - 1), *(row[..., None, :] for row in rows))) * stretch
    return quick_log(_BEND * width * (_WEIGHTS @ heights))


def _gamma_fall(t: Array, x: Array, shape: Array, side: Array) -> Array:
    return x * (jnp.exp(side * t) - 1) - side * shape * t


def gamma_score(log_x: Array, shape: Array) -> Array:
    """By row, the normal quantile at which a gamma variable of scale 1 has this log."""
    x, shape = jnp.broadcast_arrays(jnp.exp(jnp.minimum(log_x, 25.0)), shape)
    side = jnp.where(x > shape, 1.0, -1.0)
    log_area = _log_area(_gamma_fall, jnp.abs(x - shape), x, x, shape, side)
    return -side * ndtri_exp(shape * log_x - x - log_factorial(shape - 1) + log_area)


def gamma_at_score(score: Array, shape: Array) -> Array:
    """The inverse of ``gamma_score``, which is convex. So Newton's method closes in from a start above."""

    def step(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        log_x, _, count = state
        here = gamma_score(log_x, shape)
        log_slope = shape * log_x - jnp.exp(log_x) - log_factorial(shape - 1) + (here**2 + LOG_2PI) / 2
        return log_x - (here - score) * jnp.exp(-log_slope), (jnp.abs(here - score) > 1e-4).any(), count + 1

    above = jnp.maximum(score, 0)
    start = jnp.log(shape + above * jnp.sqrt(shape) + above**2 / 2)
    return lax.while_loop(
        lambda state: state[1] & (state[2] < _MOST_STEPS), step, (start, jnp.array(True), 0)
    )[0]


def negbin_log_mass(count: Array, log_mean: Array, log_alpha: Array) -> Array:
    log_alpha = jnp.maximum(log_alpha, _LEAST_LOG_ALPHA)
    size = jnp.exp(-log_alpha)
    choices = log_factorial(count + size - 1) - log_factorial(size - 1) - log_factorial(count)
    return choices + count * (log_mean + log_alpha) - (count + size) * softplus(log_mean + log_alpha)


def _beta_fall(t: Array, a: Array, b: Array, p: Array, q: Array) -> Array:
    return a * t + (a + b) * quick_log(q + p * jnp.exp(-t))


def negbin_scores(count: Array, log_mean: Array, log_alpha: Array) -> tuple[Array, Array]:
    """By row, the normal quantiles between which the variable has this count.

    The tail beyond the count is that of a beta variable below p, and the count's own mass gives the other end.
    """
    count, log_mean, log_alpha = jnp.broadcast_arrays(
        count, log_mean, jnp.maximum(log_alpha, _LEAST_LOG_ALPHA)
    )
    size = jnp.exp(-log_alpha)
    is_high = quick_log(count + 0.5) > log_mean
    logit = jnp.where(is_high, 1.0, -1.0) * (log_mean + log_alpha)
    log_p = -softplus(-logit)
    p, q = jnp.exp(log_p), jnp.exp(log_p - logit)
    below = jnp.maximum(count, 1.0)  # a count of zero has no lower end
    a, b = jnp.where(is_high, count + 1, size), jnp.where(is_high, size, below)
    ratio = _log_area(_beta_fall, jnp.abs(a * q - b * p), (a + b) * p * q, a, b, p, q)
    ratio += quick_log(jnp.where(is_high, size + count, below)) + jnp.where(is_high, log_p, 0.0)
    log_mass = negbin_log_mass(count, log_mean, log_alpha)
    is_zero = count == 0
    outer = ndtri_exp(jnp.where(is_zero & ~is_high, -1.0, log_mass + ratio))
    inner = log_mass + jnp.where(is_zero, 0.0, softplus(ratio))
    inner = ndtri_exp(jnp.where(is_zero & is_high, -1.0, inner))
    return jnp.where(is_zero, -FAR, jnp.where(is_high, -inner, outer)), jnp.where(is_high, -outer, inner)


def _bisected(score: Array, log_mean: Array, log_alpha: Array) -> Array:
    """``negbin_at_score``, by doubling and then halving."""

    def is_open(state: tuple[Array, Array, int]) -> Array:
        return (state[1] - state[0] > 1 + 1e-12 * state[0]).any() & (state[2] < _MOST_STEPS)

    def narrow(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        short, enough, steps = state
        middle = jnp.where(jnp.isinf(enough), 2 * short + 2 + jnp.exp(log_mean), (short + enough) / 2)
        middle = jnp.ceil(middle)
        is_enough = negbin_scores(middle, log_mean, log_alpha)[1] >= score
        return jnp.where(is_enough, short, middle), jnp.where(is_enough, middle, enough), steps + 1

    return lax.while_loop(is_open, narrow, (jnp.full_like(score, -1), jnp.full_like(score, np.inf), 0))[1]


def negbin_at_score(score: Array, log_mean: Array, log_alpha: Array) -> Array:
    """By row, the count between whose scores this one lies. Small ones are found by adding up their masses."""
    score, log_mean, log_alpha = rows = jnp.broadcast_arrays(score, log_mean, log_alpha)
    size, ratio = jnp.exp(-log_alpha), jax.nn.sigmoid(log_mean + log_alpha)

    def add(state: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
        count, mass, short, k = state
        mass *= ratio * (size + k) / (k + 1)
        return count + (short > 0), mass, short - mass, k + 1

    first = jnp.exp(-size * softplus(log_mean + log_alpha))
    start = (jnp.zeros_like(score), first, jnp.exp(log_ndtr(score)) - first, 0)
    count, _, short, _ = lax.while_loop(
        lambda state: (state[2] > 0).any() & (state[3] < _MOST_STEPS), add, start
    )
    is_far = (short > 0) | (score > 6)
    return jnp.where(is_far, where_needed(_bisected, min(BLOCK, len(score)), is_far, (), tuple(rows)), count)
