"""The selection-t model, and a two-part model with a t outcome. Arguments are those of ``heckman``.

The latent sites have the usual scale parameters. The deterministic ones are on the normal model's
scale: ``sigma`` is the outcome error's SD, and ``selection`` is divided by the selection error's.
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.selection.distributions import RealOrMissing, SelectedNormal
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.numerics.special import log_ndtr
from heckzoo.numerics.student import log_t_cdf, log_t_density


class SelectedStudent(dist.Distribution):
    """``normal`` with its errors divided by the root of a gamma variable: both if ``joint``, else the outcome's."""

    support = RealOrMissing()
    pytree_data_fields = ("normal", "df")
    pytree_aux_fields = ("joint",)

    def __init__(self, normal: SelectedNormal, df: Array, joint: bool) -> None:
        self.normal = normal
        self.df = df
        self.joint = joint
        super().__init__(batch_shape=normal.batch_shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        n = self.normal
        root = jnp.sqrt(jax.random.gamma(first, self.df / 2, sample_shape + self.batch_shape) * 2 / self.df)
        return SelectedNormal(
            n.index * (root if self.joint else jnp.ones_like(root)), n.loc, n.sigma / root, n.atanh_rho
        ).sample(second)

    def log_prob(self, value: Array) -> Array:
        n = self.normal
        df = self.df
        selected = ~jnp.isnan(value)
        error = (jnp.where(selected, value, 0) - n.loc) / n.sigma
        density = jnp.where(selected, log_t_density(error, df) - jnp.log(n.sigma), 0.0)
        if not self.joint:
            return density + log_ndtr(jnp.where(selected, n.index, -n.index))
        given = (n.index * jnp.cosh(n.atanh_rho) + error * jnp.sinh(n.atanh_rho)) * jnp.sqrt(
            (df + 1) / (df + error**2)
        )
        return density + jnp.where(selected, log_t_cdf(given, df + 1), log_t_cdf(-n.index, df))


def _sample_df(prior: HeckmanPrior) -> Array:
    return numpyro.deterministic("df", 2 + numpyro.sample("excess_df", dist.Gamma(*prior.errors.df)))


def _model(w: Array, x: Array, y: Array | None, prior: HeckmanPrior, correlated: bool) -> None:
    free, z = prior.sample_dependence(correlated)
    if prior.sigma is None:
        variance = prior.sample_variance(free, z)
        df = _sample_df(prior)
    else:  # the user's prior is for the SD, so that of the scale depends on df
        df = _sample_df(prior)
        variance = prior.sample_variance(free, z, jnp.sqrt(df / (df - 2)))
    b = prior.coefficients.sample(variance / jnp.cosh(z) ** 2)
    alpha = b[: w.shape[1]]
    beta = b[w.shape[1] :]
    scale = jnp.sqrt(variance)
    sd = jnp.sqrt(df / (df - 2))
    prior.report(alpha / sd if correlated else alpha, beta, scale * sd, jnp.tanh(z) if correlated else None)
    normal = SelectedNormal(w @ alpha, prior.center + prior.spread * (x @ beta), scale * prior.spread, z)
    with numpyro.plate("row", len(w)):
        numpyro.sample("y", SelectedStudent(normal, df, correlated), obs=y)


def heckman_student(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """The selection-t model of Marchenko and Genton (2012)."""
    _model(w, x, y, prior, correlated=True)


def two_part_student(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """A probit, and an independent regression with t errors."""
    _model(w, x, y, prior, correlated=False)
