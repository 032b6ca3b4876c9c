"""Which outcome each response of the selection rule reveals.

``w`` (rows, q) holds the rule's standardised covariates, and ``x`` the outcomes'. The coefficients follow that order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.parts.rules import Shown


@dataclass(frozen=True)
class Structure:
    event_shape: ClassVar[tuple[int, ...]] = ()  # of a row of ``y``

    @property
    def suffixes(self) -> tuple[str, ...]:
        """What ends the names of each outcome equation, and of its errors' rows."""
        return ("",)

    @property
    def equations(self) -> tuple[str, ...]:
        """Those of the outcomes that have coefficients of their own."""
        return tuple(f"outcome{suffix}" for suffix in self.suffixes)

    def priors(self, prior: Any) -> list[Any]:
        """The prior of each equation's errors."""
        return [prior]

    def outcomes(self, q: int, x: Any, prior: Any) -> list[tuple[slice, Any]]:
        """The coefficients and covariates of each outcome, by the response that reveals it."""
        return [(slice(q, None), x)]

    def realized(self, q: int, x: Any, y: np.ndarray, prior: Any) -> list[tuple[slice, Any]]:
        """The same for each equation, in NumPy, given the responses."""
        return self.outcomes(q, x, prior)

    def by_equation(self, y: np.ndarray) -> list[np.ndarray]:
        """Each equation's outcome, and NaN where it is not seen."""
        return [self.read(y, np).outcome]

    def offset(self, offset: Any, response: Any) -> Any:
        """That of the outcome which a row shows."""
        return offset

    def read(self, y: Any, xp: Any = jnp) -> Shown:
        raise NotImplementedError

    def write(self, response: Array, outcome: Array) -> Array:
        """The inverse of ``read``."""
        raise NotImplementedError

    def revealed(self, response: Any, options: Sequence[Any], xp: Any = jnp) -> Any:
        """By row, from a value for each outcome or equation."""
        return options[0]


class Selection(Structure):
    """Only selection reveals the outcome, and ``y`` is NaN elsewhere."""

    def read(self, y: Any, xp: Any = jnp) -> Shown:
        is_seen = ~xp.isnan(y)
        return Shown(is_seen, y, is_seen)

    def write(self, response: Array, outcome: Array) -> Array:
        return jnp.where(response, outcome, jnp.nan)


class DoubleSelection(Structure):
    """Only passing two rules reveals it. ``y`` has their responses beside the outcome."""

    event_shape = (3,)

    def read(self, y: Any, xp: Any = jnp) -> Shown:
        return Shown(xp.moveaxis(y[..., :2], -1, 0), y[..., 2], ~xp.isnan(y[..., 2]))

    def write(self, response: Array, outcome: Array) -> Array:
        return jnp.stack([*response, jnp.where((response > 0).all(0), outcome, jnp.nan)], axis=-1)


@dataclass(frozen=True)
class SharedRegimes(Structure):
    """Of so many ``levels`` of the response, each that is ``seen`` reveals an outcome, and those share their parameters.

    ``x`` has the covariates under each such level side by side, and so has any ``offset``. ``y`` has the response beside
    the outcome.
    """

    seen: tuple[int, ...] = (0, 1)
    levels: int = 2
    event_shape = (2,)

    def outcomes(self, q: int, x: Any, prior: Any) -> list[tuple[slice, Any]]:
        size = x.shape[1] // len(self.seen)
        return [(slice(q, None), x[:, k * size : (k + 1) * size]) for k in range(len(self.seen))]

    def realized(self, q: int, x: Any, y: np.ndarray, prior: Any) -> list[tuple[slice, Any]]:
        parts, matrices = zip(*self.outcomes(q, x, prior), strict=True)
        return [(parts[0], self.revealed(y[:, :1], matrices, np))]

    def offset(self, offset: Any, response: Any) -> Any:
        return self.revealed(response, list(jnp.moveaxis(offset, -1, 0))) if jnp.ndim(offset) else offset

    def read(self, y: Any, xp: Any = jnp) -> Shown:
        return Shown(y[..., 0], y[..., 1], len(self.seen) == self.levels or ~xp.isnan(y[..., 1]))

    def write(self, response: Array, outcome: Array) -> Array:
        is_seen = (response[..., None] == np.array(self.seen)).any(-1)
        return jnp.stack([response, jnp.where(is_seen, outcome, jnp.nan)], axis=-1)

    def revealed(self, response: Any, options: Sequence[Any], xp: Any = jnp) -> Any:
        found = options[0]
        for level, option in zip(self.seen[1:], options[1:], strict=False):
            found = xp.where(response == level, option, found)
        return found


@dataclass(frozen=True)
class SeparateRegimes(SharedRegimes):
    """Each has parameters of its own. A row shows one only, so nothing depends on their correlations."""

    names: tuple[str, ...] = ("0", "1")  # of the levels that are seen

    @property
    def suffixes(self) -> tuple[str, ...]:
        return self.names

    def priors(self, prior: Any) -> list[Any]:
        return prior.regimes

    def outcomes(self, q: int, x: Any, prior: Any) -> list[tuple[slice, Any]]:
        return [(slice(q + part.start, q + part.stop), x[:, part]) for part in prior.parts]

    def realized(self, q: int, x: Any, y: np.ndarray, prior: Any) -> list[tuple[slice, Any]]:
        return self.outcomes(q, x, prior)

    def by_equation(self, y: np.ndarray) -> list[np.ndarray]:
        return [np.where(y[:, 0] == level, y[:, 1], np.nan) for level in self.seen]
