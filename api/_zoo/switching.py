"""The switching regression, or Roy model (Lee 1978; Heckman, Tobias and Vytlacil 2003)."""

from collections.abc import Sequence
from typing import Any

from heckzoo._design.design import Request
from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.regimes import RegimesEntry, check_regime_size, read_regimes
from heckzoo.models.functions import SWITCHING
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.regimes import OUTCOMES, switching_arguments


class Switching(Model):
    """The Roy model: a probit picks which of two regressions a row shows, and has an error correlated with each.

    The response of ``selection`` is the treatment: 0/1, boolean, yes/no or an expression. ``outcome`` is one
    formula for both regimes, or the pair (untreated, treated), whose equations are "outcome0" and "outcome1".
    """

    def __init__(
        self, selection: str, outcome: str | Sequence[str], data: Any, *, priors: Priors | None = None
    ) -> None:
        formulas = [outcome, outcome] if isinstance(outcome, str) else outcome
        if not isinstance(formulas, list | tuple) or len(formulas) != 2:
            raise ValueError(
                f"outcome must be one formula, or the pair (untreated, treated), not {outcome!r}"
            )
        requests = [
            Request(formula, "continuous", 0, name, among)
            for formula, name, among in zip(formulas, OUTCOMES, ("untreated", "treated"), strict=True)
        ]
        pair = read_regimes(selection, requests, data, priors)
        super().__init__(SwitchingEntry(pair, SWITCHING), selection=selection, outcome=outcome)


class SwitchingEntry(RegimesEntry):
    def standardize(self, errors: Any) -> None:
        for design in self.designs[1:]:
            check_regime_size(design.among, int(design.used.sum()), len(design.columns))
        self.kwargs, self.terms = switching_arguments(
            [design.regression for design in self.designs], self.priors
        )
