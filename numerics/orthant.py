"""Log probabilities of rectangles under a multivariate normal: exact to two dimensions, then GHK."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from heckzoo.numerics.rows import where_needed
from heckzoo.numerics.special import LOG_2PI, log_ndtr, ndtri_exp, quick_exp, quick_log, scaled_ndtr

FAR = 1e4  # stands for an infinite bound, whose derivatives would be NaN
GHK_POINTS = 32
_RULE = np.transpose(np.polynomial.legendre.leggauss(28))[14:]  # the positive nodes, and their weights
BLOCK = 64  # rows at a time, so that the temporaries of a quadrature stay in the processor's cache
_SIMULATED_BLOCK = 1024  # the same for GHK, on many rows
_UNBLOCKED = 4096  # rows, up to which it is quicker to simulate all at once


def log_difference(larger: Array, smaller: Array) -> Array:
    return larger + quick_log(1 - jnp.exp(jnp.minimum(smaller - larger, -1e-15)))


def _along_correlations(a: Array, b: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The integral of exp(-a (1 + 1/t^2) - b (1 + t^2)) / (pi (1 + t^2)) from low to high, as m exp(-q).

    Gauss-Legendre in log t, over the part where the exponent is within 26 of its peak.
    """
    peak = jnp.clip(jnp.sqrt(a / b), low**2, high**2)
    least = a / peak + b * peak
    root = least + 26 + jnp.sqrt(jnp.maximum((least + 26) ** 2 - 4 * a * b, 0))
    low = jnp.maximum(low, jnp.sqrt(2 * a / root))
    high = jnp.minimum(high, jnp.sqrt(root / (2 * b)))
    half = quick_log(jnp.maximum(high / low, 1)) / 2
    square = low * high

    falling = a / square
    rising = b * square

    def add_nodes(total: Array, node: Array) -> tuple[Array, None]:
        """The nodes at t = sqrt(square) times and over ``stretch``, which share an exponential."""
        stretch = quick_exp(node[0] * half)
        wide = stretch**2
        narrow = 1 / wide
        right = quick_exp(jnp.minimum(least - falling * narrow - rising * wide, 0))
        left = quick_exp(jnp.minimum(least - falling * wide - rising * narrow, 0))
        heights = right / (1 + square * wide) + left / (wide + square)
        return total + node[1] * stretch * heights, None

    area = lax.scan(add_nodes, jnp.zeros_like(half), jnp.asarray(_RULE, half.dtype))[0]
    return half * jnp.sqrt(square) * area / np.pi, least + a + b


@jax.custom_jvp
def log_bivariate(h: Array, k: Array, rho: Array) -> Array:
    """log P(X < h, Y < k) for standard normals with correlation rho, accurate far into the tails.

    Its derivative in t = exp(atanh(rho)) is integrated from rho = 0, or from -1 where that would cancel.
    """
    a = (h + k) ** 2 / 8 + 1e-30
    b = (h - k) ** 2 / 8 + 1e-30
    end = jnp.sqrt((1 + rho) / (1 - rho))
    from_below = (rho < 0) & (a > end**2)
    low = jnp.where(from_below, 0, jnp.minimum(end, 1))
    high = jnp.where(from_below, end, jnp.maximum(end, 1))
    integral, integral_exponent = _along_correlations(a, b, low, high)

    larger = jnp.maximum(h, k)
    first, first_exponent = scaled_ndtr(jnp.minimum(h, k))
    second, second_exponent = scaled_ndtr(jnp.where(from_below, -larger, larger))
    between = first - second * jnp.exp(jnp.minimum(first_exponent - second_exponent, 0))
    start = jnp.where(from_below, jnp.maximum(between, 1e-15 * first), first * second)
    start_exponent = first_exponent + jnp.where(from_below, jnp.where(h + k > 0, 0, jnp.inf), second_exponent)

    exponent = jnp.minimum(start_exponent, integral_exponent)
    start *= jnp.exp(exponent - start_exponent)
    integral *= jnp.exp(exponent - integral_exponent)
    total = jnp.where((rho < 0) & ~from_below, jnp.maximum(start - integral, 1e-15 * start), start + integral)
    return quick_log(total) - exponent


