"""Random draws from the distributions that Gibbs samplers need. None can loop for ever on NaN."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from heckzoo.numerics.special import log_ndtr, log_positive, ndtri_exp, upper_quantile

Shape = tuple[int, ...]


@partial(jax.jit, static_argnums=1)
def uniform(key: Array, shape: Shape = ()) -> Array:
    """Uniform on the open interval (0, 1)."""
    bits = jax.random.bits(key, shape, jnp.uint64)
    between_one_and_two = (bits >> 12) | jnp.uint64(0x3FF0000000000000)
    return lax.bitcast_convert_type(between_one_and_two, jnp.float64) - (1 - 2.0**-53)


@partial(jax.jit, static_argnums=1)
def normal(key: Array, shape: Shape = ()) -> Array:
    """Standard normal."""
    u = uniform(key, shape)
    size = upper_quantile(log_positive(jnp.minimum(u, 1 - u)))
    return jnp.where(u < 0.5, -size, size)


def signed_normal(key: Array, mean: Array, sd: ArrayLike, sign: ArrayLike) -> Array:
    """N(mean, sd^2) truncated to the side of zero that ``sign``, +1 or -1, gives."""
    index = sign * mean / sd
    excess = index - ndtri_exp(log_ndtr(index) + log_positive(uniform(key, index.shape)))
    return jnp.maximum(excess, 1e-300) * sd * sign


def truncated_normal(key: Array, mean: Array, sd: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
    """N(mean, sd^2) truncated to [lower, upper]; either bound may be infinite."""
    a = (lower - mean) / sd
    b = (upper - mean) / sd
    mirror = a > -b  # work in the left tail, where log Phi keeps its digits
    log_a = log_ndtr(jnp.where(mirror, -b, a))
    log_b = log_ndtr(jnp.where(mirror, -a, b))
    u = uniform(key, a.shape)
    x = ndtri_exp(log_b + log_positive(u + (1 - u) * jnp.exp(log_a - log_b)))
    return jnp.clip(mean + jnp.where(mirror, -x, x) * sd, lower, upper)


@jax.jit
def gamma(key: Array, shape: ArrayLike) -> Array:
    """Gamma(shape, 1), one draw for each element of ``shape``, by Marsaglia and Tsang (2000)."""
    shape = jnp.asarray(shape, float)
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tries, value = carry
        u = uniform(jax.random.fold_in(key, tries), (3, *d.shape))
        x = ndtri_exp(log_positive(u[0]))
        v = (1 + x / jnp.sqrt(9 * d)) ** 3
        log_v = log_positive(jnp.maximum(v, 1e-300))
        accept = (v > 0) & (log_positive(u[1]) < x * x / 2 + d * (1 - v + log_v))
        boost = jnp.exp(jnp.where(shape < 1, jnp.maximum(log_positive(u[2]) / shape, -650), 0))
        return tries + 1, jnp.where(jnp.isnan(value) & accept, d * v * boost, value)

    # A try fails with probability under 0.05, so only a NaN shape reaches the limit.
    start = (jnp.array(0), jnp.full(d.shape, jnp.nan))
    return lax.while_loop(lambda carry: (carry[0] < 40) & jnp.isnan(carry[1]).any(), attempt, start)[1]


def inverse_gamma(key: Array, shape: ArrayLike, scale: ArrayLike) -> Array:
    """The distribution with density proportional to x^(-shape - 1) exp(-scale / x)."""
    shape, scale = jnp.broadcast_arrays(shape, scale)
    return scale / gamma(key, shape)


def gaussian(key: Array, precision: Array, linear: Array) -> Array:
    """N(precision^-1 linear, precision^-1)."""
    factor = lax.linalg.cholesky(precision, symmetrize_input=False)
    white = solve_triangular(factor, linear, lower=True) + normal(key, linear.shape)
    return solve_triangular(factor, white, lower=True, trans=1)


def categorical(key: Array, weights: Array) -> Array:
    """Indices along the last axis of ``weights``, which need not sum to one."""
    totals = weights @ jnp.triu(jnp.ones(2 * weights.shape[-1:]))
    return (totals < uniform(key, (*weights.shape[:-1], 1)) * totals[..., -1:]).sum(-1)


def accepts(key: Array, log_ratio: Array) -> Array:
    """The Metropolis-Hastings decision; a NaN ratio rejects."""
    return log_positive(uniform(key, log_ratio.shape)) < log_ratio


def inverse_wishart_root(key: Array, df: ArrayLike, scale: Array) -> Array:
    """A matrix whose product with its transpose is inverse Wishart, by Bartlett's decomposition."""
    first, second = jax.random.split(key)
    size = len(scale)
    bartlett = jnp.tril(normal(first, scale.shape), -1) + jnp.diag(
        jnp.sqrt(2 * gamma(second, (df - jnp.arange(size)) / 2))
    )
    return solve_triangular(bartlett, jnp.linalg.cholesky(scale).T, lower=True).T
