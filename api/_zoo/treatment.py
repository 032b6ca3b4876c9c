"""The endogenous treatment model (Heckman 1978; Maddala 1983)."""

from collections.abc import Sequence
from typing import Any

from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.entries import entry_of
from heckzoo._zoo.parts.options import Options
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
