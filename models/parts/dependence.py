"""How the selection error depends on the outcome's: the probability of the rule's response, given the outcome.

But under Student-t errors, the outcome's error is its normal score: the standard normal with the same quantile.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from heckzoo.models.expectations import BothSelected, NormalPair, Outcome, StudentPair
from heckzoo.models.parts.choice import Choice
from heckzoo.models.parts.given_choice import CopulaPair
from heckzoo.models.parts.parameters import FirstRho, Parameter, Rho, RulesRho, SecondRho, Theta, Values
from heckzoo.numerics.copulas import Rotated
from heckzoo.numerics.orthant import BLOCK, FAR, log_bivariate, log_interval, log_pair
from heckzoo.numerics.poisson_lognormal import log_selected_count, log_weighted_count
from heckzoo.numerics.rows import where_needed
from heckzoo.numerics.special import log_ndtr, ndtri_exp
from heckzoo.numerics.student import log_t_cdf

_FURTHEST = 45.0  # of a simulated normal score


def bisect(is_short: Callable[[Array], Array], like: Array) -> Array:
    """Where ``is_short`` turns false, within ``_FURTHEST`` of zero."""

    def halve(k: Array, point: Array) -> Array:
        return point + jnp.where(is_short(point), _FURTHEST, -_FURTHEST) / 2.0 ** (k + 1)

    return lax.fori_loop(0, 32, halve, jnp.zeros_like(like))


@dataclass(frozen=True)
class Dependence:
    """Each ``log_choice`` is of the choice alone in the rows where that reveals no outcome.

    One that joins normal scores also defines ``strength``, ``at_strength``, ``orientation`` and ``log_above``, by
    which ``given_choice.py`` finds any margin's mean.
    """

    is_costly: ClassVar[bool] = False  # whether an expectation takes more than a closed form
    is_independent: ClassVar[bool] = False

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

    def log_choice(self, choice: Choice, error: Any, values: Values) -> Array:
        """The choice's log probability, given the outcome's ``error`` over its scale."""
        raise NotImplementedError

    def log_choice_between(
        self, choice: Choice, lower: Array, upper: Array, values: Values, ends: int
    ) -> Array:
        """Of the choice together with an error in an interval, which has at most so many ends short of ``FAR``."""
        raise NotImplementedError

    def log_choice_and_count(self, choice: Choice, count: Array, mean: Array, values: Values) -> Array:
        """Of the choice together with a Poisson count whose log rate has this mean, and the error."""
        raise NotImplementedError

    def latent(self, mean: Any, sd: Any, choice: Choice | None, rows: Mapping[str, Any]) -> Outcome:
        """The latent outcome given the choice, in NumPy, from the summary's ``rows``."""
        raise NotImplementedError

    def selection_sd(self, sites: Mapping[str, Any]) -> Any:
        """Of the selection error, by which the summary divides that equation."""
        return sites.get("selection_variance", 1.0) ** 0.5

    def draw_selection_error(self, key: Array, shape: tuple[int, ...], values: Values) -> Array:
        return jax.random.normal(key, shape)

    def draw_below(self, key: Array, bound: Array, values: Values) -> Array:
        """The selection error, given that it lies below this."""
        return ndtri_exp(jnp.minimum(log_ndtr(bound) - jax.random.exponential(key, bound.shape), -1e-15))

    def draw_error(self, key: Array, selection_error: Array, values: Values) -> Array:
        """The outcome's, over its scale, unless the two are independent."""
        raise NotImplementedError


class Independent(Dependence):
    is_independent = True

    def log_choice(self, choice: Choice, error: Any, values: Values) -> Array:
        return log_ndtr(choice.sign * choice.index)

    def log_choice_between(
        self, choice: Choice, lower: Array, upper: Array, values: Values, ends: int
    ) -> Array:
        return self.log_choice(choice, None, values) + jnp.where(
            choice.is_seen, log_interval(lower, upper), 0.0
        )

    def log_choice_and_count(self, choice: Choice, count: Array, mean: Array, values: Values) -> Array:
        mass = log_selected_count(count, jnp.full_like(mean, _FURTHEST), mean, values["scale"], jnp.zeros(()))
        return self.log_choice(choice, None, values) + mass

    def latent(self, mean: Any, sd: Any, choice: Choice | None, rows: Mapping[str, Any]) -> Outcome:
        return NormalPair(mean, sd, None if choice is None else choice.index, 0.0)


