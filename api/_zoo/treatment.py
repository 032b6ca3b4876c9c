"""The endogenous treatment model (Heckman 1978; Maddala 1983)."""

from collections.abc import Sequence
from typing import Any

from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.entries import entry_of
from heckzoo._zoo.parts.options import Options
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Errors


class Treatment(Model):
    """An outcome that depends on a chosen treatment, whose probit has a correlated error.

    Parameters
    ----------
    selection : str
        The treatment's formula. Its response is 0/1, boolean, yes/no or an expression; or an ordered level.
    outcome : str
        The outcome's formula, whose terms must hold the treatment, alone or in interactions.
    data, kind, boundaries, priors, errors, sigma, rho, link, selection_kind, seen, nodes
        As for ``Heckman``, but that mixtures are refused.

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> fit = hz.Treatment("inlf ~ educ + kidslt6", "log(faminc) ~ inlf + educ", data).estimate()
    >>> list(fit.treatment_effects().index)
    ['ATE', 'ATT', 'ATU']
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
        selection_kind: str = "binary",
        seen: Sequence[Any] | None = None,
        nodes: int | Sequence[int] | None = None,
    ) -> None:
        options = Options(
            "Treatment", kind, boundaries, errors, sigma, rho, link, selection_kind, seen, nodes=nodes
        ).with_rules(selection)
        pair = options.read(selection, [outcome], data, priors)
        super().__init__(
            entry_of(pair, options), selection=selection, outcome=outcome, **options.stated(pair)
        )
