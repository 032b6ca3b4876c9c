"""Student's t distribution function in logs, differentiable in its degrees of freedom.

All rows share the degrees of freedom. So each call finds the tail by quadrature at a few Chebyshev
points, and the rows evaluate the polynomial through them.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from numpy.polynomial import chebyshev

_BEND = 4.0
_SIZE = 24
_POINTS = chebyshev.chebpts1(_SIZE)
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
_AT = _BEND * (1 + _POINTS) / (1 - _POINTS)
_GRID = np.arange(-3.6, 4.0, 0.125)  # a double exponential rule for integrals against exp(-r)
_R = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = 0.125 * _R * (1 + np.exp(-_GRID)) * np.exp(-_R)


def _log_peak(df: Array) -> Array:
    return gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(df * np.pi) / 2


def log_t_density(x: Array, df: Array) -> Array:
    return _log_peak(df) - (df + 1) / 2 * jnp.log1p(x * x / df)


def log_t_cdf(x: Array, df: Array) -> Array:
    """To about 1e-7, for one ``df`` from 1 to a few thousand."""
    squares = (df + _AT[:, None] ** 2) * jnp.expm1(2 * _R / df) + _AT[:, None] ** 2
    # The polynomial is for the tail over (1 + x^2 / df)^(-df / 2).
    powers = _TO_POWERS @ (jnp.sqrt(1 / squares + 1 / df) @ _WEIGHTS)
    size = jnp.where(x < 0, -x, x)
    ratio = jnp.polyval(powers[::-1], (size - _BEND) / (size + _BEND), unroll=_SIZE)
    fall = _log_peak(df) - df / 2 * jnp.log1p(x * x / df)
    return jnp.log(jnp.where(x < 0, ratio, 1 - ratio * jnp.exp(fall))) + jnp.where(x < 0, fall, 0.0)
