"""The distribution of an outcome: its density or mass, its draws and its mean."""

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

from heckzoo.models.expectations import Bracketed, LogLinked, Outcome, WithoutLevel
from heckzoo.models.parts.dependence import Choice
from heckzoo.models.parts.parameters import (
    EXACT_SHAPE,
    Boundaries,
    DegreesOfFreedom,
    Parameter,
    Shape,
    Sigma,
    Values,
)
from heckzoo.models.predictors import sides_of
from heckzoo.models.selection.normal import HeckmanPrior, least_squares
from heckzoo.numerics.newton import Expansion, maximize
from heckzoo.numerics.orthant import FAR
from heckzoo.numerics.poisson_lognormal import draw_poisson, log_selected_count
from heckzoo.numerics.special import LOG_2PI, log_ndtr, quick_log
from heckzoo.numerics.student import log_t_density


@dataclass(frozen=True)
class Margin:
    """A subclass defines ``log_density`` and ``draw_error``, and whatever else differs from a regression's.

    ``mean`` is always the outcome's linear predictor, in the data's units.
    """

    scale: ClassVar[Parameter] = Sigma()
    others: ClassVar[tuple[Parameter, ...]] = ()
    is_costly: ClassVar[bool] = False  # whether an expectation takes more than a closed form

    def log_density(self, error: Array, values: Values) -> Array:
        """Of the error over its scale."""
        raise NotImplementedError

    def draw_error(self, key: Array, shape: tuple[int, ...], values: Values) -> Array:
        return jax.random.normal(key, shape)

    def log_prob(self, y: Array, mean: Array, choice: Choice, dependence: Any, values: Values) -> Array:
        """Of the choice, together with ``y`` where that is seen."""
        error = (jnp.where(choice.is_seen, y, mean) - mean) * (1 / values["scale"])
        density = jnp.where(choice.is_seen, self.log_density(error, values) - values["log_scale"], 0.0)
        return density + dependence.log_choice(choice, error, values)

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        """The outcome that has this error."""
        return mean + values["scale"] * error

    def expectation(self, latent: Any, rows: Mapping[str, Any]) -> Outcome:
        """The outcome among the selected, from its latent value there."""
        return latent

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

    def has_no_error(self, variance: float, y: np.ndarray, prior: HeckmanPrior) -> bool:
        """Whether this standardised variance is as good as zero, for an outcome that does not show it."""
        return False


class Normal(Margin):
    def log_density(self, error: Array, values: Values) -> Array:
        return -(error * error + LOG_2PI) / 2


