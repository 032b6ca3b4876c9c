"""The shape of a system of equations: what is fixed when it compiles."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Structure(NamedTuple):
    """Each field but the last three has one entry per equation."""

    kinds: tuple[str, ...]  # "continuous", "censored", "binary" or "ordered"
    selectors_of: tuple[int | None, ...]  # the equation that selects its rows
    sizes: tuple[int, ...]  # its number of coefficients
    categories: tuple[int, ...]  # 2 unless ordered
    order: tuple[int, ...]  # always-observed equations first, and each after those it depends on
    links: tuple[tuple[int, int], ...] = ()  # (column of x, the equation whose response it is)
    smooths: tuple[tuple[int, int | None], ...] = ()  # (its equation, the equation whose response it takes)
    simulable: bool = True  # whether all endogenous regressors are among those two

    @property
    def equations(self) -> int:
        return len(self.kinds)

    @property
    def units(self) -> list[int]:
        """The equations whose error variance is fixed at 1."""
        return [j for j in self.order if self.kinds[j] in ("binary", "ordered")]

    @property
    def free(self) -> list[int]:
        return [j for j in self.order if j not in self.units]

    @property
    def latent(self) -> list[int]:
        """The equations whose response, in some rows, only bounds a latent value."""
        return [j for j, kind in enumerate(self.kinds) if kind != "continuous"]

    @property
    def is_simulated(self) -> bool:
        """Whether a row may bound three or more latent values, whose probability has to be simulated."""
        return len(self.latent) > 2

    @property
    def selectors(self) -> list[int]:
        return sorted({selected_by for selected_by in self.selectors_of if selected_by is not None})

    @property
    def membership(self) -> np.ndarray:
        """(equations, coefficients), 1 where the coefficient belongs to the equation."""
        return np.repeat(np.eye(self.equations), self.sizes, axis=1)

    def cut_slice(self, j: int) -> slice:
        """Where equation j's free cut points stand among all of them."""
        before = sum(count - 2 for count in self.categories[:j])
        return slice(before, before + self.categories[j] - 2)

    def patterns(self, switches: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """For each pattern of positive ``switches``, which equations are seen, and which are seen exactly."""
        positive = np.ones((2 ** len(switches), self.equations), bool)
        positive[:, switches] = np.arange(len(positive))[:, None] >> np.arange(len(switches)) & 1
        seen = np.column_stack(
            [np.ones(len(positive), bool) if g is None else positive[:, g] for g in self.selectors_of]
        )
        kinds = np.array(self.kinds)
        return seen, seen & ((kinds == "continuous") | ((kinds == "censored") & positive))


def pattern_codes(y: Array, switches: list[int]) -> Array:
    """The position of each row's pattern of positive responses among ``switches``."""
    return sum(((y[:, j] > 0) * 2**bit for bit, j in enumerate(switches)), jnp.zeros(len(y), int))


def pattern_indicators(y: Array, switches: list[int]) -> Array:
    """(patterns, rows): 1 for each row's pattern."""
    return (pattern_codes(y, switches) == jnp.arange(2 ** len(switches))[:, None]).astype(float)


def by_row(values: Array, indicators: Array) -> Array:
    """From (patterns, ...) to (..., rows)."""
    return jnp.tensordot(values, indicators, (0, 0))


def partial_precisions(omega: Any, masks: np.ndarray, xp: Any = jnp) -> tuple[Any, Any]:
    """For each mask, the inverse of that block of ``omega`` with zeros around it, and its log determinant."""
    both = masks[:, :, None] & masks[:, None, :]
    factor = xp.linalg.cholesky(xp.where(both, omega, np.eye(len(omega))))
    inverse = xp.linalg.inv(factor)
    return both * (inverse.mT @ inverse), 2 * xp.log(xp.diagonal(factor, axis1=1, axis2=2)).sum(1)
