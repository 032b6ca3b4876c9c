"""Selection rules: what a row's response says of its selection error.

``index`` is the rule's linear predictor over its error's scale, and ``density(y, mean, choice)`` is the margin's log
density together with a ``Choice``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.parts.choice import Choice
from heckzoo.models.parts.dependence import Dependence, bisect
from heckzoo.models.parts.parameters import Parameter, RuleCuts, Values
from heckzoo.models.predictors import sides_of
from heckzoo.numerics import draws
from heckzoo.numerics.orthant import FAR, log_bivariate, log_difference, log_interval

Density = Callable[[Array, Array, Choice], Array]
_CERTAIN = 30.0  # an index that stands for a rule which says nothing


class Shown(NamedTuple):
    """What a row shows. ``is_seen`` is True where every response reveals an outcome."""

    response: Any
    outcome: Any
    is_seen: Any


def _sign(response: Array) -> Array:
    return jnp.where(response > 0, 1.0, -1.0)


@dataclass(frozen=True)
class Rule:
    """A binary one, which is passed where the index plus the error is positive."""

    names: ClassVar[tuple[str, ...]] = ("selection",)  # of its equations

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def equations(self, w: Any, prior: Any) -> list[tuple[slice, Any]]:
        """The coefficients and covariates of each."""
        return [(slice(w.shape[1]), w)]

    def index(self, predictors: Sequence[Array]) -> Array:
        return predictors[0]

    def sides(self, response: np.ndarray) -> list[np.ndarray]:
        """For each equation, as ``Predictor`` has them."""
        return [sides_of(response, 0, 1)]

    def draw(self, key: Array, index: Array, dependence: Dependence, values: Values) -> tuple[Array, Array]:
        """A response, and its selection error."""
        error = dependence.draw_selection_error(key, index.shape, values)
        return index + error > 0, error

    def error_given(
        self, key: Array, response: Array, index: Array, dependence: Dependence, values: Values
    ) -> Array:
        """A draw. Every selection error is symmetric."""
        sign = _sign(response)
        return -sign * dependence.draw_below(key, sign * index, values)

    def log_prob(self, shown: Shown, index: Array, mean: Array, density: Density, values: Values) -> Array:
        return density(shown.outcome, mean, Choice(index, _sign(shown.response), shown.is_seen))


@dataclass(frozen=True)
class OrderedRule(Rule):
    """An ordered probit, whose response is a position among so many ``levels``.

    A level's probability is the difference of two binary rules', so it goes with every margin and every copula.
    """

    levels: int

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (RuleCuts(self.levels),)

    def sides(self, response: np.ndarray) -> list[np.ndarray]:
        return [sides_of(response, 0, self.levels - 1)]

    def _bounds(self, response: Array, index: Array, values: Values) -> tuple[Array, Array]:
        """Of the selection error. An open end is ``FAR`` away."""
        cuts, level = values["selection_cuts"], response.astype(int)
        return cuts[level] - index, cuts[level + 1] - index

    def draw(self, key: Array, index: Array, dependence: Dependence, values: Values) -> tuple[Array, Array]:
        error = dependence.draw_selection_error(key, index.shape, values)
        return ((index + error)[..., None] > values["selection_cuts"][1:-1]).sum(-1), error

    def error_given(
        self, key: Array, response: Array, index: Array, dependence: Dependence, values: Values
    ) -> Array:
        return draws.truncated_normal(key, jnp.zeros_like(index), 1.0, *self._bounds(response, index, values))

    def log_prob(self, shown: Shown, index: Array, mean: Array, density: Density, values: Values) -> Array:
        """The difference is taken in the smaller tail."""
        lower, upper = self._bounds(shown.response, index, values)
        is_lowest, is_highest = shown.response == 0, shown.response == self.levels - 1
        low, high = jnp.where(is_lowest, upper, lower), jnp.where(is_highest, lower, upper)
        y, mean = (jnp.where(shown.is_seen, own, 1.0) for own in (shown.outcome, mean))
        signs = np.array([[1.0], [1.0], [-1.0], [-1.0]]) * jnp.ones_like(index)
        above_low, above_high, below_high, below_low = jax.vmap(
            lambda bound, sign: density(y, mean, Choice(-bound, sign))
        )(jnp.stack([low, high, high, low]), signs)
        is_above = is_highest | (~is_lowest & (above_low < below_high))
        wider, narrower = (
            jnp.where(is_above, above_low, below_high),
            jnp.where(is_above, above_high, below_low),
        )
        seen = jnp.where(is_lowest | is_highest, wider, log_difference(wider, narrower))
        if shown.is_seen is True:
            return seen
        return jnp.where(shown.is_seen, seen, log_interval(lower.clip(-FAR), upper.clip(max=FAR)))


@dataclass(frozen=True)
class TwoRules(Rule):
    """Two probits, which lie along the first axis of the index, the response and the error.

    If they are ``sequential`` the second response is NaN where the first is 0.
    """

    sequential: bool
    names = ("selection1", "selection2")

    def equations(self, w: Any, prior: Any) -> list[tuple[slice, Any]]:
        parts = slice(prior.first_rule_size), slice(prior.first_rule_size, w.shape[1])
        return [(part, w[:, part]) for part in parts]

    def index(self, predictors: Sequence[Array]) -> Array:
        return jnp.stack(list(predictors))

    def sides(self, response: np.ndarray) -> list[np.ndarray]:
        return list(sides_of(response, 0, 1))

    def draw(self, key: Array, index: Array, dependence: Dependence, values: Values) -> tuple[Array, Array]:
        first, rest = jax.random.normal(key, index.shape)
        error = jnp.stack([first, values["rho12"] * first + jnp.sqrt(1 - values["rho12"] ** 2) * rest])
        passed = 1.0 * (index + error > 0)
        is_unasked = self.sequential & (passed[0] == 0)
        return passed.at[1].set(jnp.where(is_unasked, jnp.nan, passed[1])), error

    def error_given(
        self, key: Array, response: Array, index: Array, dependence: Dependence, values: Values
    ) -> Array:
        """The first by inverting its distribution function given both responses, and then the second given that."""
        sign = _sign(response)
        h, k = jnp.where(jnp.isnan(response), _CERTAIN, sign * index)
        rho = sign[0] * sign[1] * values["rho12"]
        one, other = jax.random.split(key)
        target = log_bivariate(h, k, rho) - jax.random.exponential(one, h.shape)
        first = bisect(lambda bound: (bound < h) & (log_bivariate(bound, k, rho) < target), h)
        sd = jnp.sqrt(1 - rho**2)
        second = rho * first + sd * dependence.draw_below(other, (k - rho * first) / sd, values)
        return -sign * jnp.stack([first, second])

    def log_prob(self, shown: Shown, index: Array, mean: Array, density: Density, values: Values) -> Array:
        sign = _sign(shown.response)
        known = jnp.where(jnp.isnan(shown.response), sign * _CERTAIN, index)
        return density(shown.outcome, mean, Choice(known, sign, shown.is_seen))
