"""The distribution of an outcome: its density or mass, its draws and its mean. ``counts.py`` has those of counts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.scipy.special import gammaln
from scipy.special import logsumexp

from heckzoo.models.expectations import Bracketed, Ordered, Outcome, WithMean, WithoutLevel
from heckzoo.models.parts.choice import Choice
from heckzoo.models.parts.dependence import Dependence
from heckzoo.models.parts.given_choice import given_choice, log_gamma_ratio
from heckzoo.models.parts.parameters import (
    EXACT_SHAPE,
    HIGHEST_AT,
    Boundaries,
    Cuts,
    DegreesOfFreedom,
    Parameter,
    Shape,
    Sigma,
    Values,
)
from heckzoo.models.predictors import sides_of
from heckzoo.models.selection.normal import HeckmanPrior, least_squares
from heckzoo.models.separation import probit
from heckzoo.numerics.orthant import FAR
from heckzoo.numerics.special import LOG_2PI, quick_log
from heckzoo.numerics.student import log_t_density
from heckzoo.numerics.tails import gamma_at_score, gamma_score

Rows = Mapping[str, Any]


@dataclass(frozen=True)
class Margin:
    """A normal outcome. A subclass defines whatever differs from that.

    ``mean`` is always the outcome's linear predictor, in the data's units.
    """

    scale: ClassVar[Parameter | None] = Sigma()
    is_costly: ClassVar[bool] = False  # whether an expectation takes more than a closed form
    has_costly_score: ClassVar[bool] = False  # whether its normal score does

    @property
    def others(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def mean_reads_scale(self) -> bool:
        """Whether its mean in all rows depends on its scale."""
        return False

    def log_density(self, error: Array, values: Values) -> Array:
        """Of the error over its scale."""
        return -(error * error + LOG_2PI) / 2

    def log_prob(
        self, y: Array, mean: Array, choice: Choice, dependence: Dependence, values: Values
    ) -> Array:
        """Of the choice, together with ``y`` where that is seen."""
        error = (jnp.where(choice.is_seen, y, mean) - mean) * (1 / values["scale"])
        density = jnp.where(choice.is_seen, self.log_density(error, values) - values["log_scale"], 0.0)
        return density + dependence.log_choice(choice, error, values)

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        """The outcome that has this error."""
        return mean + values["scale"] * error

    def draw_alone(self, key: Array, mean: Array, values: Values) -> Array:
        """Independently of selection."""
        first, second = jax.random.split(key)
        return self.draw(second, mean, jax.random.normal(first, mean.shape), values)

    def expectation(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Outcome:
        """The outcome given the choice, in NumPy, from the summary's ``rows``."""
        return dependence.latent(mean, rows["sigma"], choice, rows)

    def error_density(self, draws: Mapping[str, np.ndarray]) -> Callable[[np.ndarray], np.ndarray] | None:
        """Of an additive error that is not normal, by (draw, point)."""
        return None

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        """From the seen rows alone: coefficients, and the variance that scales the default prior.

        All is standardised, and ``y`` holds an interval's middle. Under a log link ``offset`` holds the centre.
        """
        return least_squares(x, y)

    def sides(self, y: np.ndarray, prior: HeckmanPrior) -> np.ndarray | None:
        """As ``Predictor`` has them."""
        return None

    def edge(self, scale: float, y: np.ndarray, prior: HeckmanPrior, suffix: str) -> str | None:
        """As a parameter's, at this site of its scale, where it takes the outcomes ``y`` to tell."""
        return None


