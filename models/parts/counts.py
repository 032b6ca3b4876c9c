"""The margins of counts. Each has a log link."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.expectations import Counted, Outcome, in_blocks
from heckzoo.models.parts.choice import Choice
from heckzoo.models.parts.dependence import Dependence, Independent
from heckzoo.models.parts.given_choice import given_choice, log_negbin_ratio
from heckzoo.models.parts.margins import Margin, Rows
from heckzoo.models.parts.parameters import HIGHEST_AT, Alpha, Parameter, Sigma, Values
from heckzoo.models.predictors import sides_of
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.copulas import log_complement, log_softplus
from heckzoo.numerics.newton import Expansion, maximize
from heckzoo.numerics.poisson_lognormal import draw_poisson, draw_positive_count, log_positive_count
from heckzoo.numerics.special import log_ndtr, ndtri_exp
from heckzoo.numerics.tails import negbin_at_score, negbin_log_mass, negbin_scores

_FURTHEST = 25.0  # of a simulated log mean, so that a count from a wide prior is finite
_SLIGHT = 0.1  # the least extra variance, as a share of the Poisson's, by which the default prior is scaled
_NEGLIGIBLE = 1e-4  # such a share


@kept(static=2)
def _log_mass(margin: "Count", dependence: Any, *arrays: Array) -> Array:
    """Of a count given the choice."""
    count, mean, log_scale, index, sign, strength = arrays
    values = margin.scale.at_link(log_scale, {})
    values |= {} if dependence.is_independent else dependence.at_strength(strength)
    return margin.log_prob(count, mean, Choice(index, sign), dependence, values) - log_ndtr(sign * index)


@kept(static=1)
def _log_positive(margin: "Count", mean: Array, log_scale: Array) -> Array:
    return margin.log_positive(mean, margin.scale.at_link(log_scale, {}))


@dataclass(frozen=True)
class Count(Margin):
    """One that ``is_truncated`` has no zeros, and is the second part of a hurdle model."""

    is_truncated: bool = False
    scale: ClassVar[Parameter] = Sigma()

    @property
    def mean_reads_scale(self) -> bool:
        return self.is_truncated or self.scale == Sigma()

    def log_count(
        self, y: Array, mean: Array, choice: Choice, dependence: Dependence, values: Values
    ) -> Array:
        """``log_prob``, before truncation."""
        raise NotImplementedError

    def log_positive(self, mean: Array, values: Values) -> Array:
        """The probability of a count above zero."""
        raise NotImplementedError

    def expected(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Any:
        """Before truncation."""
        raise NotImplementedError

    def log_prob(
        self, y: Array, mean: Array, choice: Choice, dependence: Dependence, values: Values
    ) -> Array:
        whole = self.log_count(y, mean, choice, dependence, values)
        if not self.is_truncated:
            return whole
        return jnp.where(
            y == 0, -np.inf, whole - jnp.where(choice.is_seen, self.log_positive(mean, values), 0.0)
        )

    def expectation(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Outcome:
        def expected() -> Any:
            if not self.is_truncated:
                return self.expected(mean, choice, dependence, rows)
            rare = np.maximum(mean, -100.0)  # below which the count is surely 1
            log_positive = in_blocks(_log_positive, self, rare, self.scale.to_link(rows))
            return self.expected(rare, None, dependence, rows) * np.exp(-log_positive)

        def mass(count: int) -> Any:
            own: tuple[Any, ...] = (Independent(), 0.0, 1.0, 0.0)
            if choice is not None and not dependence.is_independent:
                own = (dependence, choice.index, choice.sign, dependence.strength(rows))  # type: ignore[attr-defined]
            return (
                np.exp(
                    in_blocks(_log_mass, self, own[0], float(count), mean, self.scale.to_link(rows), *own[1:])
                )
                + 0 * mean
            )

        return Counted(dependence.latent(0.0, 1.0, choice, rows), expected, mass)

    def _extra_variance(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        """Poisson regression, with a prior that keeps it finite; and the excess variance over the squared rate."""

        def objective(b: np.ndarray) -> Expansion:
            log_rate = offset + x @ b
            rate = np.exp(log_rate)
            value = y @ log_rate - rate.sum() - b @ b / 2
            return Expansion(b, value, x.T @ (y - rate) - b, -(x.T * rate) @ x - np.eye(len(b)))

        beta = maximize(objective, np.zeros(x.shape[1]))[0].point
        rate = np.exp(offset + x @ beta)
        excess = ((y - rate) ** 2 - rate + self.is_truncated).sum() / (rate @ rate)
        return beta, float(max(excess, _SLIGHT / max(y.mean(), 1.0)))

    def sides(self, y: np.ndarray, prior: HeckmanPrior) -> np.ndarray | None:
        return sides_of(y, int(self.is_truncated), np.inf)


class PoissonLognormal(Count):
    """A count whose log rate has a normal error (Terza 1998)."""

    def log_count(
        self, y: Array, mean: Array, choice: Choice, dependence: Dependence, values: Values
    ) -> Array:
        return dependence.log_choice_and_count(choice, y, mean, values)

    def log_positive(self, mean: Array, values: Values) -> Array:
        return log_positive_count(mean, values["scale"])

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        if self.is_truncated:
            return draw_positive_count(key, jnp.broadcast_to(mean, error.shape), values["scale"])
        return draw_poisson(key, mean + values["scale"] * error)

    def expected(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Any:
        return dependence.latent(mean, rows["sigma"], choice, rows).expected_level()

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        beta, excess = self._extra_variance(x, y, offset)
        return beta, float(np.log1p(excess))

    def edge(self, scale: float, y: np.ndarray, prior: HeckmanPrior, suffix: str) -> str | None:
        if scale * max(y.mean(), 1.0) >= _NEGLIGIBLE:
            return None
        meaning = "the counts vary no more than a Poisson's" if self.is_truncated else "rho means nothing"
        return f"{HIGHEST_AT}sigma{suffix} = 0, where {meaning}"


class NegativeBinomial(Count):
    scale = Alpha()
    is_costly = has_costly_score = True
    _LOGARITHMIC = 1e3  # an alpha at which the positive counts no longer tell it from the intercept

    def log_count(
        self, y: Array, mean: Array, choice: Choice, dependence: Dependence, values: Values
    ) -> Array:
        own = jnp.where(choice.is_seen, y, 1.0), jnp.where(choice.is_seen, mean, 0.0), values["log_alpha"]
        if dependence.is_independent:
            return dependence.log_choice(choice, None, values) + jnp.where(
                choice.is_seen, negbin_log_mass(*own), 0.0
            )
        return dependence.log_choice_between(choice, *negbin_scores(*own), values, 2)

    def log_positive(self, mean: Array, values: Values) -> Array:
        return log_complement(log_softplus(mean + values["log_alpha"]) - values["log_alpha"])

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        mean = mean.clip(-_FURTHEST, _FURTHEST)
        if self.is_truncated:
            error = -ndtri_exp(log_ndtr(-error) + self.log_positive(mean, values))
        return jnp.maximum(negbin_at_score(error, mean, values["log_alpha"]), self.is_truncated)

    def expected(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Any:
        if choice is None or dependence.is_independent:
            return np.exp(mean)
        own = np.log(rows["alpha"]).clip(-12, 5), np.clip(mean, -12, 14)  # past which the ratio has settled
        return np.exp(mean + given_choice(log_negbin_ratio, dependence, choice, rows, *own))

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        return self._extra_variance(x, y, offset)

    def edge(self, scale: float, y: np.ndarray, prior: HeckmanPrior, suffix: str) -> str | None:
        if scale > self._LOGARITHMIC:
            return "the likelihood rises with alpha for ever, towards a logarithmic distribution; try kind='count'"
        if scale * max(y.mean(), 1.0) < _NEGLIGIBLE:
            return f"{HIGHEST_AT}alpha{suffix} = 0, where the counts vary no more than a Poisson's"
        return None
