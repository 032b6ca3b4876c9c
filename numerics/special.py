"""The normal distribution function and its inverse, in logs, for float64.

Every sampler spends most of its time here. JAX's own versions evaluate several branches, each with a
scalar call to the C library's logarithm. These are single polynomials, which XLA vectorises; their
coefficients are interpolated from SciPy's functions when this module is imported.
"""

from collections.abc import Callable
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev
from scipy import special

LOG_2PI = float(np.log(2 * np.pi))
_LOG_2 = float(np.log(2))
_BEND = 4.0  # maps [0, inf) to [-1, 1) by (x - _BEND) / (x + _BEND)
_WIDEST = float((2 * _LOG_2) ** -0.25)  # (-2 log p)^(-1/4) at p = 1/2


def _interpolate(function: Callable[..., Any], degree: int) -> list[float]:
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree)).tolist()


def _scaled_tail(t: np.ndarray) -> np.ndarray:
    x = _BEND * (1 + t) / (1 - t)
    return (x + _BEND) * special.erfcx(x / np.sqrt(2)) / 2


def _scaled_quantile(t: np.ndarray) -> np.ndarray:
    radius = (_WIDEST * (1 + t) / 2) ** -2
    return -special.ndtri_exp(-(radius**2) / 2) / radius


_TAIL = _interpolate(_scaled_tail, 21)
_QUANTILE = _interpolate(_scaled_quantile, 26)
_ATANH = [2 / (2 * k + 1) for k in range(10)]
_EXP = [1 / factorial(k) for k in range(12)]


def _polynomial(coefficients: list[float], t: Array) -> Array:
    """Estrin's scheme, whose products do not wait on each other as those of Horner's rule do."""
    terms: list[float | Array] = list(coefficients)
    while len(terms) > 1:
        paired = [low + t * high for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = [*paired, *terms[2 * len(paired) :]]
        t = t * t
    return jnp.asarray(terms[0])


@jax.jit
def log_positive(x: Array) -> Array:
    """The logarithm of finite, positive, normal float64 numbers. It has no derivative."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa in [sqrt(1/2), sqrt(2))
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(jnp.int32) * _LOG_2 + s * _polynomial(_ATANH, s * s)


@jax.custom_jvp
def quick_log(x: Array) -> Array:
    """``log_positive`` with a derivative, and for any type. NaN survives."""
    return log_positive(x) + 0 * x if x.dtype == jnp.float64 else jnp.log(x)


quick_log.defjvps(lambda tangent, _, x: tangent / x)


def log_factorial(n: Array) -> Array:
    """Of any n above -1, to 1e-10, by Stirling's series at n + 6. It takes a tenth of the time of ``gammaln``."""
    m = n + 6
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * m**2)) / m**2) / m**2) / m
    steps = (n + 1) / m * (n + 2) / m * (n + 3) / m * (n + 4) / m * (n + 5) / m
    return (n + 0.5) * quick_log(m) - m + LOG_2PI / 2 + series - quick_log(steps)


def quick_exp(x: Array) -> Array:
    """exp(x) to 2e-13 of itself, for x within 700 of zero, and exp(-700) below. It has no derivative."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.maximum(x, -700)
    doublings = jnp.floor(x / _LOG_2 + 0.5)
    biased = lax.bitcast_convert_type(doublings + (2.0**52 + 1023), jnp.int64)  # in the lowest bits
    return lax.bitcast_convert_type(biased << 52, jnp.float64) * _polynomial(_EXP, x - doublings * _LOG_2)


def tail_ratio(size: Array) -> Array:
    """Phi(-size) exp(size^2 / 2) for size >= 0.

    It ends in a division, which XLA stores. After a product it would repeat the polynomial for each use.
    """
    return _polynomial(_TAIL, 1 - 2 * _BEND / (size + _BEND)) / (size + _BEND)


@jax.jit
def scaled_ndtr(x: Array) -> tuple[Array, Array]:
    """Phi(x) as m exp(-q), where neither m nor q underflows, so that sums of these need one logarithm."""
    ratio = tail_ratio(jnp.where(x < 0, -x, x))
    half_square = x * x / 2
    return jnp.where(x < 0, ratio, 1 - ratio * jnp.exp(-half_square)), jnp.where(x >= 0, 0.0, half_square)


def quick_ndtr(x: Array) -> Array:
    """Phi(x) to 3e-13 of itself, for float64 x above -37, with one division. It has no derivative."""
    inverse = 1 / (jnp.abs(x) + _BEND)
    tail = _polynomial(_TAIL, 1 - 2 * _BEND * inverse) * inverse * quick_exp(-x * x / 2)
    return jnp.where(x < 0, tail, 1 - tail)


@jax.custom_jvp
@jax.jit
def mills(x: Array) -> Array:
    """The inverse Mills ratio phi(x) / Phi(x)."""
    ratio = tail_ratio(jnp.abs(x))
    bell = jnp.exp(-x * x / 2)
    return jnp.where(x < 0, 1.0, bell) / (jnp.where(x < 0, ratio, 1 - ratio * bell) * (2 * np.pi) ** 0.5)


@mills.defjvp
def _mills_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    ratio = mills(primals[0])
    return ratio, -ratio * (ratio + primals[0]) * tangents[0]


@jax.custom_jvp
@jax.jit
def _log_ndtr(x: Array) -> Array:
    rest, exponent = scaled_ndtr(x)
    return log_positive(rest) - exponent  # NaN survives in the exponent


_log_ndtr.defjvps(lambda tangent, _, x: mills(x) * tangent)


def log_ndtr(x: ArrayLike) -> Array:
    """log Phi(x), to 1e-14 of the larger of 1 and its size. Other types than float64 go to JAX."""
    x = jnp.asarray(x)
    return _log_ndtr(x) if x.dtype == jnp.float64 else jax.scipy.special.log_ndtr(x)


@jax.jit
def upper_quantile(log_p: Array) -> Array:
    """The x >= 0 with log Phi(-x) = log_p, for log_p <= log(1/2)."""
    radius = jnp.sqrt(-2 * log_p)
    return radius * _polynomial(_QUANTILE, 2 / (_WIDEST * jnp.sqrt(radius)) - 1)


@jax.custom_jvp
@jax.jit
def ndtri_exp(log_p: Array) -> Array:
    """The x with log Phi(x) = log_p, to 1e-9 of the larger of 1 and its size for x < 5."""
    if log_p.dtype != jnp.float64:
        raise RuntimeError("this likelihood needs float64: call numpyro.enable_x64() first")
    low = log_p < -_LOG_2
    size = upper_quantile(jnp.where(low, log_p, log_positive(jnp.maximum(1 - jnp.exp(log_p), 1e-17))))
    return jnp.where(low, -size, size)


ndtri_exp.defjvps(lambda tangent, x, _: tangent / mills(x))


def normal_logpdf(x: ArrayLike, mean: ArrayLike = 0.0, variance: ArrayLike = 1.0) -> Array:
    """The log density of N(mean, variance)."""
    return -(jnp.subtract(x, mean) ** 2 / variance + jnp.log(variance) + LOG_2PI) / 2
