"""The pairs whose errors have an SD and perhaps a correlation: those of van Hasselt (2007), and Student-t."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from heckzoo._results.layout import Block
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.estimating import heckman, subsets
from heckzoo._zoo.parts import doubts
from heckzoo._zoo.parts.general import Estimator
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.models.expectations import NormalPair, Outcome
from heckzoo.models.selection.normal import standardized_arguments
from heckzoo.models.terms import Terms
from heckzoo.samplers.heckman import steps
from heckzoo.samplers.heckman.gibbs import ConjugateGibbs
from heckzoo.samplers.kernel import Arguments, Sites


class ScaledPair(PairEntry):
    def __init__(
        self,
        pair: Pair,
        function: Callable[..., None],
        correlated: bool,
        errors: Any = None,
        more_rows: Sequence[Block] = (),
    ) -> None:
        rows = [Block.error("sigma", "positive")]
        if correlated:
            rows.append(Block.error("rho", "correlation"))
        super().__init__(pair, [*rows, *more_rows])
        self.function = function
        self.correlated = correlated
        self.is_independent = not correlated
        self.dependence = ("atanh_rho",) if correlated else ()
        self.kwargs, self.terms = self.standardized(errors)

    def standardized(self, errors: Any) -> tuple[Arguments, Terms]:
        """The model function's arguments, and the description of its coefficients."""
        regressions = [design.regression for design in self.designs]
        return standardized_arguments(regressions, self.priors, errors, self.correlated)

    def rho(self, scenarios: Scenarios) -> Any:
        return scenarios.error("rho") if self.correlated else 0.0

    def sites_at(self, scenarios: Scenarios) -> Sites:
        rho = np.ravel(self.rho(scenarios))[0]
        if abs(rho) >= 1:
            raise ValueError("cannot simulate from a fit whose correlations lie outside (-1, 1)")
        return {
            "standardized": self.standardized_coefficients(scenarios),
            "variance": (scenarios.error("sigma")[0, 0] / self.kwargs["prior"].spread) ** 2,
            "atanh_rho": np.arctanh(rho),
            "selection_variance": np.array(1.0),
        }

    def doubts(self, sites: Sites) -> list[str]:
        return doubts.of_covariance_prior(self, sites) + super().doubts(sites)


class NormalErrors(ScaledPair):
    """What ``Heckman`` and ``TwoPart`` share when their errors are normal."""

    draw_latent = staticmethod(steps.latent_index)

    def starter(self) -> Any:
        return ConjugateGibbs(self.function)

    def estimators(self) -> dict[str, Estimator]:
        return {
            "ml": heckman.maximum_likelihood,
            "stepwise": subsets.stepwise,
            "adaptive-lasso": subsets.adaptive_lasso,
        }

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        return NormalPair(mean, scenarios.error("sigma"), index, self.rho(scenarios))
