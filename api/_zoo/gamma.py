"""``TwoPart(kind="gamma")``: a probit, and a gamma regression with a log link."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from heckzoo._results.layout import Block
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.estimators.separation import probit
from heckzoo.models.coefficients import SITE, Coefficients
from heckzoo.models.expectations import LogLinked, NormalPair, Outcome
from heckzoo.models.selection.gamma import GammaPrior, two_part_gamma
from heckzoo.models.terms import standardize
from heckzoo.samplers.kernel import Arguments, Sites

_EXACT = 1e8  # the shape at which the outcome is within 0.01% of its mean


def _rough_fit(x: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, float]:
    """Coefficients by least squares on the logs, and a shape within a factor of two of the likeliest given them."""
    residuals = logs - x @ np.linalg.lstsq(x, logs)[0]
    log_mean = logsumexp(residuals) - np.log(len(logs))
    gap = max(log_mean - residuals.mean(), 0.1 / _EXACT)
    return np.linalg.lstsq(x, logs + log_mean)[0], float(1 / (2 * gap))


class GammaOutcome(PairEntry):
    is_independent = True

    def __init__(self, pair: Pair) -> None:
        pair.refuse_smooths()
        for name in ("covariance", "rho", "sigma"):
            if getattr(pair.priors, name) is not None:
                raise ValueError(
                    f"the gamma model has no rho or sigma, so Priors({name}=...) does not apply; it takes "
                    "Priors(coefficients=...)"
                )
        super().__init__(pair, [Block.error("shape", "positive")])
        self.function = two_part_gamma
        (w, x), self.terms = standardize([design.regression for design in self.designs])
        coefficients = Coefficients(self.priors.coefficients, self.terms)
        coefficients.refuse_relative()
        outcome = self.designs[1]
        center = float(self.terms.response_center[-1])
        logs = np.log(outcome.response) - outcome.offset - center
        self._beta, shape = _rough_fit(x[outcome.used], logs[outcome.used])
        prior = GammaPrior(coefficients, center, shape)
        self.kwargs = {"w": w, "x": x, "y": outcome.response, "offset": outcome.offset, "prior": prior}

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        alpha = probit(kwargs["w"], ~np.isnan(kwargs["y"])).clip(-5, 5)
        return [{SITE: np.append(alpha, self._beta), "shape": np.array(kwargs["prior"].shape)}]

    def edge(self, sites: Sites) -> str | None:
        if sites["shape"] > _EXACT:
            return "the covariates fit the outcome exactly, so the likelihood rises with shape for ever"
        return None

    def sites_at(self, scenarios: Scenarios) -> Sites:
        return {SITE: self.standardized_coefficients(scenarios), "shape": scenarios.error("shape")[0, 0]}

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        return LogLinked(NormalPair(mean, 0.0, index, 0.0))
