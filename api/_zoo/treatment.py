"""The endogenous treatment model (Heckman 1978; Maddala 1983)."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heckzoo import models, samplers
from heckzoo._design.design import Design, Request
from heckzoo._design.potential import potential_designs, warn_of_ready_made_interactions
from heckzoo._errors import choose
from heckzoo._results.entry import Entry
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.base import Model
from heckzoo._zoo.estimating import heckman, profile
from heckzoo._zoo.parts.general import Estimator, checked_priors
from heckzoo._zoo.parts.regimes import RegimesEntry, check_regime_size, read_regimes
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.regimes import treatment_arguments
from heckzoo.samplers.kernel import Sites


class Treatment(Model):
    """An outcome, seen in every row, that depends on a binary treatment whose probit has a correlated error.

    The response of ``selection`` is the treatment: 0/1, boolean, yes/no or an expression. The terms of
    ``outcome`` must hold it, alone or in interactions.
    """

    def __init__(self, selection: str, outcome: str, data: Any, *, priors: Priors | None = None) -> None:
        priors = checked_priors(priors)
        designs, table = read_regimes(selection, [Request(outcome, "continuous", 0, "outcome", "all")], data)
        super().__init__(TreatmentEntry(designs, table, priors), selection=selection, outcome=outcome)

    def profile(self, rho: Any = None) -> pd.DataFrame:
        """As for ``Heckman``: how the estimates move with the strength of selection on what is not observed."""
        return self.entry.profile(rho)


class TreatmentEntry(RegimesEntry):
    """Its likelihood is a selection model's on signed rows, so it has that model's kernels and estimators."""

    function = staticmethod(models.treatment)
    ends = ("",)
    dependence = ("atanh_rho",)
    kernels = {
        "auto": [samplers.GridMetropolis, samplers.SurrogateMetropolis],
        "gibbs": [samplers.ConjugateGibbs],
        "augmented": "the treatment model has no missing outcomes to simulate",
    }

    def __init__(self, designs: Sequence[Design], table: pd.DataFrame, priors: Priors) -> None:
        super().__init__(designs, table, priors)
        selection, outcome = designs
        self.potential = potential_designs(selection, outcome, table)
        matrices = [design.matrix for design in self.potential]
        moved = int((matrices[0] != matrices[1]).any(0).sum())
        for value, design in enumerate(self.potential):
            check_regime_size(design.among, int((selection.response == value).sum()), moved)
        warn_of_ready_made_interactions(selection, outcome, table)
        regressions = [design.regression for design in designs]
        self.kwargs, self.terms = treatment_arguments(regressions, matrices, priors, selection.response)

    def starter(self) -> Any:
        return samplers.ConjugateGibbs(self.function)

    def estimators(self) -> dict[str, Estimator]:
        return {"ml": heckman.maximum_likelihood, "two-step": heckman.two_step}

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        heckman.checked_likelihood(self, weights)

    def highest_edge(self) -> str | None:
        return heckman.highest_edge(self.kwargs)

    def profile(self, rho: Any, weights: np.ndarray | None = None) -> pd.DataFrame:
        return profile.profile(self, rho, weights)

    def locate(self, equation: str | None) -> tuple[Entry, int]:
        """A potential outcome is predicted as if it were the model's only outcome."""
        if equation is not None:
            choose(
                "equation", equation, [*(design.name for design in self.designs), *self.potential_outcomes]
            )
        if equation not in self.potential_outcomes:
            return super().locate(equation)
        alone = copy.copy(self)
        alone.designs = [self.designs[0], self.potential[self.potential_outcomes.index(equation)]]
        return alone, 1

    def variants(self, j: int) -> Sequence[Design]:
        return self.potential if j else super().variants(j)

    def sites_at(self, scenarios: Scenarios) -> Sites:
        sites = {
            "standardized": self.standardized_coefficients(scenarios),
            "selection_variance": np.array(1.0),
        }
        return sites | self.error_sites(scenarios, "", self.kwargs["prior"])
