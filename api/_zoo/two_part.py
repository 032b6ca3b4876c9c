"""The two-part model (Cragg 1971; van Hasselt 2007)."""

from typing import Any

from heckzoo import models, samplers
from heckzoo._zoo.base import Model
from heckzoo._zoo.mixture import MixtureErrors
from heckzoo._zoo.parts.general import GeneralEntry
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.scaled_pair import NormalErrors
from heckzoo._zoo.student import StudentErrors
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Copula, Errors, StudentT, check_errors


class TwoPart(Model):
    """The two-part model: a probit, and an independent regression on the selected rows.

    It takes the same arguments as ``Heckman``.
    """

    def __init__(
        self, selection: str, outcome: str, data: Any, *, priors: Priors | None = None, errors: Errors = None
    ) -> None:
        self.errors = check_errors(errors)
        pair = Pair.read(selection, outcome, data, priors)
        pair.warn_of_design(correlated=False)
        super().__init__(_entry(pair, errors), selection=selection, outcome=outcome, errors=errors)


def _entry(pair: Pair, errors: Errors) -> GeneralEntry:
    if pair.has_smooths:
        raise ValueError(
            "TwoPart takes no s(x) terms; fit its two independent equations as two System models"
        )
    if errors is None:
        return TwoPartEntry(pair, models.two_part, correlated=False)
    if isinstance(errors, Copula):
        raise ValueError("TwoPart's errors are independent, so it takes no copula; use Heckman")
    if isinstance(errors, StudentT):
        return StudentErrors(pair, errors, correlated=False)
    return MixtureErrors(pair, errors, correlated=False)


class TwoPartEntry(NormalErrors):
    kernels = {
        "auto": [samplers.GridMetropolis, samplers.SurrogateMetropolis],
        "gibbs": [samplers.ConjugateGibbs],
        "augmented": "the two-part model has no missing outcomes to simulate",
    }
