"""The sample selection model for a count (Terza 1998).

Its sites and arguments are those of ``heckman``, whose outcome is here the log of a Poisson rate. ``offset``
(rows,) is added to that.
"""

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import Distribution

from heckzoo.models.selection.distributions import RealOrMissing, SelectedNormal
from heckzoo.models.selection.normal import HeckmanPrior, sample_parameters
from heckzoo.numerics.poisson_lognormal import log_selected_count
from heckzoo.numerics.special import log_ndtr

_LARGE = 1e4  # the rate above which JAX's Poisson draws, which are in float32, give way to an expansion
_HIGHEST = 40.0  # of a simulated log rate, so that a count from a wide prior still fits in an integer


def _poisson(key: Array, rate: Array) -> Array:
    first, second = jax.random.split(key)
    threefry = jax.random.wrap_key_data(jax.random.bits(first, (2,), jnp.uint32), impl="threefry2x32")
    small = jax.random.poisson(threefry, jnp.minimum(rate, _LARGE))  # it takes no other kind of key
    z = jax.random.normal(second, rate.shape)
    return jnp.where(rate < _LARGE, small, jnp.round(rate + jnp.sqrt(rate) * z + (z**2 - 1) / 6))


class SelectedCount(Distribution):
    """Poisson with the log rate ``latent``, and NaN where that is not selected."""

    support = RealOrMissing()
    pytree_data_fields = ("latent",)

    def __init__(self, latent: SelectedNormal) -> None:
        self.latent = latent
        super().__init__(batch_shape=latent.batch_shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        log_rate = self.latent.sample(first, sample_shape)
        counts = _poisson(second, jnp.exp(jnp.fmin(log_rate, _HIGHEST)))
        return jnp.where(jnp.isnan(log_rate), jnp.nan, counts)

    def log_prob(self, value: Array) -> Array:
        latent = self.latent
        selected = log_selected_count(value, latent.index, latent.loc, latent.sigma, latent.atanh_rho)
        return jnp.where(jnp.isnan(value), log_ndtr(-latent.index), selected)


def heckman_count(w: Array, x: Array, y: Array | None = None, *, offset: Array, prior: HeckmanPrior) -> None:
    """A probit, and a Poisson regression whose log rate has a normal error that is correlated with the probit's."""
    alpha, beta, sigma, z = sample_parameters(prior, w.shape[1], correlated=True)
    latent = SelectedNormal(w @ alpha, prior.center + offset + x @ beta, sigma, z)
    with numpyro.plate("row", len(w)):
        numpyro.sample("y", SelectedCount(latent), obs=y)
