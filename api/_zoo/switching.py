"""The switching regression, or Roy model (Lee 1978; Heckman, Tobias and Vytlacil 2003)."""

from collections.abc import Sequence
from typing import Any

from heckzoo._errors import DataError, listed
from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.entries import entry_of
from heckzoo._zoo.parts.options import Options
from heckzoo._zoo.parts.regimes import check_regime_size
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Errors


class Switching(Model):
    """The Roy model: a probit picks which regression a row shows, and has an error correlated with each.

    Each regime has errors of its own, of one family.

    Parameters
    ----------
    selection : str
        The treatment's formula. Its response is 0/1, boolean, yes/no or an expression; or an ordered level.
    outcome : str or sequence of str
        One formula for all regimes, or the pair (untreated, treated), whose equations are "outcome0" and
        "outcome1"; or one for each level that is ``seen``.
    data, kind, boundaries, priors, errors, sigma, rho, link, selection_kind, seen
        As for ``Heckman``, but that mixtures are refused.

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> model = hz.Switching("inlf ~ educ + kidslt6", "log(faminc) ~ educ", data)
    >>> list(model.estimate("two-step").summary().index.unique("equation"))
    ['selection', 'outcome0', 'outcome1', 'errors']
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
        selection_kind: str = "binary",
        seen: Sequence[Any] | None = None,
    ) -> None:
        options = Options("Switching", kind, boundaries, errors, sigma, rho, link, selection_kind, seen)
        formulas: Any = outcome if isinstance(outcome, list | tuple) else [outcome]
        pair = options.with_rules(selection).read(selection, formulas, data, priors)
        first = pair.outcomes[0]
        for design in pair.outcomes:
            check_regime_size(design.among, int(design.used.sum()), len(design.columns))
            if design.levels != first.levels:
                raise DataError(
                    f"the {first.among} rows have the categories {listed(first.levels or (), 12)}, and the {design.among} ones "
                    f"{listed(design.levels or (), 12)}; merge categories until the regimes have the same"
                )
        super().__init__(
            entry_of(pair, options), selection=selection, outcome=outcome, **options.stated(pair)
        )
