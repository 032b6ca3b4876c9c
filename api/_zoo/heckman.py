"""The sample selection model (Heckman 1979; van Hasselt 2007)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from heckzoo._design.intervals import checked_boundaries
from heckzoo._zoo.base import Model
from heckzoo._zoo.mixture import MixtureErrors, with_former_prior
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo._zoo.parts.equations import SystemPair
from heckzoo._zoo.parts.formulas import error_formulas
from heckzoo._zoo.parts.general import GeneralEntry
from heckzoo._zoo.parts.pair import Pair, kind_argument
from heckzoo.models.functions import HECKMAN, HECKMAN_STUDENT
from heckzoo.models.parts.dependence import Archimedean
from heckzoo.models.parts.margins import Interval, Normal, PoissonLognormal
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Copula, Errors, StudentT, check_errors
from heckzoo.numerics.copulas import Rotated

#: By kind of outcome. Those without a margin are systems of two probits.
_MARGINS = {
    "continuous": Normal(),
    "binary": None,
    "ordered": None,
    "interval": Interval(),
    "count": PoissonLognormal(),
}


class Heckman(Model):
    """The sample selection model: an outcome seen only where a probit, with a correlated error, selects it.

    ``selection`` and ``outcome`` are formulas over the columns of ``data``. The selection response is
    0/1, boolean, yes/no or an expression; with none (``"~ x + z"``), rows with an outcome are selected.
    ``kind`` says what the outcome is: "continuous", "binary", "ordered", "count" or "interval". A count's formula
    may hold ``offset(log(exposure))``. Code j, from 1, of an interval outcome means that it lies between
    ``boundaries[j - 1]`` and ``boundaries[j]``; a column from ``pd.cut`` has boundaries of its own.
    ``errors`` is None for normal errors, or ``StudentT()``, ``NormalMixture(k)``, ``DirichletProcess()`` or
    ``Copula(family)``. ``sigma`` and ``rho`` are formulas such as ``"~ age"``, for log sigma and atanh rho.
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
    ) -> None:
        errors = with_former_prior(check_errors(errors))
        stated = kind_argument(kind, _MARGINS, errors=errors, sigma=sigma, rho=rho)
        varying = {name: text for name, text in (("sigma", sigma), ("rho", rho)) if text is not None}
        ends = checked_boundaries(kind, boundaries)
        pair = Pair.read(selection, outcome, data, priors, kind, error_formulas(varying), ends)
        if kind == "interval":
            stated["boundaries"] = pair.designs[1].boundaries
        pair.warn_of_design(correlated=True)
        entry = _entry(pair, errors)
        super().__init__(entry, selection=selection, outcome=outcome, errors=errors, **stated, **varying)

    @property
    def errors(self) -> Errors:
        """The distribution of the errors; None for normal ones."""
        return self.entry.arguments["errors"]

    def profile(self, rho: Any = None) -> pd.DataFrame:
        """Maximum likelihood with the correlation fixed at each value in ``rho``, by default a grid.

        It is indexed by (rho, equation, term). Standard errors take rho as known.
        """
        return self.entry.profile(rho)


def _entry(pair: Pair, errors: Errors) -> GeneralEntry:
    margin = _MARGINS[pair.designs[1].kind]
    if pair.error_designs and (errors is not None or pair.has_smooths):
        raise ValueError("formulas for sigma and rho are offered with normal errors and no s(x) terms")
    if pair.has_smooths and errors is not None:
        raise ValueError("s(x) terms need normal errors")
    if margin is None or (pair.has_smooths and margin == Normal()):
        return SystemPair(pair)
    model = replace(HECKMAN, margin=margin, formulas=tuple(design.name for design in pair.error_designs))
    if errors is None:
        return AssembledEntry(pair, model)
    if isinstance(errors, Copula):
        return AssembledEntry(
            pair, replace(model, dependence=Archimedean(Rotated(errors.family, errors.rotation)))
        )
    if isinstance(errors, StudentT):
        return AssembledEntry(pair, HECKMAN_STUDENT, errors)
    return MixtureErrors(pair, errors, correlated=True)
