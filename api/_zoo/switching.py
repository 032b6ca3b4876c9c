"""The switching regression, or Roy model (Lee 1978; Heckman, Tobias and Vytlacil 2003)."""

from collections.abc import Sequence
from typing import Any

from heckzoo._errors import DataError, listed
from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.options import Options
from heckzoo._zoo.parts.regimes import RegimesEntry, check_regime_size
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Errors


class Switching(Model):
    """The Roy model: a probit picks which of two regressions a row shows, and has an error correlated with each.

    The response of ``selection`` is the treatment: 0/1, boolean, yes/no or an expression. ``outcome`` is one
    formula for both regimes, or the pair (untreated, treated), whose equations are "outcome0" and "outcome1".
    The other arguments are those of ``Heckman``, but for mixtures. Each regime has errors of its own, of one family.
    """

    def __init__(
        self,
        selection: str,
        outcome: str | Sequence[str],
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
        formulas = [outcome, outcome] if isinstance(outcome, str) else outcome
        if not isinstance(formulas, list | tuple) or len(formulas) != 2:
            raise ValueError(
                f"outcome must be one formula, or the pair (untreated, treated), not {outcome!r}"
            )
        options = Options("Switching", kind, boundaries, errors, sigma, rho, link)
        pair = options.read(selection, formulas, data, priors)
        _, untreated, treated = pair.designs
        for design in (untreated, treated):
            check_regime_size(design.among, int(design.used.sum()), len(design.columns))
        if untreated.levels != treated.levels:
            raise DataError(
                f"the untreated rows have the categories {listed(untreated.levels or (), 12)}, and the treated ones "
                f"{listed(treated.levels or (), 12)}; merge categories until both regimes have the same"
            )
        entry = RegimesEntry(pair, options.assembled(pair), errors)
        super().__init__(entry, selection=selection, outcome=outcome, **options.stated(pair))