@log_bivariate.defjvp
def _log_bivariate_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    h, k, rho = primals
    value = log_bivariate(h, k, rho)
    sd = jnp.sqrt(1 - rho**2)

    def by_bound(own: Array, other: Array) -> Array:
        rest, exponent = scaled_ndtr((other - rho * own) / sd)
        return rest * jnp.exp(-exponent - (own**2 + LOG_2PI) / 2 - value)

    by_rho = jnp.exp(-(h**2 + ((k - rho * h) / sd) ** 2) / 2 - LOG_2PI - value) / sd
    return value, by_bound(h, k) * tangents[0] + by_bound(k, h) * tangents[1] + by_rho * tangents[2]


def log_interval(lower: Array, upper: Array) -> Array:
    """log P(lower < X < upper) for a standard normal."""
    return log_difference(log_ndtr(jnp.minimum(upper, -lower)), log_ndtr(jnp.minimum(lower, -upper)))


def log_pair(intervals: int, lower: Array, upper: Array, rho: Array) -> Array:
    """A standard bivariate normal's rectangle, in which only the first ``intervals`` sides have two ends.

    Each axis is turned so that the mass thins out below the rectangle, or its corners would cancel.
    """
    first = jnp.clip(rho * jnp.clip(0, lower[1], upper[1]), lower[0], upper[0])
    mode = jnp.stack([first, jnp.clip(rho * first, lower[1], upper[1])])
    mirror = (lower + upper) / 2 > rho * mode[::-1]
    lower, upper = jnp.where(mirror, -upper, lower), jnp.where(mirror, -lower, upper)
    rho = jnp.where(mirror[0] == mirror[1], rho, -rho)
    if not intervals:
        return log_bivariate(upper[0], upper[1], rho)
    lower = jnp.maximum(lower, jnp.minimum(upper, -jnp.abs(mode).max(0)) - 30)
    h = jnp.stack([upper[0], lower[0], lower[0], upper[0]][: 2 * intervals])
    k = jnp.stack([upper[1], upper[1], lower[1], lower[1]][: 2 * intervals])
    corners = log_bivariate(h, k, jnp.broadcast_to(rho, h.shape))
    if intervals == 1:
        return log_difference(corners[0], corners[1])
    return log_difference(jnp.logaddexp(*corners[::2]), jnp.logaddexp(*corners[1::2]))


@cache
def _sobol(count: int, dimensions: int) -> np.ndarray:
    return scipy.stats.qmc.Sobol(dimensions, scramble=False).random(count)


def shifted_points(shifts: Any, count: int) -> Any:
    """From (rows, dimensions) to (rows, count, dimensions): Sobol points, shifted modulo 1 and then folded.

    Each point is uniform if its row's shift is, and then GHK is unbiased. It runs in NumPy or in JAX.
    """
    return abs(2 * ((_sobol(count, shifts.shape[1]) + shifts[:, None]) % 1) - 1)


def fixed_shifts(rows: int, dimensions: int, xp: Any = jnp) -> Any:
    """Each row has its own, so that errors cancel across rows."""
    primes = [n for n in range(2, 20 * dimensions) if all(n % d for d in range(2, n))]
    return np.sqrt(primes[:dimensions]) * xp.arange(1, rows + 1)[:, None] % 1


def fixed_points(rows: int, dimensions: int, count: int = GHK_POINTS, xp: Any = jnp) -> Any:
    return shifted_points(fixed_shifts(rows, dimensions, xp), count)


def _ghk(two_sided: bool, lower: Array, upper: Array, factor: Array, points: Array) -> Array:
    """``points`` are uniforms of shape (dimensions - 1, count, rows)."""
    size, rows = upper.shape
    mirror = lower > -upper  # work in the left tail
    lower, upper = jnp.where(mirror, -upper, lower), jnp.where(mirror, -lower, upper)
    factor = jnp.where(mirror == mirror[:, None], factor, -factor)
    u = jnp.clip(points, 1e-9, 1 - 1e-9)
    total = jnp.zeros(rows)
    drawn: list[Array] = []
    for j in range(size):
        mean = sum(factor[j, i] * value for i, value in enumerate(drawn))
        top = log_ndtr((upper[j] - mean) / factor[j, j])
        if two_sided:
            bottom = log_ndtr((lower[j] - mean) / factor[j, j])
            total = total + log_difference(top, bottom)
            share = jnp.exp(bottom - top)
        else:
            total = total + top
            share = jnp.zeros(())
        if j < size - 1:
            drawn.append(ndtri_exp(top + quick_log(u[j] + (1 - u[j]) * share)))
    return jax.nn.logsumexp(total, axis=0) - np.log(len(total))


