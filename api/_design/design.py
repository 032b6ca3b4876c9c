"""One equation's arrays, from its formula and the rows that it uses."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from heckzoo._design.columns import clean, smooth_values
from heckzoo._design.formula import Formula
from heckzoo._design.responses import RESPONSES, categories
from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._limits import check_design
from heckzoo.models.terms import Regression

_UNCENTRED_SPLINE = re.compile(r"\b(c[rcs]\((?!.*constraints).*)\)\[\d+\]")
#: The kind of a formula that is for a parameter of the errors, and so has no response.
PARAMETER = "parameter"
#: For each word for the rows of a gated equation: whether the gate's response is positive in them.
SEEN_AT = {"selected": (True,), "treated": (True,), "untreated": (False,), "all": (False, True)}


class Request(NamedTuple):
    """An equation to build. ``gate`` is the position of the equation that selects its rows."""

    formula: str
    kind: str
    gate: int | None = None
    name: str | None = None  # by default the response as written
    among: str = "selected"  # the rows in which it is seen, as a key of ``SEEN_AT``

    @property
    def hides_rows(self) -> bool:
        return self.gate is not None and self.among != "all"


@dataclass
class Design:
    """One equation's arrays. Rows that it does not use hold NaN in ``response`` and fillers in ``matrix``."""

    name: str
    kind: str
    gate: int | None
    formula: Formula
    used: np.ndarray
    response: np.ndarray
    matrix: np.ndarray
    columns: list[str]
    spec: Any  # formulaic's record of the transforms' state
    smooths: dict[str, np.ndarray]  # each smooth's argument
    levels: list[Any] | None = None  # an ordered response's categories, as the data have them
    fills_gaps: bool = False  # whether it is from a saved fit that took a missing computed value for another
    is_row_by_row: bool | None = None  # whether its terms can be computed on other rows, once that is known
    among: str = "selected"
    held: Mapping[str, Any] = field(default_factory=dict)  # values that stand for these columns in any row

    @property
    def regression(self) -> Regression:
        has_no_units = self.kind in ("binary", "ordered", PARAMETER)
        return Regression(
            self.name, self.matrix, self.columns, self.used, None if has_no_units else self.response
        )

    @property
    def parameter_rows(self) -> list[tuple[str, str]]:
        """The summary's rows for the coefficients of a parameter's formula."""
        return [("errors", f"{self.name}[{column}]") for column in self.columns]

    @property
    def label(self) -> str:
        """The response as written, or the equation's name if it has none."""
        return self.formula.response or self.name

    @property
    def categories(self) -> int:
        """The number of values of an ordered or binary response."""
        return int(np.nanmax(self.response)) + 1


def _where(request: Request) -> str:
    return f" among the {request.among} rows" if request.hides_rows else ""


def _check_rank(request: Request, matrix: np.ndarray, names: list[str]) -> None:
    size = np.sqrt((matrix**2).sum(0))
    triangle: Any = np.linalg.qr(matrix / np.where(size > 0, size, 1), mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)  # the tolerance of R's lm
    if not len(dependent):
        return
    j = dependent[0]
    if np.ptp(matrix[:, j]) == 0:
        raise DataError(
            f"{names[j]!r} is constant{_where(request)}, so the equation {request.name!r} cannot use it"
        )
    partners = np.flatnonzero(np.abs(solve_triangular(triangle[:j, :j], triangle[:j, j])) > 1e-6)
    message = (
        f"in the equation {request.name!r}, {names[j]!r} is collinear with "
        f"{listed(names[i] for i in partners)}{_where(request)}"
    )
    if spline := _UNCENTRED_SPLINE.search(names[j]):
        message += f"; this spline holds a constant, so write {spline[1]}, constraints='center')"
    raise DataError(message)


