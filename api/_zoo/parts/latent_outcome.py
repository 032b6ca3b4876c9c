"""The pairs whose normal outcome is never seen itself, but through an interval or a count."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from heckzoo._zoo.estimating.unbounded import refuse_separation
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.scaled_pair import ScaledPair
from heckzoo.estimators.separation import probit
from heckzoo.models.coefficients import SITE
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.terms import Terms, standardize
from heckzoo.samplers.general.summits import EDGE
from heckzoo.samplers.kernel import Arguments, Sites


class LatentOutcome(ScaledPair):
    prior_class = HeckmanPrior

    def __init__(self, pair: Pair, function: Callable[..., None]) -> None:
        pair.refuse_smooths()
        super().__init__(pair, function, correlated=True)

    @abstractmethod
    def rough_fit(self, x: np.ndarray, center: float, spread: float) -> tuple[np.ndarray, float]:
        """From the selected rows alone: standardised coefficients, and the variance that scales the default prior."""

    @abstractmethod
    def has_no_error(self, variance: float) -> bool:
        """Whether this standardised variance is as good as zero."""

    def standardized(self, errors: Any) -> tuple[Arguments, Terms]:
        (w, x), terms = standardize([design.regression for design in self.designs])
        outcome = self.designs[1]
        self._rough = self.rough_fit(x[outcome.used], terms.response_center[-1], terms.response_scale[-1])
        prior = self.prior_class(self.priors, terms, self._rough[1])
        return {"w": w, "x": x, "y": outcome.response, "prior": prior}, terms

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        beta, variance = self._rough
        alpha = probit(kwargs["w"], ~np.isnan(kwargs["y"])).clip(-5, 5)
        return [{SITE: np.append(alpha, beta), "variance": np.array(variance), "atanh_rho": np.array(0.0)}]

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        super().check_likelihood(weights)
        refuse_separation(self.designs[1], self.table, self.kwargs["x"], weights)

    def edge(self, sites: Sites) -> str | None:
        if self.has_no_error(sites["variance"]):
            return "the likelihood is highest at sigma = 0, where rho means nothing"
        if abs(sites["atanh_rho"]) > EDGE:
            return f"the likelihood is highest at rho = {np.sign(sites['atanh_rho']):+.0f}"
        return None
