"""The endogenous treatment model (Heckman 1978; Maddala 1983)."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from heckzoo._design.design import Design
from heckzoo._design.potential import potential_designs, warn_of_ready_made_interactions
from heckzoo._errors import DataError, choose
from heckzoo._results.entry import Entry
from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.options import Options
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.regimes import RegimesEntry, check_regime_size
from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Errors


class Treatment(Model):
    """An outcome, seen in every row, that depends on a binary treatment whose probit has a correlated error.

    The response of ``selection`` is the treatment: 0/1, boolean, yes/no or an expression. The terms of
    ``outcome`` must hold it, alone or in interactions. The other arguments are those of ``Heckman``, but for mixtures.
    """

    def __init__(
        self,
        selection: str,
        outcome: str,
        data: Any,
        *,
        kind: str = "continuous",
        boundaries: Sequence[float] | None = None,
        priors: Priors | None = None,
        errors: Errors = None,
        sigma: str | None = None,
        rho: str | None = None,
        link: str = "probit",
    ) -> None:
        options = Options("Treatment", kind, boundaries, errors, sigma, rho, link)
        pair = options.read(selection, [outcome], data, priors)
        entry = TreatmentEntry(pair, options.assembled(pair), errors)
        super().__init__(entry, selection=selection, outcome=outcome, **options.stated(pair))


class TreatmentEntry(RegimesEntry):
    def __init__(self, pair: Pair, model: Assembled, errors: Any) -> None:
        selection, outcome = pair.designs
        self.potential = potential_designs(selection, outcome, pair.table)
        moved = int((self.potential[0].matrix != self.potential[1].matrix).any(0).sum())
        for value, design in enumerate(self.potential):
            shown = outcome.response[selection.response == value]
            check_regime_size(design.among, len(shown), moved)
            if outcome.is_discrete and np.ptp(shown) == 0:
                raise DataError(
                    f"{outcome.label!r} is constant among the {design.among} rows, so the treatment predicts it "
                    "perfectly, and the data cannot tell its effect from the errors' dependence"
                )
        warn_of_ready_made_interactions(selection, outcome, pair.table)
        super().__init__(pair, model, errors)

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
