"""One equation's arrays, from its formula and the rows that it uses."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from heckzoo._design.columns import argument_values, check_dates, clean
from heckzoo._design.formula import Formula
from heckzoo._design.intervals import brackets, middles
from heckzoo._design.responses import (
    COUNTS,
    LOG_LINKED,
    RESPONSES,
    levels_of_the_unselected,
    ordered,
    raw_values,
)
from heckzoo._design.tables import column
from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._limits import check_design
from heckzoo.models.terms import Regression

_UNCENTRED_SPLINE = re.compile(r"\b(c[rcs]\((?!.*constraints).*)\)\[\d+\]")
_WIDEST_OFFSET = 30  # from its least value to its largest: a ratio of exposures of 1e13
#: The kind of a formula that is for a parameter of the errors, and so has no response.
PARAMETER = "parameter"
#: For each word for the rows of a gated equation: whether the selection equation's response is positive in them.
SEEN_AT = {"selected": (True,), "treated": (True,), "untreated": (False,), "all": (False, True)}


class Selected:
    """Which rows an equation has. ``selected_by`` is the position of the equation that selects them."""

    selected_by: int | None
    also_by: int | None  # a second rule that they must pass
    among: str  # the word for them, which is a key of ``SEEN_AT`` unless the rule is ordered
    at: tuple[int, ...]  # the positions of their levels, if it is

    @property
    def rules(self) -> list[int]:
        return [j for j in (self.selected_by, self.also_by) if j is not None]

    @property
    def hides_rows(self) -> bool:
        return self.selected_by is not None and self.among != "all"

    def is_seen_at(self, response: np.ndarray) -> np.ndarray:
        """From the response of one of its rules."""
        return np.isin(response, self.at) if self.at else np.isin(response > 0, SEEN_AT[self.among])


@dataclass(frozen=True)
class Request(Selected):
    """An equation to build."""

    formula: str
    kind: str
    selected_by: int | None = None
    name: str | None = None  # by default the response as written
    among: str = "selected"
    boundaries: tuple[float, ...] = ()  # of an interval response
    at: tuple[int, ...] = ()
    also_by: int | None = None
    levels: tuple[Any, ...] = ()  # of an ordered rule
    takes_groups: bool = False


@dataclass
class Design(Selected):
    """One equation's arrays. Rows that it does not use hold NaN in ``response`` and fillers in ``matrix``."""

    name: str
    kind: str
    selected_by: int | None
    formula: Formula
    fitted: Formula  # the same for other rows, with the statistics of the fitted ones
    used: np.ndarray
    response: np.ndarray
    matrix: np.ndarray
    columns: list[str]
    spec: Any  # formulaic's record of how it coded the terms
    smooths: dict[str, np.ndarray]  # each smooth's argument
    offsets: dict[str, np.ndarray]
    boundaries: tuple[float, ...]  # of an interval response
    levels: list[Any] | None = None  # an ordered or interval response's categories, as the data have them
    fills_gaps: bool = False  # whether it is from a saved fit that took a missing computed value for another
    reads_dropped_rows: bool = False  # whether the kept rows alone would give another response
    among: str = "selected"
    at: tuple[int, ...] = ()
    also_by: int | None = None
    held: Mapping[str, Any] = field(default_factory=dict)  # values that stand for these columns in any row
    #: For a model's first equation, the rows of the data that were not kept. A survey's design still counts them.
    dropped: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def regression(self) -> Regression:
        regression = Regression(self.name, self.matrix, self.columns, self.used, self.response)
        if self.kind in ("binary", "ordered", PARAMETER):
            return regression._replace(response=None)
        if self.kind == "interval":
            return regression._replace(
                response=middles(self.boundaries)[np.nan_to_num(self.response).astype(int)]
            )
        if self.kind in LOG_LINKED:
            log_exposure = logsumexp(self.offset[self.used])
            return regression._replace(log_mean=float(np.log(np.nansum(self.response)) - log_exposure))
        return regression

    @property
    def offset(self) -> np.ndarray:
        """The sum of the offsets, by row."""
        return sum(self.offsets.values(), np.zeros(len(self.used)))

    @property
    def is_categorical(self) -> bool:
        """Whether the response is a position among categories."""
        return self.kind in ("binary", "ordered", "interval")

    @property
    def is_discrete(self) -> bool:
        return self.is_categorical or self.kind in COUNTS

    @property
    def sides(self) -> np.ndarray:
        """-1 or 1 in the rows that are fitted ever better as the linear predictor falls or rises, and 0 in others."""
        sides = np.zeros(len(self.used))
        low, *_, high = self.boundaries or (-np.inf, np.inf)
        if self.is_discrete and low == -np.inf:
            sides[self.response == 0] = -1
        if self.is_categorical and high == np.inf:
            sides[self.response == self.categories - 1] = 1
        return sides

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
        """The number of values of a categorical response."""
        return 2 if self.levels is None else len(self.levels)


