"""Distributions that the model functions share."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from heckzoo.numerics.special import LOG_2PI, log_ndtr, normal_logpdf


class RealOrMissing(constraints.Constraint):
    """Any real number, or NaN for a response that is not seen."""

    def __call__(self, value: Array) -> Array:
        return ~jnp.isinf(value)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> tuple[tuple[()], tuple[tuple[()], dict[str, None]]]:
        return (), ((), {})


class ArcsinhNormal(Distribution):
    """The distribution of z = atanh(rho) when sinh(z) = rho / sqrt(1 - rho^2) is N(0, tau)."""

    support = constraints.real
    pytree_data_fields = ("tau",)

    def __init__(self, tau: ArrayLike) -> None:
        self.tau = tau
        super().__init__(batch_shape=jnp.shape(tau))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.arcsinh(jax.random.normal(key, sample_shape + self.batch_shape) * jnp.sqrt(self.tau))

    def log_prob(self, value: Array) -> Array:
        return normal_logpdf(jnp.sinh(value), 0.0, self.tau) + jnp.log(jnp.cosh(value))


def selected_normal_log_density(
    selected: Array, index: Array, error: Array, log_sigma: ArrayLike, atanh_rho: ArrayLike
) -> Array:
    """The Heckman likelihood by row. ``error`` is in SDs, and any finite value where not selected."""
    argument = jnp.where(selected, index * jnp.cosh(atanh_rho) + error * jnp.sinh(atanh_rho), -index)
    return log_ndtr(argument) - jnp.where(selected, (error * error + LOG_2PI) / 2 + log_sigma, 0)


class SelectedNormal(Distribution):
    """N(loc, sigma^2) where ``index`` plus a correlated standard normal is positive, and NaN elsewhere."""

    support = RealOrMissing()
    pytree_data_fields = ("index", "loc", "sigma", "atanh_rho")

    def __init__(self, index: Array, loc: Array, sigma: ArrayLike, atanh_rho: ArrayLike) -> None:
        self.index = index
        self.loc = loc
        self.sigma = sigma
        self.atanh_rho = atanh_rho
        super().__init__(batch_shape=jnp.broadcast_shapes(jnp.shape(index), jnp.shape(loc)))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.normal(key, (2, *sample_shape, *self.batch_shape))
        error = first * jnp.tanh(self.atanh_rho) + second / jnp.cosh(self.atanh_rho)
        return jnp.where(self.index + first > 0, self.loc + self.sigma * error, jnp.nan)

    def log_prob(self, value: Array) -> Array:
        selected = ~jnp.isnan(value)
        error = (jnp.where(selected, value, 0) - self.loc) / self.sigma
        return selected_normal_log_density(selected, self.index, error, jnp.log(self.sigma), self.atanh_rho)
