"""The two-part model (Cragg 1971; van Hasselt 2007)."""

from collections.abc import Sequence
from typing import Any

from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.entries import entry_of
from heckzoo._zoo.parts.options import Options
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Errors


class TwoPart(Model):
    """The two-part model: a probit or a logit, and an independent outcome in the selected rows.

    With ``kind="count"`` or ``"negbin"`` it is a hurdle model: the count is truncated at zero, and its
    formula is for the log of its mean before truncation.

    Parameters
    ----------
    selection, outcome, data, kind, boundaries, priors, errors, sigma, nodes
        As for ``Heckman``.
    rho : None
        Refused, as is a copula, since the errors are independent.
    link : str
        "probit" or "logit".

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> fit = hz.TwoPart("hours > 0 ~ educ + kidslt6", "log(hours) ~ educ", data).estimate()
    >>> print(round(fit.margins("probability").estimate.item(), 2))
    0.57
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
        nodes: int | Sequence[int] | None = None,
    ) -> None:
        options = Options("TwoPart", kind, boundaries, errors, sigma, rho, link, nodes=nodes)
        options = options.with_rules(selection).with_former_prior()
        pair = options.read(selection, [outcome], data, priors)
        super().__init__(
            entry_of(pair, options), selection=selection, outcome=outcome, **options.stated(pair)
        )

    @property
    def errors(self) -> Errors:
        """The distribution of the errors; None for normal ones."""
        return self.entry.arguments.get("errors")