def _where(request: Request) -> str:
    return f" among the {request.among} rows" if request.hides_rows else ""


def _check_rank(request: Request, matrix: np.ndarray, names: list[str]) -> None:
    gram = matrix.T @ matrix
    size = np.sqrt(np.diag(gram))
    with np.errstate(all="ignore"):
        cosines = gram / np.outer(size, size)
    if (
        np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > 1e-8
    ):  # plainly full, which saves the QR
        return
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
    for factor in formula.factors.values():
        if factor.is_column and not formula.is_restored:
            check_dates(factor.label, column(rows, factor.label))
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
        smooths[term] = argument_values(term, argument, rows)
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


def _offsets(formula: Formula, rows: pd.DataFrame) -> dict[str, np.ndarray]:
    offsets = {}
    for term, argument in formula.offsets.items():
        offsets[term] = values = argument_values(term, argument, rows)
        _check_defined(values[:, None], [term], rows.index)
        if np.ptp(values) > _WIDEST_OFFSET:
            raise DataError(
                f"{term} runs from {values.min():g} to {values.max():g}, but an offset is added to the log of the "
                f"mean; for an exposure write offset(log({argument.label}))"
            )
    return offsets


def _response(
    request: Request, formula: Formula, data: pd.DataFrame, used: np.ndarray
) -> tuple[np.ndarray, list[Any] | None, tuple[float, ...]]:
    """Its values in the ``used`` rows, the levels that they are positions among, if any, and any boundaries."""
    left = formula.left
    assert left is not None
    rows = data.loc[used, list(left.reads.columns)]
    if request.kind not in ("ordered", "interval"):
        return RESPONSES[request.kind](left, rows), None, ()
    unselected = levels_of_the_unselected(left, data, used)
    if request.kind == "ordered":
        return *ordered(left, rows, unselected), ()
    return brackets(raw_values(left, rows), unselected, request.boundaries, formula.is_restored)


def _everywhere(values: np.ndarray, used: np.ndarray, filler: Any) -> np.ndarray:
    full = np.full((len(used), *values.shape[1:]), filler, float)
    full[used] = values
    return full


class Gate(NamedTuple):
    """The response of an equation that selects rows, and the rows from which it was computed."""

    response: np.ndarray
    rows: pd.DataFrame


def build_design(
    request: Request, formula: Formula, data: pd.DataFrame, used: np.ndarray, selected_by: Gate | None
) -> Design:
    """``selected_by`` is given for an equation that selects rows. Any other response is read here."""
    rows = data.loc[used, list(formula.reads.columns)]
    response, response_rows = selected_by or (None, data.loc[used, list(formula.response_reads.columns)])
    seen, spec = _linear_terms(request, formula, rows, len(data))
    names = formula.column_names(spec)
    _check_defined(seen, names, rows.index)
    if len(seen) <= len(names):
        kind_of_rows = f"{request.among} rows" if request.hides_rows else "rows"
        raise DataError(
            f"{formula.response or request.name!r} has {len(seen)} {kind_of_rows}, too few for {len(names)} coefficients"
        )
    _check_rank(request, seen, names)
    levels = list(request.levels) or None
    boundaries: tuple[float, ...] = ()
    if request.kind == PARAMETER:
        response = np.full(len(used), np.nan)
    if response is None:
        values, levels, boundaries = _response(request, formula, data, used)
        if np.ptp(values) == 0:
            raise DataError(f"{formula.response!r} is constant{_where(request)}")
        response = _everywhere(values, used, np.nan)
    smooths = _smooths(request, formula, rows)
    if smooths:  # a smooth holds a linear trend
        _check_rank(request, np.column_stack([seen, *smooths.values()]), [*names, *smooths])
    return Design(
        name=str(request.name),
        kind=request.kind,
        selected_by=request.selected_by,
        formula=formula,
        fitted=formula.fitted_to(rows, response_rows),
        used=used,
        response=response,
        matrix=_everywhere(seen, used, seen.mean(0)),
        columns=names,
        spec=spec,
        levels=levels,
        among=request.among,
        at=request.at,
        also_by=request.also_by,
        smooths={term: _everywhere(values, used, values.min()) for term, values in smooths.items()},
        offsets={term: _everywhere(v, used, v.mean()) for term, v in _offsets(formula, rows).items()},
        boundaries=boundaries,
    )
