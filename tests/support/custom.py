"""Functions for ``hz.Custom``, written as a user would write them."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.stats import norm


class Density(dist.Distribution):
    """The Heckman likelihood, with no way to draw from it."""

    def __init__(self, index, mean, sigma, rho):
        self.index, self.loc, self.sigma, self.rho = index, mean, sigma, rho
        super().__init__(batch_shape=jnp.shape(index), validate_args=False)

    def log_prob(self, value):
        selected = ~jnp.isnan(value)
        error = (jnp.where(selected, value, 0) - self.loc) / self.sigma
        chance = norm.logcdf((self.index + self.rho * error) / jnp.sqrt(1 - self.rho**2))
        return jnp.where(
            selected, norm.logpdf(error) - jnp.log(self.sigma) + chance, norm.logcdf(-self.index)
        )


class Normal(Density):
    def sample(self, key, sample_shape=()):
        u, other = jax.random.normal(key, (2, *sample_shape, *self.batch_shape))
        y = self.loc + self.sigma * (self.rho * u + jnp.sqrt(1 - self.rho**2) * other)
        return jnp.where(self.index + u > 0, y, jnp.nan)


def heckman(index, mean, y=None, rows=Normal):
    sigma = numpyro.sample("sigma", dist.HalfNormal(2))
    rho = numpyro.sample("rho", dist.Uniform(-1, 1))
    numpyro.sample("y", rows(index, mean, sigma, rho), obs=y)


class Hurdle(dist.Distribution):
    """Any ``outcome``, selected by an independent logit."""

    def __init__(self, index, outcome):
        self.index, self.outcome = index, outcome
        super().__init__(batch_shape=jnp.shape(index), validate_args=False)

    def sample(self, key, sample_shape=()):
        first, second = jax.random.split(key)
        selected = dist.Bernoulli(logits=self.index).sample(first, sample_shape)
        return jnp.where(selected, self.outcome.sample(second, sample_shape), jnp.nan)

    def log_prob(self, value):
        selected = ~jnp.isnan(value)
        density = self.outcome.log_prob(jnp.where(selected, value, self.outcome.support.feasible_like(value)))
        return jnp.where(selected, density + jax.nn.log_sigmoid(self.index), jax.nn.log_sigmoid(-self.index))


def gamma(index, mean, y=None):
    shape = numpyro.sample("shape", dist.HalfNormal(5))
    numpyro.sample("y", Hurdle(index, dist.Gamma(shape, shape * jnp.exp(-mean))), obs=y)


def poisson(index, mean, y=None):
    numpyro.sample("y", Hurdle(index, dist.Poisson(jnp.exp(mean))), obs=y)


def share(index, mean, y=None):
    size = numpyro.sample("size", dist.HalfNormal(20))
    numpyro.sample("y", Hurdle(index, dist.BetaProportion(jax.nn.sigmoid(mean), size)), obs=y)
