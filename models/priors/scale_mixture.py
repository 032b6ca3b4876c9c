"""Normal, Laplace and Student-t densities as N(0, scale^2 v), with a mixing variable v."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints
from scipy.special import betaln

from heckzoo.models.node import Node
from heckzoo.numerics import draws
from heckzoo.numerics.special import LOG_2PI

FAMILIES = ("normal", "laplace", "student-t")


class ScaleMixture(Node):
    """One density per coefficient. ``family`` holds positions in ``FAMILIES``."""

    def __init__(self, family: np.ndarray, scale: np.ndarray, df: float = 3.0) -> None:
        self.scale: Any = scale
        self.df = df
        self.laplace = family == 1
        self.student = family == 2
        self.any_laplace, self.any_student = bool(self.laplace.any()), bool(self.student.any())
        student = -betaln(0.5, df / 2) - np.log(df) / 2
        self.log_peak = np.select([self.laplace, self.student], [-np.log(2), student], -LOG_2PI / 2) - np.log(
            scale
        )

    def log_density(self, value: Array) -> Array:
        """With v integrated out."""
        x = value / self.scale
        fall = jnp.where(self.laplace, jnp.abs(x), x * x / 2)
        if self.any_student:
            fall = jnp.where(self.student, (self.df + 1) / 2 * jnp.log1p(x * x / self.df), fall)
        return jnp.subtract(self.log_peak, fall)

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        laplace, student, normal = jax.random.split(key, 3)
        x = jax.random.normal(normal, shape)
        if self.any_laplace:
            x = jnp.where(self.laplace, jax.random.laplace(laplace, shape), x)
        if self.any_student:
            x = jnp.where(self.student, jax.random.t(student, self.df, shape), x)
        return x * self.scale

    def draw_precision(self, key: Array, value: Array, active: Array) -> Array:
        """1 / (scale^2 v), with v given ``value`` where ``active``, and from its prior elsewhere."""
        keys = jax.random.split(key, 3)
        x = jnp.abs(value / self.scale)
        v = jnp.ones_like(value)
        if self.any_laplace:  # 1 / v is inverse Gaussian: Michael, Schucany and Haas (1976)
            y = draws.normal(keys[0], x.shape) ** 2
            u = draws.uniform(keys[1], x.shape)
            root = x + y / 2 + jnp.sqrt(y * (x + y / 4))
            given = jnp.where(u * (root + x) < root, root, x * x / root)
            v = jnp.where(self.laplace, jnp.where(active, given, -2 * jnp.log(u)), v)
        if self.any_student:
            given = draws.inverse_gamma(keys[2], (self.df + active) / 2, (self.df + active * x * x) / 2)
            v = jnp.where(self.student, given, v)
        return 1 / (self.scale**2 * v)


class TwoComponents(Distribution):
    """Each coefficient follows ``slab`` with probability ``rate``, and ``spike`` otherwise."""

    support = constraints.real
    pytree_data_fields = ("spike", "slab", "rate", "candidates")

    def __init__(self, spike: ScaleMixture, slab: ScaleMixture, rate: Any, candidates: Array) -> None:
        self.spike = spike
        self.slab = slab
        self.rate = rate
        self.candidates = candidates
        super().__init__(batch_shape=jnp.shape(candidates))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, 3)
        shape = sample_shape + self.batch_shape
        excluded = self.candidates & (jax.random.uniform(keys[0], shape) > self.rate)
        return jnp.where(excluded, self.spike.sample(keys[1], shape), self.slab.sample(keys[2], shape))

    def log_prob(self, value: Array) -> Array:
        slab = self.slab.log_density(value)
        spike = self.spike.log_density(value)
        return jnp.where(
            self.candidates, jnp.logaddexp(slab + jnp.log(self.rate), spike + jnp.log1p(-self.rate)), slab
        )