class Student(Margin):
    is_costly = True

    @property
    def others(self) -> tuple[Parameter, ...]:
        return (DegreesOfFreedom(),)

    def log_density(self, error: Array, values: Values) -> Array:
        return log_t_density(error, values["df"])

    def draw_alone(self, key: Array, mean: Array, values: Values) -> Array:
        return self.draw(key, mean, jax.random.t(key, values["df"], mean.shape), values)

    def expectation(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Outcome:
        latent = super().expectation(mean, choice, dependence, rows)
        return WithoutLevel(latent, "under Student-t errors the level of a logged outcome has no finite mean")

    def error_density(self, draws: Mapping[str, np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        df = draws["df"][:, None]
        return scipy.stats.t(df, 0, draws["sigma"][:, None] * np.sqrt(1 - 2 / df)).pdf


def _positive(draws: Array) -> Array:
    """A small shape can underflow, and a mean from a wide prior overflow."""
    limits = jnp.finfo(draws.dtype)
    return draws.clip(limits.tiny, limits.max)


class Gamma(Margin):
    """With a log link."""

    scale = Shape()
    has_costly_score = True

    def log_prob(
        self, y: Array, mean: Array, choice: Choice, dependence: Dependence, values: Values
    ) -> Array:
        shape, log_shape = values["shape"], values["log_shape"]
        log_y = quick_log(jnp.where(choice.is_seen, y, 1.0))
        log_ratio = jnp.where(choice.is_seen, log_y - mean, 0.0)
        density = shape * (log_ratio - jnp.exp(log_ratio)) - log_y + (shape * log_shape - gammaln(shape))
        score = None if dependence.is_independent else gamma_score(log_ratio + log_shape, shape)
        return jnp.where(choice.is_seen, density, 0.0) + dependence.log_choice(choice, score, values)

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        return _positive(jnp.exp(mean + gamma_at_score(error, values["shape"]) - values["log_shape"]))

    def draw_alone(self, key: Array, mean: Array, values: Values) -> Array:
        return _positive(
            jnp.exp(mean + jax.random.loggamma(key, values["shape"], mean.shape) - values["log_shape"])
        )

    def expectation(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Outcome:
        def expected() -> Any:
            if choice is None or dependence.is_independent:
                return np.exp(mean)
            log_shape = np.log(rows["shape"]).clip(-5, 20)
            return np.exp(mean + given_choice(log_gamma_ratio, dependence, choice, rows, log_shape))

        return WithMean(dependence.latent(0.0, 1.0, choice, rows), expected)

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        """By least squares on the logs. One over the variance is within a factor of two of the likeliest shape."""
        logs = np.log(y) - offset
        residuals = logs - x @ least_squares(x, logs)[0]
        log_mean = logsumexp(residuals) - np.log(len(logs))
        return least_squares(x, logs + log_mean)[0], 2 * max(log_mean - residuals.mean(), 0.1 / EXACT_SHAPE)


class Interval(Margin):
    """The position, from 0, of the interval in which a normal outcome falls.

    A draw beyond a finite first or last boundary counts in the nearest interval, but ``log_prob`` leaves it out.
    """

    _NEGLIGIBLE = 0.01  # an SD, as a share of the narrowest interval

    @property
    def others(self) -> tuple[Parameter, ...]:
        return (Boundaries(),)

    def log_prob(
        self, y: Array, mean: Array, choice: Choice, dependence: Dependence, values: Values
    ) -> Array:
        position = jnp.where(choice.is_seen, y, 0).astype(int)
        boundaries = jnp.broadcast_to(values["boundaries"], (*position.shape, values["boundaries"].shape[-1]))
        bounds = []
        for k in (0, 1):
            end = jnp.take_along_axis(boundaries, position[..., None] + k, -1, mode="clip")[..., 0]
            score = (jnp.where(jnp.isinf(end), 0.0, end) - mean) / values["scale"]
            bounds.append(jnp.where(jnp.isinf(end), jnp.sign(end) * FAR, score.clip(1 - FAR, FAR - 1)))
        ends = 1 if self == Ordinal(2) else 2
        return dependence.log_choice_between(choice, bounds[0], bounds[1], values, ends)

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        return ((mean + values["scale"] * error)[..., None] > values["boundaries"][..., 1:-1]).sum(-1)

    def expectation(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Outcome:
        return Bracketed(dependence.latent(mean, rows["sigma"], choice, rows), rows["boundaries"])

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        beta, variance = least_squares(x, y)
        return beta, max(variance, 0.01)

    def sides(self, y: np.ndarray, prior: HeckmanPrior) -> np.ndarray | None:
        ends = np.asarray(prior.boundaries)
        return sides_of(y, 0 if np.isinf(ends[0]) else -1, len(ends) - 2 if np.isinf(ends[-1]) else -1)

    def edge(self, scale: float, y: np.ndarray, prior: HeckmanPrior, suffix: str) -> str | None:
        is_zero = np.sqrt(scale) < self._NEGLIGIBLE * np.diff(prior.boundaries).min()
        return f"{HIGHEST_AT}sigma{suffix} = 0, where rho means nothing" if is_zero else None


@dataclass(frozen=True)
class Ordinal(Interval):
    """An ordered or binary probit: the boundaries are parameters, and the scale is 1."""

    categories: int
    scale = None

    @property
    def others(self) -> tuple[Parameter, ...]:
        return (Cuts(self.categories),)

    def expectation(self, mean: Any, choice: Choice | None, dependence: Dependence, rows: Rows) -> Outcome:
        return Ordered(dependence.latent(mean, 1.0, choice, rows), [0.0, *rows.get("cutpoints", ())])

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        return probit(x, y > 0).clip(-5, 5), 1.0

    def sides(self, y: np.ndarray, prior: HeckmanPrior) -> np.ndarray | None:
        return sides_of(y, 0, self.categories - 1)
