"""The sample selection model for an outcome that is known only by its interval.

Its sites and arguments are those of ``heckman``, but ``y`` is an interval's position, from 0.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Distribution

from heckzoo.models.selection.distributions import RealOrMissing, SelectedNormal
from heckzoo.models.selection.normal import HeckmanPrior, sample_parameters
from heckzoo.numerics.orthant import FAR, Rectangles, log_rectangle

_ENDS = np.array([[1, 0], [1, 2]])  # how many finite bounds each error has, unselected and selected


class IntervalPrior(HeckmanPrior):
    boundaries: np.ndarray  # standardised, with ``FAR`` for an infinite one


class SelectedInterval(Distribution):
    """The position of the interval in which ``latent`` falls, and NaN where it is not selected.

    A draw beyond a finite first or last boundary counts in the nearest interval, but ``log_prob`` leaves it out.
    """

    support = RealOrMissing()
    pytree_data_fields = ("latent", "boundaries")

    def __init__(self, latent: SelectedNormal, boundaries: Array) -> None:
        self.latent = latent
        self.boundaries = boundaries
        super().__init__(batch_shape=latent.batch_shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        values = self.latent.sample(key, sample_shape)
        return jnp.where(jnp.isnan(values), jnp.nan, (values[..., None] > self.boundaries[1:-1]).sum(-1))

    def log_prob(self, value: Array) -> Array:
        latent = self.latent
        selected = ~jnp.isnan(value)
        position = jnp.where(selected, value, 0).astype(int)
        below, above = ((self.boundaries[position + k] - latent.loc) / latent.sigma for k in (0, 1))
        lower = jnp.stack([jnp.where(selected, -latent.index, -FAR), jnp.maximum(below, -FAR)])
        upper = jnp.stack([jnp.where(selected, FAR, -latent.index), jnp.minimum(above, FAR)])
        correlations = jnp.where(np.eye(2, dtype=bool), 1.0, jnp.tanh(latent.atanh_rho))
        return log_rectangle(
            Rectangles(lower, upper, selected.astype(int), jnp.stack([correlations] * 2), _ENDS)
        )


def heckman_interval(w: Array, x: Array, y: Array | None = None, *, prior: IntervalPrior) -> None:
    """A probit and an interval regression, with bivariate normal errors."""
    alpha, beta, sigma, z = sample_parameters(prior, w.shape[1], correlated=True)
    latent = SelectedNormal(w @ alpha, x @ beta, sigma, z)
    with numpyro.plate("row", len(w)):
        numpyro.sample("y", SelectedInterval(latent, jnp.asarray(prior.boundaries)), obs=y)
