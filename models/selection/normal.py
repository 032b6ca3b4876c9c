"""The priors of one selection equation and one outcome, and the standardised data that go with them.

The latent sites are standardised, so that NUTS sees well-scaled coordinates.
"""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.priors.bundle import Priors, sigma_priors
from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.fixed import Weak
from heckzoo.models.priors.stated import Plain
from heckzoo.models.priors.truncated import correlation_prior
from heckzoo.models.selection.distributions import ArcsinhNormal
from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture
from heckzoo.models.selection.error_priors import (
    AtanhOf,
    OffCenter,
    OffCenterAtanh,
    OffCenterVariance,
    VarianceOf,
)
from heckzoo.models.selection.varying import WithTerms
from heckzoo.models.terms import Regression, Terms, standardize


def _factors(given: InverseWishart) -> tuple[float, float, NormalInverseGamma]:
    """The shape and scale of the selection variance's inverse gamma, and the prior of the rest."""
    if given.concentration is not None:
        raise ValueError("InverseWishart's concentration needs two or more binary or ordered equations")
    if given.df <= 1:
        raise ValueError("InverseWishart needs df above 1")
    (first, cross), (_, second) = given.scale_matrix(2)
    rest = NormalInverseGamma(given.df / 2, (second - cross**2 / first) / 2, 1 / first, mean=cross / first)
    return (given.df - 1) / 2, float(first) / 2, rest


