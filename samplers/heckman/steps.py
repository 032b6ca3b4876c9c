"""The full conditionals of the sample selection model, each written once.

The selection error u has variance ``free``, which is 1 but under an inverse Wishart prior. The
outcome's error is ``slope * u`` plus an independent normal with variance ``residual``. Equation numbers
are van Hasselt's (2007); steps are those of appendix C of Iqbal, Ogundimu and Rubio (2023).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from heckzoo.models.priors.protocol import Hyper
from heckzoo.models.selection.distributions import selected_normal_log_density
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.numerics import draws
from heckzoo.numerics.keys import fork
from heckzoo.samplers.heckman.laplace import covariance_log_prior
from heckzoo.samplers.kernel import Arguments, Sites


class Data(NamedTuple):
    """Standardised data, with y = 0 in unselected rows, and cross-products over all or selected rows."""

    w: Array
    x: Array
    y: Array
    selected: Array
    prior: HeckmanPrior
    ww: Any = None
    wx: Any = None
    xx: Any = None
    ww_selected: Any = None
    xx_selected: Any = None


class Parameters(NamedTuple):
    alpha: Array
    beta: Array
    slope: Array
    residual: Array
    free: Array
    hyper: Hyper

    @property
    def coefficients(self) -> Array:
        return jnp.concatenate([self.alpha, self.beta])

    @property
    def variance(self) -> Array:
        """Of the outcome's error."""
        return self.residual + self.slope**2 * self.free


def standardized_data(kwargs: Arguments) -> Data:
    prior = kwargs["prior"]
    kwargs = prior.selection_form(kwargs)
    selected = ~jnp.isnan(kwargs["y"])
    y = jnp.where(selected, (kwargs["y"] - prior.center) / prior.spread, 0.0)
    return Data(kwargs["w"], kwargs["x"], y, selected, prior)


def with_cross_products(data: Data, first: Any = 1.0, second: Any = 1.0) -> Data:
    """With these row weights in the selection and the outcome equation."""
    w = data.w
    x = data.x
    selected = {
        "ww_selected": (w.T * first * data.selected) @ w,
        "xx_selected": (x.T * second * data.selected) @ x,
    }
    return data._replace(ww=(w.T * first) @ w, wx=w.T @ x, xx=x.T @ x, **selected)


def from_sites(z: Sites, data: Data, hyper: Hyper) -> Parameters:
    atanh_rho = z.get("atanh_rho", 0.0)
    free = jnp.asarray(z.get("selection_variance", 1.0), float)
    alpha, beta = jnp.split(z["standardized"], [data.w.shape[1]])
    slope = jnp.tanh(atanh_rho) * jnp.sqrt(z["variance"] / free)
    return Parameters(alpha, beta, slope, data.prior.residual(z), free, hyper)


def to_sites(p: Parameters) -> Sites:
    atanh_rho = jnp.arcsinh(p.slope * jnp.sqrt(p.free / p.residual))
    errors = {"variance": p.variance, "atanh_rho": atanh_rho, "selection_variance": p.free}
    return p.hyper | errors | {"standardized": p.coefficients}


def to_theta(z: Sites) -> Array:
    errors = [jnp.log(z["variance"]) / 2, *([z["atanh_rho"]] if "atanh_rho" in z else [])]
    return jnp.concatenate([z["standardized"], jnp.stack(errors)])


def log_evidence(theta: Array, data: Data) -> Array:
    """The log-likelihood plus the log prior of the errors' covariance: what ``Laplaces`` approximate."""
    q = data.w.shape[1]
    k = data.prior.coefficients.size
    correlated = len(theta) == k + 2
    log_sigma = theta[k]
    z = theta[-1] if correlated else 0.0
    error = (data.y - theta[q:k] @ data.x.T) * jnp.exp(-log_sigma)
    rows = selected_normal_log_density(data.selected, theta[:q] @ data.w.T, error, log_sigma, z)
    total = rows @ jnp.ones(len(rows))  # XLA vectorises the rows before a product, but not before a sum
    return total + covariance_log_prior(log_sigma, z, data.prior, correlated, jnp)


def draw_index(key: Array, p: Parameters, data: Data, weight: Any = 1.0, shift: Any = 0.0) -> Array:
    """The latent selection index: (2.9) and (2.10), or step 1.

    ``weight`` divides each row's covariance, and ``shift`` is its selection error's mean.
    """
    surprise = p.slope * p.free / p.variance * (data.y - data.x @ p.beta)
    mean = data.w @ p.alpha + shift + jnp.where(data.selected, surprise, 0.0)
    sd = jnp.where(data.selected, jnp.sqrt(p.free * p.residual / p.variance), jnp.sqrt(p.free))
    return draws.signed_normal(key, mean, sd / jnp.sqrt(weight), jnp.where(data.selected, 1.0, -1.0))


def draw_missing_outcomes(key: Array, p: Parameters, data: Data, index: Array) -> Array:
    """The outcomes, with those of unselected rows drawn from (2.11)."""
    mean = data.x @ p.beta + p.slope * (index - data.w @ p.alpha)
    return jnp.where(data.selected, data.y, mean + jnp.sqrt(p.residual) * draws.normal(key, index.shape))


