"""The sample selection model (Heckman 1979; van Hasselt 2007)."""

from collections.abc import Sequence
from typing import Any

from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.entries import entry_of
from heckzoo._zoo.parts.options import Options
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Errors


class Heckman(Model):
    """The sample selection model: an outcome seen only where a probit, with a correlated error, selects it.

    ``selection`` and ``outcome`` are formulas over the columns of ``data``. The selection response is
    0/1, boolean, yes/no or an expression; with none (``"~ x + z"``), rows with an outcome are selected.
    ``kind`` says what the outcome is: "continuous", "binary", "ordered", "interval", "count" (Poisson-lognormal),
    "negbin" or "gamma". The last three have a log link, and their formula may hold ``offset(log(exposure))``. Code j,
    from 1, of an interval outcome means that it lies between ``boundaries[j - 1]`` and ``boundaries[j]``; a column
    from ``pd.cut`` has boundaries of its own.
    ``errors`` is None for normal errors, or ``StudentT()``, ``NormalMixture(k)``, ``DirichletProcess()`` or
    ``Copula(family)``. ``sigma`` is a formula, such as ``"~ age"``, for the log of the outcome's sigma, shape or
    alpha. ``rho`` is one for atanh rho, or for a copula's theta. Only ``TwoPart`` takes another ``link``.
    """

    def __init__(
        self,
        selection: str | Sequence[str],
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
        sequential: bool = False,
        nodes: int | Sequence[int] | None = None,
    ) -> None:
        options = Options(
            "Heckman", kind, boundaries, errors, sigma, rho, link, selection_kind, seen, nodes=nodes
        )
        options = options.with_rules(selection, sequential).with_former_prior()
        pair = options.read(selection, [outcome], data, priors)
        super().__init__(
            entry_of(pair, options), selection=selection, outcome=outcome, **options.stated(pair)
        )

    @property
    def errors(self) -> Errors:
        """The distribution of the errors; None for normal ones."""
        return self.entry.arguments.get("errors")
