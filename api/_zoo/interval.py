"""``Heckman(kind="interval")``: an outcome that is known only to lie between two of some given boundaries."""

from typing import Any

import numpy as np

from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.parts.latent_outcome import LatentOutcome
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.expectations import Bracketed, NormalPair, Outcome
from heckzoo.models.selection.interval import IntervalPrior, heckman_interval
from heckzoo.models.selection.normal import residual_variance
from heckzoo.numerics.orthant import FAR

_NEGLIGIBLE = 0.01  # an SD, as a share of the narrowest interval


class IntervalOutcome(LatentOutcome):
    prior_class = IntervalPrior

    def __init__(self, pair: Pair) -> None:
        super().__init__(pair, heckman_interval)
        prior = self.kwargs["prior"]
        boundaries = (np.array(self.designs[1].boundaries) - prior.center) / prior.spread
        self.kwargs["prior"] = prior.replace(boundaries=np.nan_to_num(boundaries, posinf=FAR, neginf=-FAR))

    def rough_fit(self, x: np.ndarray, center: float, spread: float) -> tuple[np.ndarray, float]:
        regression = self.designs[1].regression
        middles = (np.asarray(regression.response)[regression.used] - center) / spread
        return np.linalg.lstsq(x, middles)[0], max(residual_variance(x, middles), 0.01)

    def has_no_error(self, variance: float) -> bool:
        return np.sqrt(variance) < _NEGLIGIBLE * np.diff(self.kwargs["prior"].boundaries).min()

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        latent = NormalPair(mean, scenarios.error("sigma"), index, self.rho(scenarios))
        return Bracketed(latent, self.designs[1].boundaries)
