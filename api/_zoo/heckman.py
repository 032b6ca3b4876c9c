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

    Parameters
    ----------
    selection : str or list of two str
        The rule's formula. Its response is 0/1, boolean, yes/no or an expression. With none, as in ``"~ x +
        z"``, the rows that have an outcome are selected. Two formulas are two rules that a row must both
        pass.
    outcome : str
        The outcome's formula. Either formula may hold ``s(x)``, or ``(1 | id)`` for group intercepts.
    data : DataFrame
        The table, from pandas, polars or Arrow, or a dict of columns. It keeps the unselected rows.
    kind : str
        The outcome is "continuous", "binary", "ordered", "interval", "count" (Poisson-lognormal), "negbin" or
        "gamma". The last three have a log link, and may have ``offset(log(exposure))``.
    boundaries : sequence of float, optional
        Code j, from 1, of an interval outcome lies between ``boundaries[j - 1]`` and ``boundaries[j]``. A
        column from ``pd.cut`` has its own.
    priors : Priors, optional
        By default weak ones that scale with the data.
    errors : StudentT, Copula, NormalMixture or DirichletProcess, optional
        By default the errors are jointly normal.
    sigma : str, optional
        A formula, such as ``"~ age"``, for the log of the outcome's sigma, shape or alpha.
    rho : str, optional
        A formula for atanh rho, or for a copula's theta.
    link : str
        Only ``TwoPart`` takes another than "probit".
    selection_kind : str
        "binary", or "ordered" for a rule whose response has ordered levels.
    seen : sequence, optional
        The levels of an ordered rule that show an outcome, by number or label. By default those that have
        any.
    sequential : bool
        Whether the second of two rules is known only where the first is passed.
    nodes : int or pair of int, optional
        The fewest quadrature nodes for the rule's group intercept and the outcome's. A fit adds more where it
        needs them.

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
    >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
    >>> fit = model.estimate()
    >>> print(round(fit.summary().estimate["outcome", "educ"], 2))
    0.11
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