class HeckmanPrior(WithTerms):
    """The priors in standardised coordinates, and the outcome's ``center`` and ``spread``.

    The outcome's error is a slope times the selection error, plus a residual. The residual's variance
    is IG(shape, scale), and the slope is N(slope_mean, tau times that variance). An inverse Wishart prior
    is this one with an IG(free_shape, free_scale) prior on the selection error's variance, otherwise 1.

    ``rho`` and ``sigma`` are the user's priors for those, or None. With either the two are independent. ``stated``
    has those of the other rows that were given one.
    """

    errors: Any
    boundaries: Any  # of an interval outcome: standardised
    free_shape: Any
    free_scale: Any

    def __init__(
        self,
        priors: Priors,
        terms: Terms,
        residual_variance: float,
        errors: Any = None,
        correlated: bool = True,
    ) -> None:
        self.center = float(terms.response_center[-1])
        self.spread = float(terms.response_scale[-1])
        self.errors = errors
        self.intercepts = tuple(int(k) for k in np.flatnonzero(terms.intercept))
        self.free_shape = self.free_scale = None
        variance = residual_variance * self.spread**2
        self.log_residual_sd = float(np.log(variance) / 2)
        self.stated: dict[str, Any] = {}
        mixed = isinstance(errors, NormalMixture | DirichletProcess)
        # Under a mixture the selection scale is free, and a wide prior on its coefficients would inflate it.
        self.coefficients = Coefficients(priors.coefficients, terms, Weak(0.25 if mixed else 1.0))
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
        if mixed and priors.has_rho_or_sigma:
            raise ValueError(
                "under mixture errors rho and sigma follow from all the components, so they take no prior of "
                "their own; covariance=InverseWishart(...) is the prior of each component"
            )
        self.is_hierarchical = mixed and errors.is_hierarchical(priors.covariance is not None)
        if self.is_hierarchical and priors.covariance is None:
            # The data say little about a component's selection variance and slope. Left as free as an inverse
            # Wishart leaves them, they make up a skewed outcome's long tail, and bias rho.
            self.free_shape = 8.0
            self.free_scale = 2.0
            given = NormalInverseGamma(2.0, 0.4 * variance, 0.36)
        elif isinstance(given, InverseWishart):
            self.free_shape, self.free_scale, given = _factors(given)
        if not correlated and (priors.rho is not None or given.mean):
            raise ValueError(
                "the two-part model's errors are independent, so it takes no prior for rho and no prior mean "
                "for their covariance"
            )
        self.shape = given.shape
        self.scale = given.scale / self.spread**2
        self.tau = given.tau
        self.slope_mean = given.mean / self.spread
        self.is_centered = not given.mean
        self.rho = None if priors.rho is None else correlation_prior(priors.rho)
        self.sigma = sigma_priors(priors, [str(terms.equation[-1])])[0]
        self.check_bounds(terms, mixed, correlated)

    def check_bounds(self, terms: Terms, mixed: bool, correlated: bool) -> None:
        """Refuse bounds that the summary would break, because it shifts or rescales the coefficient."""
        prior = self.coefficients.prior
        if not isinstance(prior, Plain):
            return
        ends = np.array([prior.low, prior.high])
        broken = np.isfinite(ends).any(0) & terms.intercept & mixed & (correlated | ~terms.probit)
        if not self.is_identified and (correlated or not mixed):
            broken |= terms.probit & (np.isfinite(ends) & (ends != 0)).any(0)
        elif self.errors is not None and correlated:  # Student-t errors shrink it towards zero
            broken |= terms.probit & ((prior.low > 0) | (prior.high < 0))
        if broken.any():
            j = broken.argmax()
            raise ValueError(
                f"the bounds on {terms.equation[j]}:{terms.name[j]} would not hold in the summary, which rescales "
                "or shifts that coefficient by the errors' SD or mean; "
                "under these errors and this covariance prior, restrict only the signs of slopes"
            )

    @property
    def has_conjugate_errors(self) -> bool:
        """Whether the errors' covariance has the full conditionals that Gibbs samplers draw from."""
        return self.rho is None and self.sigma is None

    def for_likelihood(self, terms: Terms) -> Self:
        return super().for_likelihood(terms).without_stated()

    def without_stated(self) -> Self:
        return self.replace(rho=None, sigma=None, stated={}, free_shape=None, free_scale=None)

    def selection_form(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        """Arguments under which ``heckman`` has the likelihood that this prior's model has under ``kwargs``."""
        return kwargs

    @property
    def is_identified(self) -> bool:
        """Whether the selection error's variance is fixed at 1."""
        return self.free_shape is None

    def _off_center(self, free: Any) -> OffCenter:
        return OffCenter(self.shape, self.scale, self.slope_mean * jnp.sqrt(free), self.tau * free)

    def without_terms(self) -> Self:
        return super().without_terms().replace(intercepts=(), first_rule_size=0)

    def sample_selection_variance(self) -> ArrayLike:
        """Declare it, if it is free."""
        if self.is_identified:
            return 1.0
        return numpyro.sample("selection_variance", dist.InverseGamma(self.free_shape, self.free_scale))

    def sample_atanh_rho(self, free: ArrayLike, site: str = "atanh_rho") -> Array:
        if self.rho is not None:
            prior = AtanhOf(self.rho)
        elif self.is_centered:
            prior = ArcsinhNormal(self.tau * free)
        else:
            prior = OffCenterAtanh(self._off_center(free))
        return numpyro.sample(site, prior)

    def sample_variance(self, free: ArrayLike, z: ArrayLike, inflation: Any = 1.0) -> Array:
        """Declare the outcome's variance. The reported sigma is its root times ``inflation``."""
        if self.sigma is not None:
            prior = VarianceOf(self.sigma, self.spread * inflation)
        elif self.rho is not None:
            prior = dist.InverseGamma(self.shape, self.scale)
        elif self.is_centered:
            prior = dist.InverseGamma(self.shape, self.scale * jnp.cosh(z) ** 2)
        else:
            prior = OffCenterVariance(self._off_center(free), z)
        return numpyro.sample("variance", prior)

    def residual(self, sites: dict[str, Array]) -> Array:
        """The residual variance at the model's sites."""
        return sites["variance"] / jnp.cosh(sites.get("atanh_rho", 0.0)) ** 2

    def penalty(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """The exponent of the default prior of rho at each draw. It grows without bound as |rho| nears 1."""
        square = np.sinh(sites.get("atanh_rho", 0.0)) ** 2
        if self.rho is not None:
            return np.zeros_like(square)
        if self.sigma is not None:
            return square / (2 * self.tau)
        return self.scale * (1 + square) / sites.get("variance", np.inf) + square / (2 * self.tau)

    def report(self, alpha: Array, beta: Array, sigma: ArrayLike, rho: ArrayLike | None) -> None:
        """Declare the deterministic sites, from standardised values."""
        self.coefficients.report_pair(jnp.concatenate([alpha, beta]), len(alpha))
        numpyro.deterministic("sigma", sigma * self.spread)
        if rho is not None:
            numpyro.deterministic("rho", rho)


def least_squares(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients, and the variance that they leave, by which default priors are scaled."""
    beta = np.linalg.lstsq(x.T @ x, x.T @ y)[0]
    residual = y - x @ beta
    return beta, max(float(residual @ residual) / max(len(y) - x.shape[1], 1), 1e-12)


def residual_variance(x: np.ndarray, y: np.ndarray) -> float:
    return least_squares(x, y)[1]


def standardized_data(regressions: Sequence[Regression]) -> tuple[dict[str, Any], Terms, float]:
    """The arrays of a selection and an outcome regression, their terms, and the standardised residual variance."""
    (w, x), terms = standardize(regressions)
    seen = regressions[1].used
    y = np.where(seen, np.asarray(regressions[1].response), np.nan)
    standard = (y[seen] - terms.response_center[-1]) / terms.response_scale[-1]
    return {"w": w, "x": x, "y": y}, terms, residual_variance(x[seen], standard)


def standardized_arguments(
    regressions: Sequence[Regression], priors: Priors, errors: Any = None, correlated: bool = True
) -> tuple[dict[str, Any], Terms]:
    """The model functions' arguments for a selection and an outcome regression, and their terms."""
    data, terms, variance = standardized_data(regressions)
    return data | {"prior": HeckmanPrior(priors, terms, variance, errors, correlated)}, terms
