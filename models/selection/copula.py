"""The selection model whose normal errors are joined by a copula (Smith 2003). Arguments are those of ``heckman``.

The site ``dependence`` is on a scale like that of atanh(rho), and its prior is the one that would make rho uniform.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.selection.distributions import RealOrMissing
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.numerics.copulas import FAMILIES, Family, log_complement
from heckzoo.numerics.special import LOG_2PI, log_ndtr


@dataclass(frozen=True)
class Rotated:
    """A family, with the selection error's sign reversed by 90 degrees, the outcome's by 270, and both by 180."""

    name: str
    rotation: int

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def sign(self) -> int:
        """Of Kendall's tau, where theta exceeds its value under independence."""
        return -1 if self.rotation in (90, 270) else 1

    def excess(self, dependence: Array) -> Array:
        """Theta less its value under independence, from the site."""
        if self.family.is_one_sided:
            return self.family.unit * jnp.exp(dependence) * jax.nn.sigmoid(dependence)
        return self.family.unit * jnp.sinh(dependence)

    def dependence(self, theta: np.ndarray) -> np.ndarray:
        """The site, from theta."""
        units = (theta - self.family.independent) / self.family.unit
        if self.family.is_one_sided:
            return np.log((units + np.sqrt(units * (units + 4))) / 2)
        return np.arcsinh(units)

    def log_selected(self, index: Array, error: Array, excess: Array) -> Array:
        """The log probability that the selection error exceeds -``index``, given the outcome's, in SDs."""
        second = -error if self.rotation in (180, 270) else error
        if self.rotation in (90, 180):
            return -jnp.exp(self.family.loglog_conditional(index, second, excess))
        return log_complement(self.family.loglog_conditional(-index, second, excess))


class SelectedCopula(dist.Distribution):
    """N(loc, sigma^2) where ``index`` plus a standard normal that ``copula`` ties to it is positive; else NaN."""

    support = RealOrMissing()
    pytree_data_fields = ("index", "loc", "sigma", "excess")
    pytree_aux_fields = ("copula",)

    def __init__(self, index: Array, loc: Array, sigma: Any, excess: Array, copula: Rotated) -> None:
        self.index = index
        self.loc = loc
        self.sigma = sigma
        self.excess = excess
        self.copula = copula
        super().__init__(batch_shape=jnp.broadcast_shapes(jnp.shape(index), jnp.shape(loc)))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        error, other = jax.random.normal(key, (2, *sample_shape, *self.batch_shape))
        selected = log_ndtr(other) < self.copula.log_selected(self.index, error, self.excess)
        return jnp.where(selected, self.loc + self.sigma * error, jnp.nan)

    def log_prob(self, value: Array) -> Array:
        selected = ~jnp.isnan(value)
        error = (jnp.where(selected, value, self.loc) - self.loc) / self.sigma
        density = -(error * error + LOG_2PI) / 2 - jnp.log(self.sigma)
        chance = self.copula.log_selected(self.index, error, self.excess)
        return jnp.where(selected, density + chance, log_ndtr(-self.index))


@dataclass(frozen=True)
class HeckmanCopula:
    """The model function. Instances are equal for one copula, so they compile once."""

    copula: Rotated

    def __call__(self, w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
        family = self.copula.family
        excess = self.copula.excess(numpyro.sample("dependence", dist.Logistic(0.0, 0.5)))
        sigma = jnp.sqrt(prior.sample_variance(1.0, 0.0))
        b = prior.coefficients.sample()
        alpha = b[: w.shape[1]]
        beta = b[w.shape[1] :]
        prior.report(alpha, beta, sigma, None)
        numpyro.deterministic("theta", family.independent + excess)
        numpyro.deterministic("tau", self.copula.sign * family.tau(excess))
        loc = prior.center + prior.spread * (x @ beta)
        with numpyro.plate("row", len(w)):
            rows = SelectedCopula(w @ alpha, loc, sigma * prior.spread, excess, self.copula)
            numpyro.sample("y", rows, obs=y)
