"""``errors=Copula(...)``: normal errors joined by an Archimedean copula (Smith 2003)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heckzoo import models
from heckzoo._results.layout import Block
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.estimating.heckman import checked_likelihood
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.models.coefficients import SITE
from heckzoo.models.expectations import NormalPair, Outcome
from heckzoo.models.selection.copula import HeckmanCopula, Rotated
from heckzoo.models.selection.copula_expectations import CopulaPair, SelectedErrors
from heckzoo.models.selection.error_models import Copula
from heckzoo.models.selection.normal import standardized_arguments
from heckzoo.samplers.general.summits import EDGE
from heckzoo.samplers.kernel import Sites


def _rows(copula: Rotated) -> list[Block]:
    if copula.family.is_one_sided:
        theta = "above one" if copula.family.independent else "positive"
        tau = "positive correlation" if copula.sign > 0 else "negative correlation"
    else:
        theta = "real"
        tau = "correlation"
    return [
        Block.error("sigma", "positive"),
        Block.error("theta", theta)._replace(measures_dependence=True),
        Block.error("tau", tau)._replace(measures_dependence=True, is_derived=True),
    ]


class CopulaErrors(PairEntry):
    dependence = ("dependence",)
    most_scenarios = 1000

    def __init__(self, pair: Pair, errors: Copula) -> None:
        if pair.priors.rho is not None or pair.priors.covariance is not None:
            raise ValueError(
                "a copula has no rho or covariance to give a prior; it takes Priors(coefficients=..., sigma=...)"
            )
        self.copula = Rotated(errors.family, errors.rotation)
        super().__init__(pair, _rows(self.copula))
        self.function = HeckmanCopula(self.copula)
        regressions = [design.regression for design in self.designs]
        self.kwargs, self.terms = standardized_arguments(regressions, self.priors)
        self.kwargs["prior"].coefficients.refuse_relative()
        self._last: SelectedErrors | None = None

    def describe(self) -> str:
        turned = f", rotated by {self.copula.rotation} degrees" if self.copula.rotation else ""
        return f"{super().describe()}; {self.copula.name.title()} copula{turned}"

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        checked_likelihood(self, weights)

    def edge(self, sites: Sites) -> str | None:
        dependence = float(sites["dependence"])
        if abs(dependence) <= EDGE:
            return None
        if dependence > 0 or not self.copula.family.is_one_sided:
            tau = self.copula.sign * np.sign(dependence)
            return f"the likelihood is highest where theta has no bound, at Kendall's tau = {tau:+.0f}"
        if self.copula.sign > 0:
            advice = "this copula has only positive dependence, and rotation=90 or 270 has negative"
        else:
            advice = "this rotation has only negative dependence, and rotation=0 or 180 has positive"
        theta = self.copula.family.independent
        return f"the likelihood is highest at theta = {theta:g}, where the errors are independent ({advice})"

    def contains(self, function: Callable[..., None]) -> bool:
        is_inside = function == models.two_part and not self.copula.family.is_one_sided
        return is_inside or super().contains(function)

    def sites_at(self, scenarios: Scenarios) -> Sites:
        return {
            SITE: self.standardized_coefficients(scenarios),
            "variance": (scenarios.error("sigma")[0, 0] / self.kwargs["prior"].spread) ** 2,
            "dependence": self.copula.dependence(scenarios.error("theta")[0, 0]),
        }

    def _errors(self, sigma: np.ndarray, theta: np.ndarray) -> SelectedErrors:
        """The last one again if it can be, since each chunk of rows asks for it."""
        last = self._last
        if last is None or not (np.array_equal(last.sigma, sigma) and np.array_equal(last.theta, theta)):
            last = self._last = SelectedErrors(self.copula, sigma, theta)
        return last

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        sigma = scenarios.error("sigma")
        if index is None:
            return NormalPair(mean, sigma, None, 0.0)
        return CopulaPair(mean, index, self._errors(sigma, scenarios.error("theta")))