class IndependentLogit(Independent):
    """The selection error is logistic."""

    title = "logit first part"

    def log_choice(self, choice: Choice, error: Any, values: Values) -> Array:
        return jax.nn.log_sigmoid(choice.sign * choice.index)

    def latent(self, mean: Any, sd: Any, choice: Choice | None, rows: Mapping[str, Any]) -> Outcome:
        if choice is None:
            return NormalPair(mean, sd, None, 0.0)
        as_probit = -np.sign(choice.index) * special.ndtri_exp(special.log_expit(-np.abs(choice.index)))
        return NormalPair(mean, sd, as_probit, 0.0)

    def draw_selection_error(self, key: Array, shape: tuple[int, ...], values: Values) -> Array:
        return jax.random.logistic(key, shape)


class Gaussian(Dependence):
    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Rho(),)

    def log_choice(self, choice: Choice, error: Any, values: Values) -> Array:
        given = choice.index * values["cosh"] + error * values["sinh"]
        return log_ndtr(choice.sign * jnp.where(choice.is_seen, given, choice.index))

    def log_choice_between(
        self, choice: Choice, lower: Array, upper: Array, values: Values, ends: int
    ) -> Array:
        is_above = choice.sign > 0
        bounds = jnp.where(is_above, -choice.index, -FAR), jnp.where(is_above, FAR, -choice.index)
        lowers, uppers = (
            jnp.stack(jnp.broadcast_arrays(*pair)) for pair in zip(bounds, (lower, upper), strict=True)
        )
        rho = jnp.broadcast_to(values["rho"], lowers.shape[1:])
        if choice.is_seen is True:
            return log_pair(ends - 1, lowers[::-1], uppers[::-1], rho)
        block = min(BLOCK, len(rho))
        both = where_needed(
            partial(log_pair, ends - 1), block, choice.is_seen, (lowers[::-1], uppers[::-1], rho), ()
        )
        return jnp.where(choice.is_seen, both, log_ndtr(-choice.index))

    def log_choice_and_count(self, choice: Choice, count: Array, mean: Array, values: Values) -> Array:
        index = choice.sign * choice.index
        both = log_selected_count(count, index, mean, values["scale"], choice.sign * values["atanh_rho"])
        return jnp.where(choice.is_seen, both, log_ndtr(index))

    def latent(self, mean: Any, sd: Any, choice: Choice | None, rows: Mapping[str, Any]) -> Outcome:
        if choice is None:
            return NormalPair(mean, sd, None, 0.0)
        if choice.is_marginal:
            rest = np.sqrt(np.maximum(1 - rows["rho"] ** 2, 0))  # a two-step rho may exceed 1
            return NormalPair(mean - rows["rho"] * sd * choice.index, sd * rest, None, 0.0)
        return NormalPair(mean, sd, choice.sign * choice.index, choice.sign * rows["rho"])

    def draw_error(self, key: Array, selection_error: Array, values: Values) -> Array:
        return (selection_error * values["sinh"] + jax.random.normal(key, selection_error.shape)) / values[
            "cosh"
        ]

    def strength(self, rows: Mapping[str, Any]) -> Any:
        """Its parameter on a scale like that of atanh(rho)."""
        return Rho().to_link(rows)

    def at_strength(self, strength: Array) -> Values:
        return Rho().at_link(strength, {})

    def orientation(self, strength: Any) -> Any:
        """1 where the errors rise together, and -1 where they do not."""
        return 1 - 2 * (strength < 0)

    def log_above(self, score: Array, selection_error: Array, values: Values) -> Array:
        """That the outcome's error exceeds ``score``, given the selection error."""
        return log_ndtr(selection_error * values["sinh"] - score * values["cosh"])


class Trivariate(Dependence):
    """The errors of two rules and of the outcome are jointly normal. A choice has the rules on its first axis."""

    is_costly = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return FirstRho(), SecondRho(), RulesRho()

    def log_choice(self, choice: Choice, error: Any, values: Values) -> Array:
        bounds = [
            jnp.where(choice.is_seen, index * jnp.cosh(z) + error * jnp.sinh(z), sign * index)
            for index, sign, z in zip(
                choice.index, choice.sign, (values["atanh_rho1"], values["atanh_rho2"]), strict=True
            )
        ]
        signed = choice.sign[0] * choice.sign[1] * values["rho12"]
        return log_bivariate(*bounds, jnp.where(choice.is_seen, values["partial"], signed))

    def latent(self, mean: Any, sd: Any, choice: Choice | None, rows: Mapping[str, Any]) -> Outcome:
        if choice is None:
            return NormalPair(mean, sd, None, 0.0)
        first, second = choice.index
        return BothSelected(NormalPair(mean, sd, first, rows["rho1"]), second, rows["rho2"], rows["rho12"])

    def draw_error(self, key: Array, selection_error: Array, values: Values) -> Array:
        first, second = selection_error
        rho1, rho2, rho12 = values["rho1"], values["rho2"], values["rho12"]
        mean = ((rho1 - rho2 * rho12) * first + (rho2 - rho1 * rho12) * second) / (1 - rho12**2)
        variance = (1 - rho1**2) * (1 - rho2**2) * (1 - values["partial"] ** 2) / (1 - rho12**2)
        return mean + jnp.sqrt(variance) * jax.random.normal(key, first.shape)


