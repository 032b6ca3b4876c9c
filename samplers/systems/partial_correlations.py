"""A system's error covariance in terms of partial correlations.

Element (i, j) of ``omega_factor`` becomes the atanh of the correlation of errors i and j given the errors
before j, and a diagonal element becomes a log SD. Omega is singular just where one of the former is infinite.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform

from heckzoo.samplers.general.coordinates import Correlations, Dependence
from heckzoo.samplers.kernel import Arguments


class FromPartialCorrelations(Transform):
    """``rows`` and ``columns`` place each element of the site in the Cholesky factor."""

    domain = constraints.real_vector
    codomain = constraints.real_vector

    def __init__(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self.rows = rows
        self.columns = columns
        self.below = rows != columns
        same_row = rows[:, None] == rows
        self.beside = 1.0 * (same_row & self.below)  # for each element, the correlations in its row
        self.after = self.beside * (columns[:, None] < columns)  # and those of them to its right
        self.diagonal = 1.0 * (same_row & ~self.below)  # its row's diagonal, unless the variance is 1

    def __call__(self, x: Array) -> Array:
        z = jnp.where(self.below, x, 0.0)
        log_cosh = jnp.log(jnp.cosh(z))
        log_diagonal = x - self.beside @ log_cosh
        lower = jnp.sinh(z) * jnp.exp(self.after @ log_cosh + self.diagonal @ log_diagonal)
        return jnp.where(self.below, lower, log_diagonal)

    def _inverse(self, y: Array) -> Array:
        ratios = jnp.where(self.below, y * jnp.exp(-self.diagonal @ y), 0.0)
        z = jnp.arcsinh(ratios / jnp.sqrt(1 + self.after @ ratios**2))
        return jnp.where(self.below, z, y + jnp.log1p(self.beside @ ratios**2) / 2)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        log_cosh = jnp.log(jnp.cosh(jnp.where(self.below, x, 0.0)))
        return (self.columns + 1.0) @ log_cosh + (1.0 * self.rows * ~self.below) @ y

    def tree_flatten(self) -> Any:
        return (self.rows, self.columns), (("rows", "columns"), {})


def _transform(kwargs: Arguments) -> Transform:
    return FromPartialCorrelations(*kwargs["prior"].omega.entries)


def _entries(kwargs: Arguments) -> np.ndarray:
    return np.not_equal(*kwargs["prior"].omega.entries)


PARTIAL_CORRELATIONS: Dependence = (Correlations("omega_factor", _transform, _entries),)
