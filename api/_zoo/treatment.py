"""The endogenous treatment model (Heckman 1978; Maddala 1983)."""

import copy
from collections.abc import Sequence
from typing import Any

import pandas as pd

from heckzoo._design.design import Design, Request
from heckzoo._design.potential import potential_designs, warn_of_ready_made_interactions
from heckzoo._errors import choose
from heckzoo._results.entry import Entry
from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.regimes import RegimesEntry, check_regime_size, read_regimes
from heckzoo.models.functions import TREATMENT
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.regimes import treatment_arguments


class Treatment(Model):
    """An outcome, seen in every row, that depends on a binary treatment whose probit has a correlated error.

    The response of ``selection`` is the treatment: 0/1, boolean, yes/no or an expression. The terms of
    ``outcome`` must hold it, alone or in interactions.
    """

    def __init__(self, selection: str, outcome: str, data: Any, *, priors: Priors | None = None) -> None:
        pair = read_regimes(selection, [Request(outcome, "continuous", 0, "outcome", "all")], data, priors)
        super().__init__(TreatmentEntry(pair, TREATMENT), selection=selection, outcome=outcome)

    def profile(self, rho: Any = None) -> pd.DataFrame:
        """As for ``Heckman``: how the estimates move with the strength of selection on what is not observed."""
        return self.entry.profile(rho)


class TreatmentEntry(RegimesEntry):
    def standardize(self, errors: Any) -> None:
        designs, table, priors = self.designs, self.table, self.priors
        selection, outcome = designs
        self.potential = potential_designs(selection, outcome, table)
        matrices = [design.matrix for design in self.potential]
        moved = int((matrices[0] != matrices[1]).any(0).sum())
        for value, design in enumerate(self.potential):
            check_regime_size(design.among, int((selection.response == value).sum()), moved)
        warn_of_ready_made_interactions(selection, outcome, table)
        regressions = [design.regression for design in designs]
        self.kwargs, self.terms = treatment_arguments(regressions, matrices, priors, selection.response)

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