class JointStudent(Dependence):
    """Both errors are t, with the margin's degrees of freedom (Marchenko and Genton 2012)."""

    is_costly = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Rho(),)

    @property
    def holds_independence(self) -> bool:
        return False

    def log_choice(self, choice: Choice, error: Any, values: Values) -> Array:
        df = values["df"]
        given = (choice.index * values["cosh"] + error * values["sinh"]) * jnp.sqrt(
            (df + 1) / (df + error**2)
        )
        return jnp.where(
            choice.is_seen, log_t_cdf(choice.sign * given, df + 1), log_t_cdf(choice.sign * choice.index, df)
        )

    def latent(self, mean: Any, sd: Any, choice: Choice | None, rows: Mapping[str, Any]) -> Outcome:
        df = rows["df"]
        if choice is None:
            return StudentPair(mean, sd, None, 0.0, df)
        if choice.is_marginal:
            selection_error = -special.stdtrit(df, special.ndtr(choice.index)) * np.sqrt(1 - 2 / df)
            return StudentPair(mean + rows["rho"] * sd * selection_error, np.nan, None, 0.0, df)
        return StudentPair(mean, sd, choice.sign * choice.index, choice.sign * rows["rho"], df)

    def selection_sd(self, sites: Mapping[str, Any]) -> Any:
        return (1 + 2 / sites["excess_df"]) ** 0.5

    def draw_selection_error(self, key: Array, shape: tuple[int, ...], values: Values) -> Array:
        return jax.random.t(key, values["df"], shape)

    def draw_below(self, key: Array, bound: Array, values: Values) -> Array:
        target = log_t_cdf(bound, values["df"]) - jax.random.exponential(key, bound.shape)
        return jnp.sinh(bisect(lambda t: log_t_cdf(jnp.sinh(t), values["df"]) < target, bound))

    def draw_error(self, key: Array, selection_error: Array, values: Values) -> Array:
        df = values["df"]
        rest = jax.random.t(key, df + 1, selection_error.shape) * jnp.sqrt(
            (df + selection_error**2) / (df + 1)
        )
        return (selection_error * values["sinh"] + rest) / values["cosh"]


@dataclass(frozen=True)
class Archimedean(Dependence):
    """Errors joined by a copula (Smith 2003)."""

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

    def log_choice(self, choice: Choice, error: Any, values: Values) -> Array:
        side = choice.sign if choice.is_seen is True else 1
        given = self.copula.log_side(-choice.index, side, error, values["excess"])
        return jnp.where(choice.is_seen, given, log_ndtr(-choice.index))

    def log_choice_between(
        self, choice: Choice, lower: Array, upper: Array, values: Values, ends: int
    ) -> Array:
        both = self.copula.log_side_between(-choice.index, choice.sign, lower, upper, values["excess"], ends)
        return jnp.where(choice.is_seen, both, log_ndtr(-choice.index))

    def log_choice_and_count(self, choice: Choice, count: Array, mean: Array, values: Values) -> Array:
        cliff = -self.orientation(values["excess"] if self.holds_independence else 1.0) * choice.index
        count = jnp.where(choice.is_seen, count, 1.0)
        both = log_weighted_count(
            count, mean, values["scale"], cliff, lambda t: self.log_choice(choice, t, values)
        )
        return jnp.where(choice.is_seen, both, log_ndtr(-choice.index))

    def latent(self, mean: Any, sd: Any, choice: Choice | None, rows: Mapping[str, Any]) -> Outcome:
        if choice is None:
            return NormalPair(mean, sd, None, 0.0)
        return CopulaPair(mean, sd, choice, self, rows)

    def draw_error(self, key: Array, selection_error: Array, values: Values) -> Array:
        target = -jax.random.exponential(key, selection_error.shape)
        return bisect(lambda score: self.log_above(score, selection_error, values) > target, selection_error)

    def strength(self, rows: Mapping[str, Any]) -> Any:
        return self.copula.dependence(np.asarray(rows["theta"]), np).clip(-15, 15)

    def at_strength(self, strength: Array) -> Values:
        return {"excess": self.copula.excess(strength)}

    def orientation(self, strength: Any) -> Any:
        return self.copula.sign + 0 * strength if self.copula.family.is_one_sided else 1 - 2 * (strength < 0)

    def log_above(self, score: Array, selection_error: Array, values: Values) -> Array:
        return self.copula.exchanged.log_side(score, 1, selection_error, values["excess"])
