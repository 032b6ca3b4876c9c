"""Systems with endogeneity, smooth terms and one selection rule (Chib, Greenberg and Jeliazkov 2009)."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from heckzoo._design.design import Request
from heckzoo._design.equation import Equation
from heckzoo._design.tables import as_table
from heckzoo._errors import choose
from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.equations import EquationsEntry, read_equations, response_name
from heckzoo._zoo.parts.general import checked_priors
from heckzoo.models.priors.bundle import Priors


class System(Model):
    """Equations with jointly normal errors, endogenous regressors, smooth terms and one selection rule.

    Parameters
    ----------
    equations : sequence of Equation or str
        A response may be a regressor in another equation, linearly or as ``s(x)``.
    selection : Equation or str, optional
        A binary or censored equation.
    data : DataFrame
        The table, from pandas, polars or Arrow, or a dict of columns. It keeps the unselected rows.
    priors : Priors, optional
        By default weak ones that scale with the data.

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> wage = hz.Equation("lwage ~ educ + exper", selected_only=True)
    >>> hz.System([wage, "educ ~ motheduc + exper"], "inlf ~ age + kidslt6", data).estimators
    ('ml',)
    """

    def __init__(
        self,
        equations: Sequence[Equation | str],
        selection: Equation | str | None = None,
        data: Any = None,
        *,
        priors: Priors | None = None,
    ) -> None:
        if isinstance(equations, str | Equation) or not len(equations):
            raise ValueError("equations must be a list of one or more Equation objects or formulas")
        given = [_as_equation(each) for each in equations]
        rule = None if selection is None else _as_equation(selection)
        _check_selection(given, rule)
        priors = checked_priors(priors)
        data = as_table(data)
        designs, table = read_equations(_requests(given, rule, data), data)
        super().__init__(EquationsEntry(designs, table, priors), equations=given, selection=selection)


def _as_equation(given: Equation | str) -> Equation:
    return given if isinstance(given, Equation) else Equation(given)


def _check_selection(equations: Sequence[Equation], rule: Equation | None) -> None:
    hides_any = any(equation.selected_only for equation in equations)
    if rule is None:
        if hides_any:
            raise ValueError("a selected_only equation needs a selection equation")
        return
    choose("the selection equation's kind", rule.kind or "binary", ("binary", "censored"))
    if rule.selected_only or not hides_any:
        raise ValueError("a selection equation needs another equation, not itself, to be selected_only")


def _requests(equations: Sequence[Equation], rule: Equation | None, data: pd.DataFrame) -> list[Request]:
    requests = [
        Request(
            formula=equation.formula,
            kind=equation.kind or "continuous",
            selected_by=len(equations) if equation.selected_only else None,
            name=response_name(equation.formula, data),
        )
        for equation in equations
    ]
    if rule is not None:
        name = response_name(rule.formula, data) or "selection"
        requests.append(Request(rule.formula, rule.kind or "binary", None, name))
    return requests
