"""Log probabilities of rectangles under a multivariate normal: exact to two dimensions, then GHK."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.stats import qmc

from heckzoo.numerics.special import LOG_2PI, log_ndtr, ndtri_exp

FAR = 1e4  # stands for an infinite bound, whose derivatives would be NaN
GHK_POINTS = 32
_RULE = np.transpose(np.polynomial.legendre.leggauss(28))  # nodes and weights


def _log_difference(larger: Array, smaller: Array) -> Array:
    return larger + jnp.log1p(-jnp.exp(jnp.minimum(smaller - larger, -1e-15)))


@jax.custom_jvp
def log_bivariate(h: Array, k: Array, rho: Array) -> Array:
    """log P(X < h, Y < k) for standard normals with correlation rho, accurate far into the tails.

    The derivative in s = atanh(rho) is exp(-a (1 + e^-2s) - b (1 + e^2s)) / (2 pi cosh s). It is
    integrated from s = 0, or from minus infinity where that would cancel, over the part that matters.
    """
    a, b, end = (h + k) ** 2 / 8 + 1e-200, (h - k) ** 2 / 8 + 1e-200, jnp.arctanh(rho)
    from_below = (end < 0) & (a * jnp.exp(-2 * end) > 1)
    low, high = (
        jnp.where(from_below, -50.0, jnp.minimum(end, 0)),
        jnp.where(from_below, end, jnp.maximum(end, 0)),
    )
    peak = jnp.exp(2 * jnp.clip((jnp.log(a) - jnp.log(b)) / 4, low, high))
    least = a / peak + b * peak
    root = least + 26 + jnp.sqrt(jnp.maximum((least + 26) ** 2 - 4 * a * b, 0))
    low, high = jnp.maximum(low, jnp.log(2 * a / root) / 2), jnp.minimum(high, jnp.log(root / (2 * b)) / 2)
    half = jnp.maximum(high - low, 0) / 2

    def add_node(total: Array, node: Array) -> tuple[Array, None]:
        """One node at a time, so that temporaries are no larger than the rows."""
        t = jnp.exp(low + half * (node[0] + 1))
        height = jnp.exp(jnp.minimum(least - a / (t * t) - b * t * t, 0))
        return total + node[1] * height * t / (1 + t * t), None

    area = lax.scan(add_node, jnp.zeros_like(half), jnp.asarray(_RULE))[0]
    integral = jnp.log(half * area / np.pi) - least - a - b

    smaller, larger = jnp.minimum(h, k), jnp.maximum(h, k)
    first, second = log_ndtr(jnp.stack([smaller, jnp.where(from_below, -larger, larger)]))
    start = jnp.where(
        from_below, jnp.where(h + k > 0, _log_difference(first, second), -jnp.inf), first + second
    )
    return jnp.where(
        (end < 0) & ~from_below, _log_difference(start, integral), jnp.logaddexp(start, integral)
    )


@log_bivariate.defjvp
def _log_bivariate_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    h, k, rho = primals
    value, sd = log_bivariate(h, k, rho), jnp.sqrt(1 - rho**2)
    own, other = jnp.stack([h, k]), jnp.stack([k - rho * h, h - rho * k]) / sd
    by_bound = jnp.exp(log_ndtr(other) - (own**2 + LOG_2PI) / 2 - value)
    by_rho = jnp.exp(-(h**2 + other[0] ** 2) / 2 - LOG_2PI - value) / sd
    return value, by_bound[0] * tangents[0] + by_bound[1] * tangents[1] + by_rho * tangents[2]


@cache
def _sobol(dimensions: int) -> np.ndarray:
    return qmc.Sobol(dimensions, scramble=False).random(GHK_POINTS).T


def _ghk(lower: Array | None, upper: Array, factor: Array) -> Array:
    """Each row shifts the same Sobol points by its own fixed amount, so that errors cancel across rows."""
    if upper.dtype != jnp.float64:
        raise RuntimeError("this likelihood needs float64: call numpyro.enable_x64() first")
    size, rows = upper.shape
    strides = np.sqrt(
        np.array([n for n in range(2, 20 * size) if all(n % d for d in range(2, n))][: size - 1])
    )
    shifted = (_sobol(size - 1)[..., None] + (strides[:, None] * jnp.arange(1, rows + 1))[:, None] % 1) % 1
    u = jnp.clip(jnp.abs(2 * shifted - 1), 1e-9, 1 - 1e-9)
    total = jnp.zeros(rows)
    drawn: list[Array] = []
    for j in range(size):
        mean = sum(factor[j, i] * value for i, value in enumerate(drawn))
        top = log_ndtr((upper[j] - mean) / factor[j, j])
        if lower is None:
            total, share = total + top, jnp.zeros(())
        else:
            bottom = log_ndtr((lower[j] - mean) / factor[j, j])
            total, share = total + _log_difference(top, bottom), jnp.exp(bottom - top)
        if j < size - 1:
            drawn.append(ndtri_exp(top + jnp.log(u[j] + (1 - u[j]) * share)))
    return jax.nn.logsumexp(total, axis=0) - np.log(GHK_POINTS)


def log_interval(lower: Array, upper: Array) -> Array:
    """log P(lower < X < upper) for a standard normal."""
    mirror = lower > -upper
    return _log_difference(
        *log_ndtr(jnp.stack([jnp.where(mirror, -lower, upper), jnp.where(mirror, -upper, lower)]))
    )


def log_rectangle(lower: Array, upper: Array, factor: Array, two_sided: bool) -> Array:
    """log P(lower < X < upper) by row, for centred X with this Cholesky ``factor`` of its covariance.

    Bounds are (dimensions, rows) and ``factor`` is (dimensions, dimensions, rows). Unless ``two_sided``,
    one bound of each pair is ``FAR``.
    """
    mirror = lower > -upper  # work in the left tail
    lower, upper = jnp.where(mirror, -upper, lower), jnp.where(mirror, -lower, upper)
    sign = jnp.where(mirror, -1.0, 1.0)
    factor = factor * sign * sign[:, None]
    if len(upper) > 2:
        return _ghk(lower if two_sided else None, upper, factor)
    sd = jnp.sqrt((factor**2).sum(1))
    lower, upper = lower / sd, upper / sd
    if len(upper) == 1:
        return log_interval(lower[0], upper[0]) if two_sided else log_ndtr(upper[0])
    rho = factor[1, 0] / sd[1]
    if not two_sided:
        return log_bivariate(upper[0], upper[1], rho)
    lower = jnp.maximum(lower, jnp.minimum(upper, 0) - 30)
    h, k = (
        jnp.stack([upper[0], lower[0], upper[0], lower[0]]),
        jnp.stack([upper[1], lower[1], lower[1], upper[1]]),
    )
    corners = log_bivariate(h, k, jnp.broadcast_to(rho, h.shape))
    return _log_difference(jnp.logaddexp(*corners[:2]), jnp.logaddexp(*corners[2:]))
