"""Distributions of the errors' sites, beyond the defaults."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints, transforms

from heckzoo.models.priors.support import Box
from heckzoo.models.priors.truncated import Truncated
from heckzoo.numerics.copulas import Rotated
from heckzoo.numerics.special import normal_logpdf

_STEP = 0.05
_NODES = np.arange(-10, 5, _STEP)  # of a trapezoid rule, before a sinh spreads them over the tails


class AtanhOf(Distribution):
    """The distribution of atanh(rho), when rho follows ``prior``."""

    pytree_data_fields = ("prior",)

    def __init__(self, prior: Truncated) -> None:
        self.prior = prior
        super().__init__()

    @property
    def support(self) -> Box:
        return Box(jnp.arctanh(self.prior.low), jnp.arctanh(self.prior.high))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.arctanh(self.prior.sample(key, sample_shape))

    def log_prob(self, value: Array) -> Array:
        density = self.prior.log_prob(jnp.tanh(value)) - 2 * jnp.log(jnp.cosh(value))
        return jnp.where(self.support(value), density, -jnp.inf)


class VarianceOf(Distribution):
    """The distribution of (sigma / ``unit``)^2, when sigma follows ``prior``."""

    pytree_data_fields = ("prior", "unit")

    def __init__(self, prior: Truncated, unit: Any) -> None:
        self.prior = prior
        self.unit = unit
        super().__init__()

    @property
    def support(self) -> Box:
        low, high = (2 * (jnp.log(end) - jnp.log(self.unit)) for end in (self.prior.low, self.prior.high))
        return Box(low, high, transforms.ExpTransform())

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return (self.prior.sample(key, sample_shape) / self.unit) ** 2

    def log_prob(self, value: Array) -> Array:
        sigma = self.unit * jnp.sqrt(value)
        density = self.prior.log_prob(sigma) + jnp.log(sigma / (2 * value))
        return jnp.where(self.support(value), density, -jnp.inf)


class SiteOf(Distribution):
    """The distribution of a site when its row follows ``prior``. It is that row, or else this copula's dependence."""

    pytree_data_fields = ("prior",)
    pytree_aux_fields = ("copula",)

    def __init__(self, prior: Truncated, copula: Rotated | None = None) -> None:
        self.prior = prior
        self.copula = copula
        super().__init__()

    def _site(self, row: Any) -> Array:
        return row if self.copula is None else self.copula.dependence(jnp.asarray(row))

    @property
    def support(self) -> Box:
        if self.copula is None:
            return Box(jnp.log(self.prior.low), jnp.log(self.prior.high), transforms.ExpTransform())
        return Box(self._site(self.prior.low), self._site(self.prior.high))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._site(self.prior.sample(key, sample_shape))

    def log_prob(self, value: Array) -> Array:
        row, slope = value, 1.0
        if self.copula is not None:
            excess, slope = jax.jvp(self.copula.excess, (value,), (jnp.ones_like(value),))
            row = self.copula.family.independent + excess
        return jnp.where(self.support(value), self.prior.log_prob(row) + jnp.log(slope), -jnp.inf)


class OffCenter(NamedTuple):
    """The conjugate prior with a mean for the slope, in t = 1 / (the residual's SD) and s = sinh(atanh_rho).

    t^2 is Gamma(``shape``, ``rate``), and s is N(``mean`` t, ``tau``). Given s, t is modified half-normal:
    its density is proportional to t^(2 shape - 1) exp(linear t - quadratic t^2).
    """

    shape: Any
    rate: Any
    mean: Any
    tau: Any

    def log_joint(self, s: Array, log_t: Array) -> Array:
        """The density of s and log t."""
        t = jnp.exp(log_t)
        gamma = self.shape * (jnp.log(self.rate) + 2 * log_t) - self.rate * t**2 - gammaln(self.shape)
        return np.log(2) + gamma + normal_logpdf(s, self.mean * t, self.tau)

    @property
    def quadratic(self) -> Any:
        return self.rate + self.mean**2 / (2 * self.tau)

    def mode(self, s: Array) -> Array:
        """The t at which the density of log t is highest, given s."""
        linear = s * self.mean / self.tau
        larger = jnp.abs(linear) + jnp.sqrt(linear**2 + 16 * self.shape * self.quadratic)
        return jnp.where(linear > 0, larger / (4 * self.quadratic), 4 * self.shape / larger)

    def log_marginal(self, s: Array) -> Array:
        """The density of s. Its quadrature error cancels from the two sites' joint density."""
        mode = lax.stop_gradient(self.mode(s))[..., None]
        sd = (2 * self.shape + 2 * self.quadratic * mode**2) ** -0.5
        log_t = jnp.log(mode) + jnp.minimum(sd * np.sinh(_NODES), 30)
        weights = _STEP * sd * np.cosh(_NODES)
        return jax.nn.logsumexp(self.log_joint(s[..., None], log_t) + jnp.log(weights), axis=-1)

    def draw_t(self, key: Array, s: Array) -> Array:
        """By rejection from the gamma distribution whose log density is tangent at the mode."""
        mode = self.mode(s)

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            key, first, second = jax.random.split(carry[0], 3)
            t = jax.random.gamma(first, 2 * self.shape, s.shape) * mode / (2 * self.shape)
            rejected = jax.random.exponential(second, s.shape) < self.quadratic * (t - mode) ** 2
            return key, jnp.where((carry[1] < 0) & ~rejected, t, carry[1])

        return lax.while_loop(lambda carry: (carry[1] < 0).any(), attempt, (key, -jnp.ones_like(mode)))[1]


class OffCenterAtanh(Distribution):
    """The distribution of atanh(rho) under ``prior``."""

    support = constraints.real
    pytree_data_fields = ("prior",)

    def __init__(self, prior: OffCenter) -> None:
        self.prior = prior
        super().__init__()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        shape, rate, mean, tau = self.prior
        t = jnp.sqrt(jax.random.gamma(first, shape, sample_shape) / rate)
        return jnp.arcsinh(mean * t + jnp.sqrt(tau) * jax.random.normal(second, sample_shape))

    def log_prob(self, value: Array) -> Array:
        return self.prior.log_marginal(jnp.sinh(value)) + jnp.log(jnp.cosh(value))


class OffCenterVariance(Distribution):
    """The distribution of the outcome's variance under ``prior``, given atanh(rho) = ``z``."""

    support = constraints.positive
    pytree_data_fields = ("prior", "z")

    def __init__(self, prior: OffCenter, z: Any) -> None:
        self.prior = prior
        self.z = z
        super().__init__()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        t = self.prior.draw_t(key, jnp.broadcast_to(jnp.sinh(self.z), sample_shape))
        return (jnp.cosh(self.z) / t) ** 2

    def log_prob(self, value: Array) -> Array:
        s = jnp.sinh(self.z)
        log_t = jnp.log(jnp.cosh(self.z)) - jnp.log(value) / 2
        return self.prior.log_joint(s, log_t) - self.prior.log_marginal(s) - jnp.log(2 * value)