def _check_defined(matrix: np.ndarray, names: Sequence[str], index: pd.Index) -> None:
    if not (finite := np.isfinite(matrix)).all():
        row, j = np.argwhere(~finite)[0]
        raise DataError(
            f"{names[j]!r} is infinite or undefined in {(~finite[:, j]).sum()} of the rows that need it, first in row {index[row]}"
        )


def _linear_terms(
    request: Request, formula: Formula, rows: pd.DataFrame, total: int
) -> tuple[np.ndarray, Any]:
    """The matrix and its spec. ``total`` counts the rows of the whole table, which the limits are for."""
    table = clean(rows, formula.linear_reads, fitting=True)
    for name in table.columns:
        if table[name].dtype.kind not in "bf" and table[name].nunique() == 1:
            raise DataError(
                f"{name!r} is constant{_where(request)}, so the equation {request.name!r} cannot use it"
            )
    check_design(str(request.name), total, formula.widths(table))
    matrix, spec = formula.matrix(table)
    if not matrix.shape[1]:
        raise ValueError(f"the formula {formula.text!r} has no terms")
    made = formula.widths_made(spec)
    check_design(str(request.name), total, made)  # a user's function may make many
    empty = [f"'{term}' adds no column{_where(request)}" for term, width in made.items() if not width]
    for message in formula.idle + empty:
        warn(f"in the formula {formula.text!r}, {message}", DataWarning)
    return matrix, spec


def _smooths(request: Request, formula: Formula, rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each smooth's argument in these rows."""
    smooths = {}
    for term, argument in formula.smooths.items():
        smooths[term] = smooth_values(argument, rows)
        _check_defined(smooths[term][:, None], [term], rows.index)
        if len(np.unique(smooths[term])) < 3:
            raise DataError(
                f"{term} needs at least three distinct values of {argument.label!r}{_where(request)}"
            )
        for other, variables in formula.columns_by_term().items():
            if len(variables) == 1 and variables == set(argument.reads.columns):
                raise DataError(
                    f"{other!r} is not identified beside {term}, which can take any shape in {argument.label!r}"
                )
    return smooths


def _everywhere(values: np.ndarray, used: np.ndarray, filler: Any) -> np.ndarray:
    full = np.full((len(used), *values.shape[1:]), filler, float)
    full[used] = values
    return full


def build_design(
    request: Request, formula: Formula, data: pd.DataFrame, used: np.ndarray, response: np.ndarray | None
) -> Design:
    """``response`` is given for an equation that selects rows, and otherwise read here."""
    rows = data.loc[used, list(formula.reads.columns)]
    seen, spec = _linear_terms(request, formula, rows, len(data))
    names = formula.column_names(spec)
    _check_defined(seen, names, rows.index)
    if len(seen) <= len(names):
        kind_of_rows = f"{request.among} rows" if request.hides_rows else "rows"
        raise DataError(
            f"{formula.response or request.name!r} has {len(seen)} {kind_of_rows}, too few for {len(names)} coefficients"
        )
    _check_rank(request, seen, names)
    levels = None
    if request.kind == PARAMETER:
        response = np.full(len(used), np.nan)
    if response is None:
        assert formula.left is not None
        own = data.loc[used, list(formula.response_reads.columns)]
        values = RESPONSES[request.kind](formula.left, own)
        levels = categories(formula.left, own)[1] if request.kind == "ordered" else None
        if np.ptp(values) == 0:
            raise DataError(f"{formula.response!r} is constant{_where(request)}")
        response = _everywhere(values, used, np.nan)
    smooths = _smooths(request, formula, rows)
    if smooths:  # a smooth holds a linear trend
        _check_rank(request, np.column_stack([seen, *smooths.values()]), [*names, *smooths])
    return Design(
        name=str(request.name),
        kind=request.kind,
        gate=request.gate,
        formula=formula,
        used=used,
        response=response,
        matrix=_everywhere(seen, used, seen.mean(0)),
        columns=names,
        spec=spec,
        levels=levels,
        among=request.among,
        smooths={term: _everywhere(values, used, values.min()) for term, values in smooths.items()},
    )
