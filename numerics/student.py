"""Student's t distribution function in logs, differentiable in its degrees of freedom.

All rows share the degrees of freedom. So each call finds the tail by quadrature at a few Chebyshev
points, and the rows evaluate the polynomial through them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

_BEND = 4.0
_SIZE = 24
_POINTS = chebyshev.chebpts1(_SIZE)
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
_AT = _BEND * (1 + _POINTS) / (1 - _POINTS)
_GRID = np.arange(-3.6, 4.0, 0.125)  # a double exponential rule for integrals against exp(-r)
_R = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = 0.125 * _R * (1 + np.exp(-_GRID)) * np.exp(-_R)
_SHIFT = 8
# log(Gamma(a + 1/2) / Gamma(a) / sqrt(a)) is about this polynomial in 1 / a^2, over a.
_SERIES = np.array([-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8])


def _log_peak(df: Array) -> Array:
    """The log density at 0. A difference of two log gammas would lose all its digits as df grows."""
    half = jnp.asarray(df) / 2
    inverse = 1 / (half + _SHIFT)
    shifted = inverse * jnp.polyval(_SERIES, inverse**2)
    steps = jnp.log1p(0.5 / (half[..., None] + np.arange(_SHIFT))).sum(-1)
    return shifted - steps + (jnp.log1p(_SHIFT / half) - np.log(2 * np.pi)) / 2


def log_t_density(x: Array, df: Array) -> Array:
    return _log_peak(df) - (df + 1) / 2 * jnp.log1p(x * x / df)


def _log_cdf(x: Array, df: Array) -> Array:
    squares = (df + _AT[:, None] ** 2) * jnp.expm1(2 * _R / df) + _AT[:, None] ** 2
    # The polynomial is for the tail over (1 + x^2 / df)^(-df / 2).
    powers = _TO_POWERS @ (jnp.sqrt(1 / squares + 1 / df) @ _WEIGHTS)
    size = jnp.where(x < 0, -x, x)
    ratio = jnp.polyval(powers[::-1], (size - _BEND) / (size + _BEND), unroll=_SIZE)
    fall = _log_peak(df) - df / 2 * jnp.log1p(x * x / df)
    return jnp.log(jnp.where(x < 0, ratio, 1 - ratio * jnp.exp(fall))) + jnp.where(x < 0, fall, 0.0)


@jax.custom_jvp
def log_t_cdf(x: Array, df: Array) -> Array:
    """To about 1e-7, for one ``df`` of 1 or more."""
    return _log_cdf(x, df)


@log_t_cdf.defjvp
def _log_t_cdf_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Forwards, so that a gradient takes one sum over the rows, and not one for each power."""
    x, df = (jnp.asarray(own, float) for own in primals)
    value, by_x = jax.jvp(lambda x: _log_cdf(x, df), (x,), (jnp.ones_like(x),))
    by_df = jax.jvp(lambda df: _log_cdf(x, df), (df,), (jnp.ones_like(df),))[1]
    return value, by_x * tangents[0] + by_df * tangents[1]
