"""The two-part model (Cragg 1971; van Hasselt 2007)."""

from dataclasses import replace
from typing import Any

from heckzoo._zoo.base import Model
from heckzoo._zoo.mixture import MixtureErrors, with_former_prior
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo._zoo.parts.general import GeneralEntry
from heckzoo._zoo.parts.pair import Pair, kind_argument
from heckzoo.models.functions import TWO_PART, TWO_PART_STUDENT
from heckzoo.models.parts.margins import Gamma, Normal
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Copula, Errors, StudentT, check_errors

_MARGINS = {"continuous": Normal(), "gamma": Gamma()}


class TwoPart(Model):
    """The two-part model: a probit, and an independent regression on the selected rows.

    Its arguments are those of ``Heckman``, but ``kind`` is "continuous" or "gamma". A gamma outcome is positive in
    the selected rows, and the log of its mean is linear in its formula, which may hold an ``offset(...)``.
    """

    def __init__(
        self,
        selection: str,
        outcome: str,
        data: Any,
        *,
        kind: str = "continuous",
        priors: Priors | None = None,
        errors: Errors = None,
    ) -> None:
        errors = with_former_prior(check_errors(errors))
        stated = kind_argument(kind, _MARGINS, errors=errors)
        pair = Pair.read(selection, outcome, data, priors, kind)
        pair.warn_of_design(correlated=False)
        entry = _entry(pair, errors)
        super().__init__(entry, selection=selection, outcome=outcome, errors=errors, **stated)

    @property
    def errors(self) -> Errors:
        """The distribution of the errors; None for normal ones."""
        return self.entry.arguments["errors"]


def _entry(pair: Pair, errors: Errors) -> GeneralEntry:
    margin = _MARGINS[pair.designs[1].kind]
    if pair.has_smooths and margin == Normal():
        raise ValueError(
            "TwoPart takes no s(x) terms; fit its two independent equations as two System models"
        )
    if errors is None:
        return AssembledEntry(pair, replace(TWO_PART, margin=margin))
    if isinstance(errors, Copula):
        raise ValueError("TwoPart's errors are independent, so it takes no copula; use Heckman")
    if isinstance(errors, StudentT):
        return AssembledEntry(pair, TWO_PART_STUDENT, errors)
    return MixtureErrors(pair, errors, correlated=False)