class Student(Margin):
    others = (DegreesOfFreedom(),)
    is_costly = True

    def log_density(self, error: Array, values: Values) -> Array:
        return log_t_density(error, values["df"])

    def draw_error(self, key: Array, shape: tuple[int, ...], values: Values) -> Array:
        return jax.random.t(key, values["df"], shape)

    def expectation(self, latent: Any, rows: Mapping[str, Any]) -> Outcome:
        return WithoutLevel(latent, "under Student-t errors the level of a logged outcome has no finite mean")

    def error_density(self, draws: Mapping[str, np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        df = draws["df"][:, None]
        return scipy.stats.t(df, 0, draws["sigma"][:, None] * np.sqrt(1 - 2 / df)).pdf


class Gamma(Margin):
    """With a log link."""

    scale = Shape()

    def log_prob(self, y: Array, mean: Array, choice: Choice, dependence: Any, values: Values) -> Array:
        shape = values["shape"]
        log_y = quick_log(jnp.where(choice.is_seen, y, 1.0))
        log_ratio = jnp.where(choice.is_seen, log_y - mean, 0.0)
        density = shape * (log_ratio - jnp.exp(log_ratio)) - log_y + (shape * jnp.log(shape) - gammaln(shape))
        return jnp.where(choice.is_seen, density, 0.0) + dependence.log_choice(choice, None, values)

    def draw_error(self, key: Array, shape: tuple[int, ...], values: Values) -> Array:
        return jax.random.gamma(key, values["shape"], shape) / values["shape"]

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        return jnp.maximum(jnp.exp(mean) * error, jnp.finfo(error.dtype).tiny)  # a small shape can underflow

    def expectation(self, latent: Any, rows: Mapping[str, Any]) -> Outcome:
        return LogLinked(latent)

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        """By least squares on the logs. One over the variance is within a factor of two of the likeliest shape."""
        logs = np.log(y) - offset
        residuals = logs - x @ least_squares(x, logs)[0]
        log_mean = logsumexp(residuals) - np.log(len(logs))
        return least_squares(x, logs + log_mean)[0], 2 * max(log_mean - residuals.mean(), 0.1 / EXACT_SHAPE)


class PoissonLognormal(Margin):
    """A count whose log rate has a normal error (Terza 1998), under Gaussian dependence."""

    _SLIGHT = (
        0.1  # the least extra variance, as a share of the Poisson's, by which the default prior is scaled
    )
    _NEGLIGIBLE = 1e-4  # such a share

    def log_prob(self, y: Array, mean: Array, choice: Choice, dependence: Any, values: Values) -> Array:
        selected = log_selected_count(y, choice.index, mean, values["scale"], values["atanh_rho"])
        return jnp.where(choice.is_seen, selected, log_ndtr(-choice.index))

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        return draw_poisson(key, mean + values["scale"] * error)

    def expectation(self, latent: Any, rows: Mapping[str, Any]) -> Outcome:
        return LogLinked(latent)

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        """Poisson regression, with a prior that keeps it finite. The extra variance is expm1(sigma^2) rate^2."""

        def objective(b: np.ndarray) -> Expansion:
            log_rate = offset + x @ b
            rate = np.exp(log_rate)
            value = y @ log_rate - rate.sum() - b @ b / 2
            return Expansion(b, value, x.T @ (y - rate) - b, -(x.T * rate) @ x - np.eye(len(b)))

        beta = maximize(objective, np.zeros(x.shape[1]))[0].point
        rate = np.exp(offset + x @ beta)
        excess = ((y - rate) ** 2 - rate).sum() / (rate @ rate)
        return beta, float(np.log1p(max(excess, self._SLIGHT / max(y.mean(), 1.0))))

    def sides(self, y: np.ndarray, prior: HeckmanPrior) -> np.ndarray | None:
        return sides_of(y, 0, np.inf)

    def has_no_error(self, variance: float, y: np.ndarray, prior: HeckmanPrior) -> bool:
        return variance * max(np.nanmean(y), 1.0) < self._NEGLIGIBLE


class Interval(Margin):
    """The position, from 0, of the interval in which a normal outcome falls.

    A draw beyond a finite first or last boundary counts in the nearest interval, but ``log_prob`` leaves it out.
    """

    others = (Boundaries(),)
    _NEGLIGIBLE = 0.01  # an SD, as a share of the narrowest interval

    def log_prob(self, y: Array, mean: Array, choice: Choice, dependence: Any, values: Values) -> Array:
        position = jnp.where(choice.is_seen, y, 0).astype(int)
        lower, upper = ((values["boundaries"][position + k] - mean) / values["scale"] for k in (0, 1))
        return dependence.log_choice_between(choice, lower, upper, values)

    def draw(self, key: Array, mean: Array, error: Array, values: Values) -> Array:
        return ((mean + values["scale"] * error)[..., None] > values["boundaries"][1:-1]).sum(-1)

    def expectation(self, latent: Any, rows: Mapping[str, Any]) -> Outcome:
        return Bracketed(latent, rows["boundaries"])

    def rough_fit(self, x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
        beta, variance = least_squares(x, y)
        return beta, max(variance, 0.01)

    def sides(self, y: np.ndarray, prior: HeckmanPrior) -> np.ndarray | None:
        ends = np.asarray(prior.boundaries)
        return sides_of(y, 0 if ends[0] <= -FAR else -1, len(ends) - 2 if ends[-1] >= FAR else -1)

    def has_no_error(self, variance: float, y: np.ndarray, prior: HeckmanPrior) -> bool:
        return np.sqrt(variance) < self._NEGLIGIBLE * np.diff(prior.boundaries).min()
