"""A model from outside the package: sample selection with a skewed outcome.

The outcome's error is a sinh-arcsinh transform (Jones and Pewsey 2009) of a normal error, and that normal
is correlated with the selection error. With skew = 0 and tail = 1 it is the Heckman model.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.stats import norm

import heckzoo as hz


class SelectedSkewed(dist.Distribution):
    """One value for each row: the outcome, or NaN where the row is not selected."""

    def __init__(self, index: Any, median: Any, scale: Any, skew: Any, tail: Any, rho: Any) -> None:
        self.index, self.median, self.rho = index, median, rho
        self.scale, self.skew, self.tail = scale, skew, tail
        super().__init__(batch_shape=jnp.shape(index), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        u, other = jax.random.normal(key, (2, *sample_shape, *self.batch_shape))
        normal = self.rho * u + jnp.sqrt(1 - self.rho**2) * other
        error = jnp.sinh(self.tail * jnp.arcsinh(normal) + self.skew) - jnp.sinh(self.skew)
        return jnp.where(self.index + u > 0, self.median + self.scale * error, jnp.nan)

    def log_prob(self, value: Any) -> Any:
        selected = ~jnp.isnan(value)
        # A NaN spoils the gradient even in the branch that is not taken, so it is replaced first.
        error = (jnp.where(selected, value, self.median) - self.median) / self.scale + jnp.sinh(self.skew)
        normal = jnp.sinh((jnp.arcsinh(error) - self.skew) / self.tail)
        stretch = self.scale * self.tail * jnp.sqrt((1 + error**2) / (1 + normal**2))
        chance = norm.logcdf((self.index + self.rho * normal) / jnp.sqrt(1 - self.rho**2))
        return jnp.where(selected, norm.logpdf(normal) - jnp.log(stretch) + chance, norm.logcdf(-self.index))


def skewed(index: Any, mean: Any, y: Any = None) -> None:
    scale = numpyro.sample("scale", dist.HalfNormal(2))
    skew = numpyro.sample("skew", dist.Normal(0, 1))
    tail = numpyro.sample("tail", dist.LogNormal(0, 0.5))
    rho = numpyro.sample("rho", dist.Uniform(-1, 1))
    numpyro.sample("y", SelectedSkewed(index, mean, scale, skew, tail, rho), obs=y)


if __name__ == "__main__":
    arguments = ("inlf ~ educ + exper + age + kidslt6 + nwifeinc", "lwage ~ educ + exper", hz.datasets.mroz())
    model = hz.Custom(skewed, *arguments)
    fits = {"skewed": model.sample(), "normal": hz.Heckman(*arguments).sample()}
    print(hz.table(fits | {"skewed, ML": model.estimate(cov="robust")}))
    print(hz.compare(fits))
    print(fits["skewed"].marginal_effects("conditional"))
