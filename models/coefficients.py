"""A coefficient prior, carried from its own units to the standardised ones that samplers use."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro import handlers
from numpyro.distributions import Distribution, constraints, transforms

from heckzoo.models.node import Node
from heckzoo.models.priors.fixed import Normal, Weak
from heckzoo.models.priors.protocol import CoefficientPrior, GaussianPrior, Hyper, InclusionPrior
from heckzoo.models.priors.stated import as_vector, correlated_normal, from_distributions
from heckzoo.models.priors.support import Box, just_inside, limits
from heckzoo.models.terms import Terms

SITE = "standardized"


def _apply(matrix: Any, vector: Any) -> Any:
    return matrix * vector if matrix.ndim == 1 else matrix @ vector


def _log_determinant(matrix: np.ndarray) -> Any:
    """Only a prior that is correlated makes the matrix other than triangular."""
    if matrix.ndim == 1:
        return np.log(matrix).sum()
    if np.tril(matrix, -1).any() and np.triu(matrix, 1).any():
        return np.linalg.slogdet(matrix)[1]
    return np.log(np.diag(matrix)).sum()


class Coefficients(Node):
    """The stacked standardised coefficients b. The prior describes ``matrix @ b + shift``.

    ``matrix`` is stored as a vector where it is diagonal. Methods that take ``residual`` need it only
    for a ``relative`` prior: it is the outcome's conditional error variance, standardised.
    ``defaulted`` marks the coefficients that the user's prior leaves to ``default``.
    """

    prior: Any

    def __init__(
        self,
        prior: CoefficientPrior | Distribution | Mapping[str, Distribution] | None,
        terms: Terms,
        default: Weak | None = None,
    ) -> None:
        default = default or Weak()
        self.size = len(terms)
        self.data_matrix, self.data_shift = terms.to_data_units()
        self.residual_unit = terms.response_scale
        if isinstance(prior, Distribution | Mapping):
            self.prior, self.matrix, self.shift, self.defaulted = from_distributions(prior, terms, default)
        elif isinstance(prior, Normal) and prior.cov is not None:
            self.prior, self.matrix, self.shift, self.defaulted = correlated_normal(
                prior.calibrate(terms), terms
            )
        else:
            self.prior = (prior or default).calibrate(terms)
            self.matrix, self.shift, self.residual_unit = self._units(terms)
            self.defaulted = np.full(self.size, prior is None)
        self.log_jacobian = _log_determinant(self.matrix)

    def _units(self, terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matrix, the shift and the residual SD's unit that the prior's ``units`` stand for."""
        maps = {
            "data": (self.data_matrix, self.data_shift, terms.response_scale),
            "covariates": (terms.response_scale, self.data_shift, terms.response_scale),
            "standard": (np.ones(self.size), np.zeros(self.size), np.ones(self.size)),
        }
        if self.prior.units not in maps:
            raise ValueError(f"a prior's units must be one of {list(maps)}, not {self.prior.units!r}")
        if self.prior.units == "data" and isinstance(self.prior, InclusionPrior):
            raise ValueError("an InclusionPrior's units must be 'covariates' or 'standard'")
        return maps[self.prior.units]

    @property
    def is_gaussian(self) -> bool:
        """Whether the prior is normal given its hyperparameters."""
        return isinstance(self.prior, GaussianPrior)

    @property
    def is_fixed(self) -> bool:
        """Whether the prior is one normal distribution, which no other parameter changes."""
        if type(self.prior) in (Normal, Weak):
            return True
        if not self.is_gaussian or type(self.prior).update is not GaussianPrior.update:
            return False
        return self.prior.relative is None and not jax.eval_shape(lambda me: me.hyper({}), self)

    def refuse_relative(self) -> None:
        """For a model that has no such variance."""
        if self.prior.relative is not None:
            raise ValueError(
                "a Class II prior needs one conditional variance of a normal outcome, which this model lacks; use Class I"
            )

    def sample(self, residual: ArrayLike = 1.0, site: str = SITE) -> Array:
        """Declare the prior's sites and the coefficients'."""
        base = as_vector(self.prior.distribution(), self.size)
        return numpyro.sample(site, _Standardized(base, self, residual))

    def in_data_units(self, b: Any) -> Any:
        return b @ self.data_matrix.T + self.data_shift

    def report_pair(self, b: Array, q: int) -> None:
        """Declare the first ``q`` as the site "selection" and the rest as "outcome", in the data's units."""
        natural = self.in_data_units(b)
        numpyro.deterministic("selection", natural[:q])
        numpyro.deterministic("outcome", natural[q:])

    def stretch(self, residual: Any) -> Any:
        """What a relative prior's coefficients are divided by."""
        if self.prior.relative is None:
            return np.ones(self.size)
        return (self.residual_unit * residual**0.5) ** self.prior.relative

    def own(self, b: Any, residual: ArrayLike = 1.0) -> Any:
        """The coefficients as the prior sees them."""
        return (_apply(self.matrix, b) + self.shift) / self.stretch(residual)

    def hyper(self, sites: dict[str, Array]) -> Hyper:
        """The prior's own sites, taken from ``sites`` or else given feasible values."""
        declared = handlers.substitute(handlers.substitute(self.prior.distribution, sites), None, feasible)
        with handlers.block():
            trace = handlers.trace(declared).get_trace()
        return {name: site["value"] for name, site in trace.items() if site["type"] == "sample"}

    def update(self, key: Array, hyper: Hyper, b: Array, residual: ArrayLike = 1.0) -> Hyper:
        """One Gibbs update of the prior's hyperparameters."""
        return self.prior.update(key, hyper, self.own(b, residual))

    def gaussian(self, hyper: Hyper, residual: ArrayLike = 1.0) -> tuple[Any, Any]:
        """The prior's precision matrix for b, and its product with the prior mean."""
        mean, precision = self.prior.moments(hyper)
        return self.natural(mean, precision, residual)

    def natural(self, mean: Any, precision: Any, residual: ArrayLike) -> tuple[Any, Any]:
        """``gaussian``, from the prior's moments. NumPy arrays stay NumPy arrays."""
        stretch = self.stretch(residual)
        precision = precision / stretch**2
        linear = _apply(self.matrix.T, precision * (mean * stretch - self.shift))
        if self.matrix.ndim == 1:
            xp = jnp if isinstance(linear, Array) else np
            return xp.diag(self.matrix**2 * precision), linear
        return (self.matrix.T * precision) @ self.matrix, linear

    def log_conditional(self, hyper: Hyper, b: Array, residual: ArrayLike = 1.0) -> Array:
        """The log density of b given the hyperparameters, up to a constant."""
        mean, precision = self.prior.moments(hyper)
        squares = precision * (self.own(b, residual) - mean) ** 2
        return (jnp.log(precision / self.stretch(residual) ** 2) - squares).sum() / 2

    def residual_evidence(self, hyper: Hyper, b: Array) -> tuple[ArrayLike, ArrayLike]:
        """The count and sum of squares that a relative prior adds to the residual variance's update."""
        if self.prior.relative is None:
            return 0.0, 0.0
        mean, precision = self.prior.moments(hyper)
        squares = jnp.where(mean == 0, precision * self.own(b) ** 2, jnp.nan)  # conjugate at mean 0 only
        return self.prior.relative.sum(), jnp.where(self.prior.relative, squares, 0).sum()


