"""The two-part model whose second part is a gamma regression with a log link.

Its arguments are those of ``two_part``, and ``offset`` (rows,), which is added to the log of the outcome's mean.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.node import Node
from heckzoo.models.selection.distributions import RealOrMissing
from heckzoo.models.terms import Terms
from heckzoo.numerics.special import log_ndtr, quick_log

LOG_SHAPE_SD = 1.5  # of the prior


class GammaPrior(Node):
    """The coefficients' prior, the log of the outcome's mean, and the median of the prior of its shape."""

    def __init__(self, coefficients: Coefficients, center: float, shape: float) -> None:
        self.coefficients = coefficients
        self.center = center
        self.shape = shape

    def for_likelihood(self, terms: Terms) -> Self:
        """Without a prior that would confine a search for the maximum, or add hyperparameters to it."""
        return self.replace(coefficients=Coefficients(None, terms))


class SelectedGamma(dist.Distribution):
    """Gamma with the mean exp(``log_mean``) where an independent probit selects it, and NaN elsewhere."""

    support = RealOrMissing()
    pytree_data_fields = ("index", "log_mean", "concentration")

    def __init__(self, index: Array, log_mean: Array, concentration: ArrayLike) -> None:
        self.index = index
        self.log_mean = log_mean
        self.concentration = jnp.asarray(concentration)
        super().__init__(batch_shape=jnp.shape(index))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        size = sample_shape + self.batch_shape
        values = (
            jnp.exp(self.log_mean) * jax.random.gamma(first, self.concentration, size) / self.concentration
        )
        positive = jnp.maximum(values, jnp.finfo(values.dtype).tiny)  # a small shape can underflow
        return jnp.where(self.index + jax.random.normal(second, size) > 0, positive, jnp.nan)

    def log_prob(self, value: Array) -> Array:
        selected = ~jnp.isnan(value)
        shape = self.concentration
        log_value = quick_log(jnp.where(selected, value, 1.0))
        log_ratio = jnp.where(selected, log_value - self.log_mean, 0.0)
        density = (
            shape * (log_ratio - jnp.exp(log_ratio)) - log_value + (shape * jnp.log(shape) - gammaln(shape))
        )
        return log_ndtr(jnp.where(selected, self.index, -self.index)) + jnp.where(selected, density, 0.0)


def two_part_gamma(w: Array, x: Array, y: Array | None = None, *, offset: Array, prior: GammaPrior) -> None:
    """A probit, and an independent gamma regression on the selected rows."""
    shape = numpyro.sample("shape", dist.LogNormal(jnp.log(prior.shape), LOG_SHAPE_SD))
    b = prior.coefficients.sample()
    q = w.shape[1]
    prior.coefficients.report_pair(b, q)
    with numpyro.plate("row", len(w)):
        numpyro.sample("y", SelectedGamma(w @ b[:q], prior.center + offset + x @ b[q:], shape), obs=y)
