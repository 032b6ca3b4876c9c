"""How the selection error depends on the outcome's: the probability of the rule's response, given the outcome."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.expectations import NormalPair, Outcome, StudentPair
from heckzoo.models.parts.parameters import Parameter, Rho, Theta, Values
from heckzoo.models.selection.copula_expectations import CopulaPair, selected_errors
from heckzoo.numerics.copulas import Rotated
from heckzoo.numerics.orthant import FAR, Rectangles, log_rectangle
from heckzoo.numerics.special import log_ndtr
from heckzoo.numerics.student import log_t_cdf

_ENDS = np.array([[1, 0], [1, 2]])  # how many finite bounds each error has, without and with an interval


@dataclass
class Choice:
    """The rule's response by row: the selection error lies above ``-index`` where ``sign`` is 1, and below if -1."""

    index: Array
    sign: Any
    is_seen: Any  # whether that response reveals an outcome


@dataclass(frozen=True)
class Dependence:
    """A subclass defines ``parameters``, ``log_choice`` and ``latent``."""

    is_costly: ClassVar[bool] = False  # whether an expectation takes more than a closed form

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def title(self) -> str:
        """For the heading of a fit, unless its rows say enough."""
        return ""

    @property
    def holds_independence(self) -> bool:
        """Whether independent errors are a point inside its parameters' range."""
        return True

    def log_choice(self, choice: Choice, error: Array, values: Values) -> Array:
        """The choice's log probability: given the outcome's ``error``, over its scale, where that is seen."""
        raise NotImplementedError

    def latent(self, mean: Any, index: Any, rows: Mapping[str, Any]) -> Outcome:
        """The latent outcome among the selected, in NumPy, from the summary's ``rows``."""
        raise NotImplementedError

    def selection_sd(self, sites: Mapping[str, Any]) -> Any:
        """Of the selection error, by which the summary divides that equation."""
        return sites.get("selection_variance", 1.0) ** 0.5

    def draw(
        self,
        key: Array,
        index: Array,
        draw_error: Callable[..., Array],
        values_where: Callable[[Any], Values],
    ) -> tuple[Array, Array]:
        """Whether each row is selected, and its outcome's error."""
        first, second = jax.random.split(key)
        values = values_where(True)
        error = draw_error(first, index.shape, values)
        chance = self.log_choice(Choice(index, 1, True), error, values)
        return log_ndtr(jax.random.normal(second, index.shape)) < chance, error


class Independent(Dependence):
    def log_choice(self, choice: Choice, error: Array, values: Values) -> Array:
        return log_ndtr(choice.sign * choice.index)

    def latent(self, mean: Any, index: Any, rows: Mapping[str, Any]) -> Outcome:
        return NormalPair(mean, rows.get("sigma", 0.0), index, 0.0)


class Gaussian(Dependence):
    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Rho(),)

    def log_choice(self, choice: Choice, error: Array, values: Values) -> Array:
        given = choice.index * values["cosh"] + error * values["sinh"]
        return log_ndtr(choice.sign * jnp.where(choice.is_seen, given, choice.index))

    def log_choice_between(self, choice: Choice, lower: Array, upper: Array, values: Values) -> Array:
        """Of the choice together with an error between these ends, where that is seen."""
        is_above = choice.sign > 0
        lowers = jnp.stack([jnp.where(is_above, -choice.index, -FAR), jnp.maximum(lower, -FAR)])
        uppers = jnp.stack([jnp.where(is_above, FAR, -choice.index), jnp.minimum(upper, FAR)])
        correlations = jnp.stack([jnp.where(np.eye(2, dtype=bool), 1.0, values["rho"])] * 2)
        return log_rectangle(Rectangles(lowers, uppers, choice.is_seen.astype(int), correlations, _ENDS))

    def latent(self, mean: Any, index: Any, rows: Mapping[str, Any]) -> Outcome:
        return NormalPair(mean, rows["sigma"], index, rows["rho"])

    def draw(
        self,
        key: Array,
        index: Array,
        draw_error: Callable[..., Array],
        values_where: Callable[[Any], Values],
    ) -> tuple[Array, Array]:
        """The selection error comes first, since it may choose between two outcomes."""
        first, second = jax.random.normal(key, (2, *index.shape))
        is_selected = index + first > 0
        values = values_where(is_selected)
        return is_selected, (first * values["sinh"] + second) / values["cosh"]


class JointStudent(Dependence):
    """Both errors are t, with the margin's degrees of freedom (Marchenko and Genton 2012)."""

    is_costly = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Rho(),)

    @property
    def holds_independence(self) -> bool:
        return False

    def log_choice(self, choice: Choice, error: Array, values: Values) -> Array:
        df = values["df"]
        given = (choice.index * values["cosh"] + error * values["sinh"]) * jnp.sqrt(
            (df + 1) / (df + error**2)
        )
        return jnp.where(
            choice.is_seen, log_t_cdf(choice.sign * given, df + 1), log_t_cdf(choice.sign * choice.index, df)
        )

    def latent(self, mean: Any, index: Any, rows: Mapping[str, Any]) -> Outcome:
        return StudentPair(mean, rows["sigma"], index, rows["rho"], rows["df"])

    def selection_sd(self, sites: Mapping[str, Any]) -> Any:
        return (1 + 2 / sites["excess_df"]) ** 0.5


@dataclass(frozen=True)
class Archimedean(Dependence):
    """Normal errors joined by a copula (Smith 2003), where only selection reveals the outcome."""

    copula: Rotated
    is_costly = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Theta(self.copula),)

    @property
    def title(self) -> str:
        turned = f", rotated by {self.copula.rotation} degrees" if self.copula.rotation else ""
        return f"{self.copula.name.title()} copula{turned}"

    @property
    def holds_independence(self) -> bool:
        return not self.copula.family.is_one_sided

    def log_choice(self, choice: Choice, error: Array, values: Values) -> Array:
        selected = self.copula.log_selected(choice.index, error, values["excess"])
        return jnp.where(choice.is_seen, selected, log_ndtr(-choice.index))

    def latent(self, mean: Any, index: Any, rows: Mapping[str, Any]) -> Outcome:
        if index is None:
            return NormalPair(mean, rows["sigma"], None, 0.0)
        return CopulaPair(mean, index, selected_errors(self.copula, rows["sigma"], rows["theta"]))