def feasible(site: dict[str, Any]) -> Array | None:
    """The value at the origin of a site's unconstrained coordinates, unless it has one already."""
    if site["type"] != "sample" or site["value"] is not None:
        return None
    transform = numpyro.distributions.biject_to(site["fn"].support)
    return transform(jnp.zeros(transform.inverse_shape(site["fn"].shape())))


class _Standardized(Distribution):
    """The distribution of b when ``coefficients.own(b, residual)`` follows ``base``."""

    pytree_data_fields = ("base", "coefficients", "residual")

    def __init__(self, base: Distribution, coefficients: Coefficients, residual: ArrayLike) -> None:
        self.base = base
        self.coefficients = coefficients
        self.residual = residual
        super().__init__(event_shape=(coefficients.size,))

    @property
    def support(self) -> constraints.Constraint:
        if (ends := limits(self.base)) is None:
            return constraints.real_vector
        c = self.coefficients
        matrix = jnp.diag(c.matrix) if c.matrix.ndim == 1 else c.matrix
        unit = jnp.diag(matrix)
        low, high = (
            (jnp.clip(end, -1e200, 1e200) * c.stretch(self.residual) - c.shift) / unit for end in ends
        )
        bounded = jnp.broadcast_to(jnp.isfinite(ends[0]) | jnp.isfinite(ends[1]), c.size)
        return Box(low, high, _Shear(bounded[:, None] * (matrix / unit[:, None] - jnp.eye(c.size))))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        c = self.coefficients
        moved = self.base.sample(key, sample_shape) * c.stretch(self.residual) - c.shift
        return moved / c.matrix if c.matrix.ndim == 1 else moved @ jnp.linalg.inv(c.matrix).T

    def log_prob(self, value: Array) -> Array:
        c = self.coefficients
        own = jnp.vectorize(lambda b: c.own(b, self.residual), signature="(k)->(k)")(value)
        if (ends := limits(self.base)) is None:
            density = self.base.log_prob(own)
        else:
            density = jnp.where(self.support(value), self.base.log_prob(just_inside(own, *ends)), -jnp.inf)
        return density + c.log_jacobian - jnp.log(c.stretch(self.residual)).sum()


class _Shear(transforms.Transform):
    """To b from u = b + ``slopes`` @ b, since an intercept in the data's units depends on the slopes too."""

    domain = codomain = constraints.real_vector

    def __init__(self, slopes: Array) -> None:
        self.slopes = slopes  # its square is zero

    def __call__(self, x: Array) -> Array:
        return x - x @ self.slopes.T

    def _inverse(self, y: Array) -> Array:
        return y + y @ self.slopes.T

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        return jnp.zeros(x.shape[:-1])

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.slopes,), (("slopes",), {})
