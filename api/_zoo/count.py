"""``Heckman(kind="count")``: a Poisson-lognormal outcome (Terza 1998)."""

from typing import Any

import numpy as np

from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.parts.latent_outcome import LatentOutcome
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.expectations import LogLinked, NormalPair, Outcome
from heckzoo.models.selection.count import heckman_count
from heckzoo.numerics.newton import Expansion, maximize

# Extra variances, as shares of the Poisson variance:
_SLIGHT = 0.1  # the least by which the default prior is scaled
_NEGLIGIBLE = 1e-4


def _poisson_regression(x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Under a standard normal prior, so that the coefficients are finite."""

    def objective(b: np.ndarray) -> Expansion:
        log_rate = offset + x @ b
        rate = np.exp(log_rate)
        value = y @ log_rate - rate.sum() - b @ b / 2
        return Expansion(b, value, x.T @ (y - rate) - b, -(x.T * rate) @ x - np.eye(len(b)))

    return maximize(objective, np.zeros(x.shape[1]))[0].point


class CountOutcome(LatentOutcome):
    def __init__(self, pair: Pair) -> None:
        self._typical = max(np.nanmean(pair.designs[1].response), 1.0)
        super().__init__(pair, heckman_count)
        self.kwargs["offset"] = self.designs[1].offset

    def rough_fit(self, x: np.ndarray, center: float, spread: float) -> tuple[np.ndarray, float]:
        """The variance of a count is its mean, plus expm1(sigma^2) times the square of that."""
        design = self.designs[1]
        y = design.response[design.used]
        offset = center + design.offset[design.used]
        beta = _poisson_regression(x, y, offset)
        rate = np.exp(offset + x @ beta)
        excess = ((y - rate) ** 2 - rate).sum() / (rate @ rate)
        return beta, float(np.log1p(max(excess, _SLIGHT / self._typical)))

    def has_no_error(self, variance: float) -> bool:
        return variance * self._typical < _NEGLIGIBLE

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        return LogLinked(NormalPair(mean, scenarios.error("sigma"), index, self.rho(scenarios)))
