"""The prior on a system's error covariance, whose binary and ordered equations have variance 1.

The correlations among those equations are LKJ. Given them, the other errors have a regression on
theirs and a residual covariance, distributed as under an inverse Wishart. With no unit variance this is
the inverse Wishart itself, and with one it is the inverse Wishart conditioned on that variance.

The site is a vector of unconstrained numbers: the lower triangle of the Cholesky factor, unit equations
first, with their rows divided by the diagonal and the other rows' diagonal in logs.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import Distribution, constraints
from scipy.special import gammaln, multigammaln

from heckzoo.models.node import Node
from heckzoo.numerics.special import LOG_2PI


class OmegaPrior(Node):
    """``scale`` is the standardised scale matrix, or its diagonal, in the order of the equations.

    With unit equations first that matrix is T D T', where T is unit lower triangular. The attribute
    ``tilt`` holds T, and ``scale`` the diagonal of D in the order of the equations.
    """

    support = constraints.real_vector

    def __init__(
        self, units: list[int], free: list[int], df: float, scale: np.ndarray, concentration: float
    ) -> None:
        self.units = tuple(units)
        self.free = tuple(free)
        self.df = float(df)
        self.concentration = concentration
        self.scale_matrix = scale if scale.ndim == 2 else np.diag(scale)
        root = np.linalg.cholesky(self.scale_matrix[np.ix_(self.order, self.order)])
        self.tilt = root / np.diag(root)
        explained = (np.tril(root, -1) ** 2).sum(1)[np.argsort(self.order)]
        self.scale = scale = np.diag(self.scale_matrix) - explained
        u = len(units)
        f = len(free)
        rows = np.arange(u)
        tail = u + 2 * concentration - 1  # under LKJ, each scaled row is a multivariate t
        self.log_constant = float(
            (gammaln(tail / 2) - gammaln((tail - rows) / 2) - rows / 2 * np.log(np.pi)).sum()
            + f * (np.log(scale[units]) - LOG_2PI).sum() / 2
            + (df * np.log(scale[free] / 2).sum() / 2 + f * np.log(2) - multigammaln(df / 2, f) if f else 0)
        )

    @property
    def order(self) -> np.ndarray:
        return np.array(self.units + self.free)

    @property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and column in the factor of each element of the site."""
        i, j = np.tril_indices(len(self.order))
        kept = (i != j) | (i >= len(self.units))
        return i[kept], j[kept]

    def of_units(self) -> Self:
        """The prior of the unit equations' correlations alone, up to a constant."""
        size = len(self.units)
        return self.replace(units=tuple(range(size)), free=(), scale=jnp.ones(size), tilt=jnp.eye(size))

    def factor(self, vector: Any, xp: Any = jnp) -> Any:
        """The Cholesky factor of Omega, unit equations first."""
        size = len(self.order)
        i, j = self.entries
        basis = np.zeros((size, size, len(i)))
        basis[i, j, np.arange(len(i))] = 1
        raw = basis @ vector
        raw = xp.where(np.eye(size, dtype=bool), xp.exp(xp.diag(raw)), raw)
        return raw / xp.where(np.arange(size) < len(self.units), xp.sqrt((raw**2).sum(1)), 1.0)[:, None]

    def matrix(self, vector: Any, xp: Any = jnp) -> Any:
        """Omega, in the order of the equations."""
        factor = self.factor(vector, xp)[np.argsort(self.order)]
        return factor @ factor.T

    def vector(self, omega: Any, xp: Any = jnp) -> Any:
        return self.from_factor(xp.linalg.cholesky(omega[np.ix_(self.order, self.order)]), xp)

    def from_factor(self, factor: Any, xp: Any = jnp) -> Any:
        i, j = self.entries
        diagonal = xp.diag(factor)
        return xp.where(
            i == j, xp.log(diagonal[i]), factor[i, j] / xp.where(i < len(self.units), diagonal[i], 1.0)
        )

    def log_density(self, vector: Array) -> Array:
        u = len(self.units)
        f = len(self.free)
        factor = self.factor(vector)
        logs = jnp.log(jnp.diag(factor))
        inverse = solve_triangular(factor, jnp.eye(u + f), lower=True)
        powers = jnp.concatenate(
            [jnp.full(u, u + 2 * self.concentration - 1 - f), -(self.df + u + jnp.arange(f))]
        )
        squares = (inverse[u:] @ self.tilt) ** 2 @ self.scale[self.order]
        return self.log_constant + powers @ logs - squares.sum() / 2

    def sample(self, key: Array) -> Array:
        u = len(self.units)
        f = len(self.free)
        first, second = jax.random.split(key)
        noise = jnp.tril(jax.random.normal(first, (u + f, u + f)), -1)
        freedom = jnp.concatenate(
            [u + 2 * self.concentration - 1 - jnp.arange(u), self.df - f + 1 + jnp.arange(f)]
        )
        bartlett = noise + jnp.diag(jnp.sqrt(2 * jax.random.gamma(second, freedom / 2)))
        # Unit rows are those of the factor, and free rows those of its inverse.
        correlation = bartlett[:u, :u] / jnp.linalg.norm(bartlett[:u, :u], axis=1, keepdims=True)
        inverse = (bartlett / jnp.sqrt(self.scale[self.order])) @ jnp.linalg.inv(self.tilt)
        inverse = inverse.at[:u, :u].set(jnp.linalg.inv(correlation))
        return self.from_factor(jnp.linalg.inv(inverse))


class OmegaVector(Distribution):
    """An ``OmegaPrior``, or a prior with its ``support``, ``sample`` and ``log_density``, as a distribution."""

    pytree_data_fields = ("prior",)

    def __init__(self, prior: Any) -> None:
        self.prior = prior
        super().__init__(event_shape=(len(prior.entries[0]),))

    @property
    def support(self) -> constraints.Constraint:
        return self.prior.support

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        draws = jax.vmap(self.prior.sample)(jax.random.split(key, int(np.prod(sample_shape))))
        return draws.reshape(sample_shape + self.event_shape)

    def log_prob(self, value: Array) -> Array:
        return jnp.vectorize(self.prior.log_density, signature="(k)->()")(value)


def is_nearly_singular(omega: np.ndarray) -> bool:
    """Whether some errors are all but perfectly correlated: for two, |rho| above 0.999."""
    if not np.isfinite(omega).all():
        return True
    sd = np.sqrt(np.diag(omega))
    return bool(np.linalg.eigvalsh(omega / np.outer(sd, sd))[0] < 1e-3)
