"""The sample selection and two-part models as NumPyro model functions.

Their arguments are ``w`` (rows, q) and ``x`` (rows, p), the standardised covariates of the selection
and outcome equations; ``y`` (rows,), the outcome in its own units, NaN where a row is not selected, or
None to simulate it; and ``prior``. A model's ``kwargs`` holds them.

The latent sites are standardised, so that NUTS sees well-scaled coordinates. The deterministic sites
``selection``, ``outcome``, ``sigma`` and ``rho`` are in the data's units.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.node import Node
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.fixed import Weak
from heckzoo.models.selection.distributions import ArcsinhNormal, SelectedNormal
from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture
from heckzoo.models.terms import Regression, Terms, standardize


class HeckmanPrior(Node):
    """The priors in standardised coordinates, and the outcome's ``center`` and ``spread``.

    The outcome's error is a slope times the selection error, plus a residual. The residual's variance
    is IG(shape, scale), and the slope is N(0, tau times that variance). An inverse Wishart prior is
    this one with an IG(free_shape, free_scale) prior on the selection error's variance, otherwise 1.
    """

    errors: Any

    def __init__(self, priors: Priors, terms: Terms, residual_variance: float, errors: Any = None) -> None:
        self.center, self.spread = float(terms.response_center[-1]), float(terms.response_scale[-1])
        self.errors, self.intercepts = errors, tuple(int(k) for k in np.flatnonzero(terms.intercept))
        self.free_shape = self.free_scale = None
        variance, mixed = (
            residual_variance * self.spread**2,
            isinstance(errors, NormalMixture | DirichletProcess),
        )
        # Under a mixture the selection scale is free, and a wide prior on its coefficients would inflate it.
        self.coefficients = Coefficients(
            Weak(0.25) if mixed and priors.coefficients is None else priors.coefficients, terms
        )
        given = priors.covariance or (
            InverseWishart(6, [1.2, 1.2 * variance]) if mixed else NormalInverseGamma(0.5, variance / 4, 1.0)
        )
        if errors is not None and isinstance(given, InverseWishart) != mixed:
            wanted = "InverseWishart, for each component" if mixed else "NormalInverseGamma"
            raise ValueError(f"with {type(errors).__name__} errors the covariance prior must be {wanted}")
        if mixed and (len(self.intercepts) < 2 or self.coefficients.prior.relative is not None):
            raise ValueError(
                "mixture errors need an intercept in each formula, and have no single variance for a Class II prior"
            )
        if isinstance(given, InverseWishart):
            if given.concentration is not None:
                raise ValueError(
                    "InverseWishart's concentration needs two or more binary or ordered equations"
                )
            if given.df <= 1 or np.shape(given.scale) not in ((), (2,)):
                raise ValueError("InverseWishart needs df above 1, and one scale or (selection, outcome)")
            first, second = np.broadcast_to(given.scale, 2)
            self.free_shape, self.free_scale = (given.df - 1) / 2, float(first) / 2
            given = NormalInverseGamma(given.df / 2, second / 2, 1 / first)
        self.shape, self.scale, self.tau = given.shape, given.scale / self.spread**2, given.tau

    @property
    def is_identified(self) -> bool:
        """Whether the selection error's variance is fixed at 1."""
        return self.free_shape is None

    def sample_errors(self, correlated: bool) -> tuple[ArrayLike, ArrayLike, Array]:
        """Declare the selection variance, atanh(rho) and the outcome's variance, where they are free."""
        free, z = 1.0, 0.0
        if not self.is_identified:
            free = numpyro.sample("selection_variance", dist.InverseGamma(self.free_shape, self.free_scale))
        if correlated:
            z = numpyro.sample("atanh_rho", ArcsinhNormal(self.tau * free))
        return (
            free,
            z,
            numpyro.sample("variance", dist.InverseGamma(self.shape, self.scale * jnp.cosh(z) ** 2)),
        )

    def residual(self, sites: dict[str, Array]) -> Array:
        """The residual variance at the model's sites."""
        return sites["variance"] / jnp.cosh(sites.get("atanh_rho", 0.0)) ** 2

    def penalty(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """The exponent of the covariance prior at each draw. It grows without bound as |rho| nears 1."""
        square = np.sinh(sites.get("atanh_rho", 0.0)) ** 2
        return self.scale * (1 + square) / sites["variance"] + square / (2 * self.tau)

    def report(self, alpha: Array, beta: Array, sigma: ArrayLike, rho: ArrayLike | None) -> None:
        """Declare the deterministic sites, from standardised values."""
        natural = self.coefficients.in_data_units(jnp.concatenate([alpha, beta]))
        numpyro.deterministic("selection", natural[: len(alpha)])
        numpyro.deterministic("outcome", natural[len(alpha) :])
        numpyro.deterministic("sigma", sigma * self.spread)
        if rho is not None:
            numpyro.deterministic("rho", rho)


def _model(w: Array, x: Array, y: Array | None, prior: HeckmanPrior, correlated: bool) -> None:
    free, z, variance = prior.sample_errors(correlated)
    b = prior.coefficients.sample(variance / jnp.cosh(z) ** 2)
    alpha, beta, sigma = b[: w.shape[1]] / jnp.sqrt(free), b[w.shape[1] :], jnp.sqrt(variance)
    prior.report(alpha, beta, sigma, jnp.tanh(z) if correlated else None)
    loc = prior.center + prior.spread * (x @ beta)
    with numpyro.plate("row", len(w)):
        numpyro.sample("y", SelectedNormal(w @ alpha, loc, sigma * prior.spread, z), obs=y)


def heckman(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """The sample selection model: a probit and a regression with bivariate normal errors."""
    _model(w, x, y, prior, correlated=True)


def two_part(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """The two-part model: a probit, and an independent regression on the selected rows."""
    _model(w, x, y, prior, correlated=False)


def residual_variance(x: np.ndarray, y: np.ndarray) -> float:
    """The variance that least squares leaves, by which default priors are scaled."""
    residual = y - x @ np.linalg.lstsq(x.T @ x, x.T @ y)[0]
    return max(float(residual @ residual) / max(len(y) - x.shape[1], 1), 1e-12)


def standardized_arguments(
    regressions: Sequence[Regression], priors: Priors, errors: Any = None
) -> tuple[dict[str, Any], Terms]:
    """The model functions' arguments for a selection and an outcome regression, and their terms."""
    (w, x), terms = standardize(regressions)
    seen = regressions[1].used
    y = np.where(seen, np.asarray(regressions[1].response), np.nan)
    standard = (y[seen] - terms.response_center[-1]) / terms.response_scale[-1]
    prior = HeckmanPrior(priors, terms, residual_variance(x[seen], standard), errors)
    return {"w": w, "x": x, "y": y, "prior": prior}, terms
