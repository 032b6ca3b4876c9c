"""Independent priors on a system's correlations and on each error SD (Barnard, McCulloch and Meng 2000).

The site is still the vector of ``omega.py``. Row i of its factor is sigma_i times a unit vector.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms

from heckzoo.models.node import Node
from heckzoo.models.priors.support import Box
from heckzoo.models.priors.truncated import Truncated
from heckzoo.models.systems.omega import OmegaPrior


class SeparatePrior(Node):
    """``sigmas`` and ``spread`` have one entry for each equation in ``default.free``.

    ``rho`` is for the only correlation, or is an LKJ distribution. Where it is None the correlations have
    their marginal distribution under ``default``, whose scale matrix is diagonal. Where a sigma is None
    its square has the inverse gamma distribution that ``default`` gives an uncorrelated equation.
    """

    def __init__(
        self,
        default: OmegaPrior,
        rho: Truncated | dist.LKJ | None,
        sigmas: list[Truncated | None],
        spread: np.ndarray,
    ) -> None:
        self.default = default
        self.rho = rho
        self.sigmas = sigmas
        self.spread = spread

    @property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        return self.default.entries

    def _usual_variance(self, k: int) -> dist.Distribution:
        shape = (self.default.df - len(self.sigmas) + 1) / 2
        return dist.InverseGamma(shape, self.default.scale[self.default.free[k]] / 2)

    def _log_sigma(self, k: int, sd: Array) -> Array:
        if (given := self.sigmas[k]) is None:
            return self._usual_variance(k).log_prob(sd**2) + jnp.log(2 * sd)
        return given.log_prob(sd * self.spread[k]) + jnp.log(self.spread[k])

    def _draw_sigma(self, k: int, key: Array) -> Array:
        if (given := self.sigmas[k]) is None:
            return jnp.sqrt(self._usual_variance(k).sample(key))
        return given.sample(key) / self.spread[k]

    def _log_correlations(self, vector: Array, sd: Array, root: Array) -> Array:
        """The density of the correlations, times the Jacobian from the site to them and the SDs."""
        units = len(self.default.units)
        rows = np.arange(len(sd))
        if self.rho is None:  # under the default, given the correlations, the variances are inverse gammas
            scales = self.default.scale[self.default.order] * (jnp.linalg.inv(root) ** 2).sum(0) / 2
            variances = dist.InverseGamma(self.default.df / 2, scales[units:], validate_args=False)
            given = variances.log_prob(sd[units:] ** 2) + jnp.log(2 * sd[units:])
            return self.default.log_density(vector) - given.sum()
        logs = jnp.log(jnp.diag(root))
        log_jacobian = np.where(rows < units, len(sd) + 1, len(sd) + 1 - rows) @ logs + (1 - rows) @ jnp.log(
            sd
        )
        if isinstance(self.rho, Truncated):
            return self.rho.log_prob(root[1, 0]) + log_jacobian
        # The LKJ density is its value at the identity times a power of the determinant.
        peak = self.rho.log_prob(jnp.eye(len(sd)))
        return peak + 2 * (self.rho.base_dist.concentration - 1) * logs.sum() + log_jacobian

    def log_density(self, vector: Array) -> Array:
        factor = self.default.factor(vector)
        sd = jnp.linalg.norm(factor, axis=1)
        total = self._log_correlations(vector, sd, factor / sd[:, None])
        for k, value in enumerate(sd[len(self.default.units) :]):
            total += self._log_sigma(k, value)
        return jnp.where(self.support(vector), total, -jnp.inf)

    def sample(self, key: Array) -> Array:
        first, *others = jax.random.split(key, 1 + len(self.sigmas))
        if self.rho is None:
            factor = self.default.factor(self.default.sample(first))
            root = factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
        elif isinstance(self.rho, Truncated):
            rho = self.rho.sample(first)
            root = jnp.array([[1.0, 0.0], [rho, jnp.sqrt(1 - rho**2)]])
        else:
            root = self.rho.base_dist.sample(first)
        sd = [1.0] * len(self.default.units) + [self._draw_sigma(k, own) for k, own in enumerate(others)]
        return self.default.from_factor(jnp.array(sd)[:, None] * root)

    def allows_correlations(self, vector: np.ndarray) -> bool:
        """Whether the correlations at this value of the site lie in their prior's support."""
        if not isinstance(self.rho, Truncated):
            return True
        row = self.default.factor(vector, np)[1]
        return bool(self.rho.low <= row[0] / np.linalg.norm(row) <= self.rho.high)

    @property
    def support(self) -> Box:
        i, j = self.entries
        ends = jnp.tile(jnp.array([-np.inf, np.inf]), (len(i), 1))
        if isinstance(self.rho, Truncated):
            ends = ends.at[np.flatnonzero(i != j)].set(jnp.arctanh(jnp.array([self.rho.low, self.rho.high])))
        for entry, given, spread in zip(np.flatnonzero(i == j), self.sigmas, self.spread, strict=True):
            if given is not None:
                ends = ends.at[entry].set(jnp.log(jnp.array([given.low, given.high]) / spread))
        return Box(ends[:, 0], ends[:, 1], _FromSeparate(self.default))


class _FromSeparate(transforms.Transform):
    """To the site from log SDs, and for each other entry the arcsinh of its ratio to the diagonal.

    With two equations that arcsinh is atanh(rho).
    """

    domain = codomain = constraints.real_vector

    def __init__(self, omega: OmegaPrior) -> None:
        self.omega = omega

    def _masks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which entries are diagonal, which share a row, and each entry's own log diagonal, if it has one."""
        i, j = self.omega.entries
        same_row = i[:, None] == i
        return i == j, same_row.astype(float), (same_row & (i == j)[:, None]).astype(float)

    def __call__(self, x: Array) -> Array:
        diagonal, same_row, own = self._masks()
        ratios = jnp.sinh(jnp.where(diagonal, 0.0, x))
        logs = (x - jnp.log1p(ratios**2 @ same_row) / 2) @ own
        return jnp.where(diagonal, logs, ratios * jnp.exp(logs))

    def _inverse(self, y: Array) -> Array:
        diagonal, same_row, own = self._masks()
        ratios = jnp.where(diagonal, 0.0, y) * jnp.exp(-y @ own)
        return jnp.where(diagonal, y + jnp.log1p(ratios**2 @ same_row) / 2, jnp.arcsinh(ratios))

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        diagonal, _, own = self._masks()
        return jnp.where(diagonal, 0.0, jnp.log(jnp.cosh(x)) + y @ own).sum(-1)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.omega,), (("omega",), {})