def draw_both_equations(key: Array, p: Parameters, data: Data, index: Array, outcome: Array) -> Parameters:
    """All coefficients, as a seemingly unrelated regression on complete data: (2.7) and (2.8)."""
    first = 1 / p.free + p.slope**2 / p.residual
    cross = -p.slope / p.residual
    second = 1 / p.residual
    precision, linear = data.prior.coefficients.gaussian(p.hyper, p.residual)
    precision += jnp.block([[first * data.ww, cross * data.wx], [cross * data.wx.T, second * data.xx]])
    linear += jnp.concatenate(
        [(first * index + cross * outcome) @ data.w, (cross * index + second * outcome) @ data.x]
    )
    alpha, beta = jnp.split(draws.gaussian(key, precision, linear), [len(p.alpha)])
    return p._replace(alpha=alpha, beta=beta)


def draw_alpha(key: Array, p: Parameters, data: Data, index: Array, weight: Any = 1.0) -> Parameters:
    """The selection coefficients: step 2, which is (2.18) when the slope is 0."""
    q = len(p.alpha)
    precision, linear = data.prior.coefficients.gaussian(p.hyper, p.residual)
    surprise = p.slope / p.residual * (p.slope * index - data.y + data.x @ p.beta)
    linear = linear[:q] - precision[:q, q:] @ p.beta
    linear += (weight * (index / p.free + jnp.where(data.selected, surprise, 0.0))) @ data.w
    precision = precision[:q, :q] + data.ww / p.free + p.slope**2 / p.residual * data.ww_selected
    return p._replace(alpha=draws.gaussian(key, precision, linear))


def draw_beta(key: Array, p: Parameters, data: Data, error: Array | None, weight: Any = 1.0) -> Parameters:
    """The outcome coefficients, with the slope if given the selection ``error``: step 3, or (2.21)."""
    q = len(p.alpha)
    precision, linear = data.prior.coefficients.gaussian(p.hyper, p.residual)
    linear = linear[q:] - precision[q:, :q] @ p.alpha + (weight * data.y) @ data.x / p.residual
    precision = precision[q:, q:] + data.xx_selected / p.residual
    if error is None:
        return p._replace(beta=draws.gaussian(key, precision, linear))
    scaled = jnp.where(data.selected, weight * error / p.residual, 0.0)
    cross = (scaled @ data.x)[:, None]
    precision = jnp.block([[precision, cross], [cross.T, scaled @ error + 1 / (data.prior.tau * p.residual)]])
    pull = data.prior.slope_mean / (data.prior.tau * p.residual)
    both = draws.gaussian(key, precision, jnp.append(linear, scaled @ data.y + pull))
    return p._replace(beta=both[:-1], slope=both[-1])


def draw_residual(key: Array, p: Parameters, data: Data, count: Any, squares: Array) -> Parameters:
    """The residual variance, given ``count`` normal terms with this sum of squares: (2.14), (2.20), step 4."""
    prior = data.prior
    more, more_squares = prior.coefficients.residual_evidence(p.hyper, p.coefficients)
    shape = prior.shape + (count + more) / 2
    scale = prior.scale + (squares + more_squares) / 2
    return p._replace(residual=draws.inverse_gamma(key, shape, scale))


def slope_square(p: Parameters, data: Data) -> Array:
    """What the slope's prior adds to the residual variance's sum of squares."""
    return (p.slope - data.prior.slope_mean) ** 2 / data.prior.tau


def draw_slope(key: Array, p: Parameters, data: Data, first: Array, second: Array) -> Parameters:
    """The slope, given both errors in every row: (2.15)."""
    precision = 1 / data.prior.tau + first @ first
    linear = data.prior.slope_mean / data.prior.tau + first @ second
    return p._replace(slope=linear / precision + jnp.sqrt(p.residual / precision) * draws.normal(key))


def draw_free(key: Array, p: Parameters, data: Data, error: Array) -> Parameters:
    """The selection error's variance, where the prior leaves it free."""
    prior = data.prior
    if prior.free_shape is None or prior.free_scale is None:
        return p
    shape = prior.free_shape + len(error) / 2
    scale = prior.free_scale + error @ error / 2
    return p._replace(free=draws.inverse_gamma(key, shape, scale))


def draw_hyper(key: Array, p: Parameters, data: Data) -> Parameters:
    """The coefficient prior's own step: steps 5 to 10 for spike and slab."""
    return p._replace(hyper=data.prior.coefficients.update(key, p.hyper, p.coefficients, p.residual))


def sweep_given_index(
    key: Array, p: Parameters, data: Data, index: Array, correlated: bool, weight: Any = 1.0
) -> Parameters:
    """Steps 2 to 4. With ``weight``, the cross-products in ``data`` must carry it too."""
    keys = jax.random.split(key, 4)
    p = draw_alpha(keys[0], p, data, index, weight if correlated else 1.0)
    error = index - data.w @ p.alpha
    p = draw_beta(keys[1], p, data, error if correlated else None, weight)
    left = jnp.where(data.selected, data.y - data.x @ p.beta - p.slope * error, 0.0)
    squares = (weight * left) @ left + slope_square(p, data)
    p = draw_residual(keys[2], p, data, data.selected.sum() + correlated, squares)
    return draw_free(keys[3], p, data, error)


def latent_index(draw: tuple[Array, Sites], kwargs: Arguments) -> Array:
    """The selection index on the unit-variance scale, given one posterior draw."""
    data = standardized_data(kwargs)
    p = from_sites(draw[1], data, {})
    return draw_index(fork(draw[0])[1], p, data) / jnp.sqrt(p.free)