def _shifted_ghk(two_sided: bool, lower: Array, upper: Array, factor: Array, shifts: Array) -> Array:
    """Makes the points of just these rows, since those of all rows can take hundreds of megabytes."""
    return _ghk(two_sided, lower, upper, factor, shifted_points(shifts.T, GHK_POINTS).T)


class Rectangles(NamedTuple):
    """One for each row, for a centred normal vector whose covariance depends on the row's pattern."""

    lower: Array  # (dimensions, rows); an infinite bound is FAR
    upper: Array
    pattern: Array  # (rows,)
    covariances: Array  # (patterns, dimensions, dimensions)
    ends: np.ndarray  # (patterns, dimensions): the most finite bounds that a row may have there


def by_pattern(values: Any, pattern: Array) -> Array:
    """From (patterns, ...) to (..., rows)."""
    values = jnp.asarray(values)
    if len(values) <= 2:  # quicker than a gather, above all in the gradient
        return jnp.where(pattern == 0, values[0, ..., None], values[-1, ..., None])
    return jnp.moveaxis(values.at[pattern].get(mode="promise_in_bounds"), 0, -1)


def _leading(box: Rectangles) -> tuple[Array, Array, Array]:
    """The standardised bounds of the two dimensions with most ends, and their correlation."""
    order = np.argsort(-box.ends, kind="stable")[:, :2]
    each = np.arange(len(box.ends))
    sd = jnp.sqrt(box.covariances[each[:, None], order, order])
    rho = box.covariances[each, order[:, 0], order[:, -1]] / (sd[:, 0] * sd[:, -1])
    weights = by_pattern(np.eye(len(box.lower))[order] / sd[..., None], box.pattern)
    return (weights * box.lower).sum(1), (weights * box.upper).sum(1), by_pattern(rho, box.pattern)


def _log_single(two_sided: bool, lower: Array, upper: Array) -> Array:
    return log_interval(lower, upper) if two_sided else log_ndtr(jnp.minimum(upper, -lower))


def log_rectangle(box: Rectangles, points: Array | None = None) -> Array:
    """Each row's log probability, at the cost of the dimensions that its own pattern bounds.

    Where those are three or more it is simulated, on ``points`` from ``shifted_points`` or else on fixed ones.
    """
    dimensions, rows = box.lower.shape
    bounded = box.ends > 0
    both = bounded[:, None] & bounded[..., None]
    box = box._replace(covariances=jnp.where(both, box.covariances, np.eye(dimensions)))
    sizes = bounded.sum(1)
    intervals = (box.ends == 2).sum(1)
    size = by_pattern(sizes, box.pattern)
    block = min(BLOCK, rows)
    lower, upper, rho = _leading(box)
    total = jnp.zeros(rows)
    if 1 in sizes:
        total += jnp.where(size == 1, _log_single(intervals[sizes == 1].any(), lower[0], upper[0]), 0)
    if 2 in sizes:
        pair = partial(log_pair, int(intervals[sizes == 2].max()))
        if (sizes == 2).all():
            return pair(lower, upper, rho)
        total += where_needed(pair, block, size == 2, (lower, upper, rho), ())
    if sizes.max() > 2:
        varying = (box.lower, box.upper, by_pattern(jnp.linalg.cholesky(box.covariances), box.pattern))
        if points is None:
            simulate = partial(_shifted_ghk, intervals.any())
            uniforms = fixed_shifts(rows, dimensions - 1).T
        else:
            simulate = partial(_ghk, intervals.any())
            uniforms = points.T
        if sizes.min() > 2 and rows <= _UNBLOCKED:
            return simulate(*varying, uniforms)
        block = max(block, min(rows // 8, _SIMULATED_BLOCK))
        total += where_needed(simulate, block, size > 2, varying, (uniforms,))
    return total
