"""Which outcome each response of the selection rule reveals.

``w`` (rows, q) holds the rule's standardised covariates, and ``x`` the outcomes'. The coefficients follow that order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.parts.choice import Choice
from heckzoo.models.selection.regimes import OUTCOMES


@dataclass(frozen=True)
class Structure:
    equations: ClassVar[tuple[str, ...]] = (
        "outcome",
    )  # those of the outcomes that have coefficients of their own
    suffixes: ClassVar[tuple[str, ...]] = ("",)  # what ends the names of each one's errors' rows
    event_shape: ClassVar[tuple[int, ...]] = ()  # of a row of ``y``

    def priors(self, prior: Any) -> list[Any]:
        """The prior of each equation's errors."""
        return [prior]

    def outcomes(self, q: int, x: Any, prior: Any) -> list[tuple[slice, Any]]:
        """The coefficients and covariates of each outcome, by the response that reveals it."""
        raise NotImplementedError

    def realized(self, q: int, x: Any, y: np.ndarray, prior: Any) -> list[tuple[slice, Any]]:
        """The same for each equation, in NumPy, given the responses."""
        return self.outcomes(q, x, prior)

    def offset(self, offset: Any, is_selected: Any) -> Any:
        """That of the outcome which a row shows."""
        return offset

    def read(self, y: Any, index: Any, xp: Any = jnp) -> tuple[Choice, Any]:
        """The rule's response and the outcome."""
        raise NotImplementedError

    def write(self, is_selected: Array, outcome: Array) -> Array:
        """The inverse of ``read``."""
        raise NotImplementedError

    def revealed(self, is_selected: Any, options: Sequence[Any]) -> Any:
        """By row, from a value for each outcome or equation."""
        return options[0] if len(options) == 1 else jnp.where(is_selected, options[1], options[0])


class Selection(Structure):
    """Only selection reveals the outcome, and ``y`` is NaN elsewhere."""

    def outcomes(self, q: int, x: Any, prior: Any) -> list[tuple[slice, Any]]:
        return [(slice(q, None), x)]

    def read(self, y: Any, index: Any, xp: Any = jnp) -> tuple[Choice, Any]:
        is_seen = ~xp.isnan(y)
        return Choice(index, xp.where(is_seen, 1.0, -1.0), is_seen), y

    def write(self, is_selected: Array, outcome: Array) -> Array:
        return jnp.where(is_selected, outcome, jnp.nan)


class SharedRegimes(Structure):
    """Either response reveals an outcome, and the two share their parameters.

    ``x`` has the covariates without treatment beside those with it, and so has any ``offset``. ``y`` has the treatment
    beside the outcome.
    """

    event_shape = (2,)

    def outcomes(self, q: int, x: Any, prior: Any) -> list[tuple[slice, Any]]:
        half = x.shape[1] // 2
        return [(slice(q, None), x[:, :half]), (slice(q, None), x[:, half:])]

    def realized(self, q: int, x: Any, y: np.ndarray, prior: Any) -> list[tuple[slice, Any]]:
        (part, untreated), (_, treated) = outcomes = self.outcomes(q, x, prior)
        return outcomes if len(self.equations) > 1 else [(part, np.where(y[:, :1] > 0, treated, untreated))]

    def offset(self, offset: Any, is_selected: Any) -> Any:
        return jnp.where(is_selected, offset[..., 1], offset[..., 0]) if jnp.ndim(offset) else offset

    def read(self, y: Any, index: Any, xp: Any = jnp) -> tuple[Choice, Any]:
        return Choice(index, 2 * y[..., 0] - 1, True), y[..., 1]

    def write(self, is_selected: Array, outcome: Array) -> Array:
        return jnp.stack([is_selected, outcome], axis=-1)


class SeparateRegimes(SharedRegimes):
    """Each has parameters of its own. A row shows one only, so nothing depends on their correlation."""

    equations = OUTCOMES
    suffixes = ("0", "1")

    def priors(self, prior: Any) -> list[Any]:
        return prior.regimes

    def outcomes(self, q: int, x: Any, prior: Any) -> list[tuple[slice, Any]]:
        middle = q + prior.untreated_size
        return list(zip([slice(q, middle), slice(middle, None)], prior.split(x), strict=True))
