"""From formulas and a table to each equation's arrays: which rows count, and what they hold."""

import graphlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from scipy.linalg import solve_triangular

from heckzoo._design import columns
from heckzoo._design.formula import Formula, response_reads
from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._limits import check_design, check_rows
from heckzoo.models.terms import Regression


class Request(NamedTuple):
    """An equation to build. ``gate`` is the position of the equation that selects its rows."""

    formula: str
    kind: str
    gate: int | None = None
    name: str | None = None  # by default the response as written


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

    @property
    def regression(self) -> Regression:
        on_probit_scale = self.kind in ("binary", "ordered")
        return Regression(
            self.name, self.matrix, self.columns, self.used, None if on_probit_scale else self.response
        )


def _present(
    data: pd.DataFrame, names: Sequence[str], rows: np.ndarray, lacking: dict[str, np.ndarray]
) -> np.ndarray:
    """The ``rows`` that have all of ``names``; the others are noted in ``lacking``."""
    complete = rows.copy()
    for name in names:
        missing = rows & columns.is_missing(columns.column(data, name))
        lacking[name] = lacking.get(name, False) | missing
        complete &= ~missing
    return complete


def _selection_response(
    formula: Formula, kind: str, gated: list[Formula], data: pd.DataFrame, lacking: dict[str, np.ndarray]
) -> np.ndarray:
    """The response of an equation that selects rows for ``gated``; NaN where it is unknown."""
    outcomes = [name for other in gated for name in other.response_reads.columns]
    everywhere = np.ones(len(data), bool)
    if not formula.response:
        return _present(data, outcomes, everywhere, {}).astype(float)
    needed = formula.response_reads.columns
    if formula.response_is_code:  # an expression may ask whether a value is missing, as 'wage > 0' does
        asks = re.search(r"\b(isna|notna|isnull|notnull|isnan|isfinite)\b", formula.response)
        needed = () if asks else tuple(name for name in needed if name not in outcomes)
    known = _present(data, needed, everywhere, lacking)
    response = np.full(len(data), np.nan)
    response[known] = columns.RESPONSES[kind](formula, _rows(data, formula.response_reads.columns, known))
    return response


def _rows(data: pd.DataFrame, names: Sequence[str], rows: np.ndarray) -> pd.DataFrame:
    return data.loc[rows, list(names)]


def _check_rank(name: str, matrix: np.ndarray, names: list[str], where: str) -> None:
    size = np.sqrt((matrix**2).sum(0))
    triangle: Any = np.linalg.qr(matrix / np.where(size > 0, size, 1), mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)  # the tolerance of R's lm
    if not len(dependent):
        return
    j = dependent[0]
    if np.ptp(matrix[:, j]) == 0:
        raise DataError(f"{names[j]!r} is constant{where}, so the equation {name!r} cannot use it")
    partners = np.flatnonzero(np.abs(solve_triangular(triangle[:j, :j], triangle[:j, j])) > 1e-6)
    raise DataError(
        f"in the equation {name!r}, {names[j]!r} is collinear with {listed(names[i] for i in partners)}{where}"
    )


def _materialize(name: str, formula: Formula, data: pd.DataFrame, rows: int, where: str) -> Any:
    table = columns.clean(data, formula.linear_reads)
    for variable in table.columns:
        if table[variable].dtype.kind not in "bf" and table[variable].nunique() == 1:
            raise DataError(f"{variable!r} is constant{where}, so the equation {name!r} cannot use it")
    check_design(name, rows, columns.widths(formula, table))
    try:
        with np.errstate(all="ignore"):
            return formula.terms.get_model_matrix(
                table, context=formula.reads.scope, na_action="ignore", output="numpy"
            )
    except FormulaicError as error:
        raise DataError(f"cannot compute the terms of {formula.text!r}: {error}") from error


def check_finite(matrix: np.ndarray, names: Sequence[str], index: pd.Index) -> None:
    if not (finite := np.isfinite(matrix)).all():
        row, j = np.argwhere(~finite)[0]
        raise DataError(
            f"{names[j]!r} is infinite or undefined in {(~finite[:, j]).sum()} of the rows that need it, first in row {index[row]}"
        )


def _smooths(
    name: str,
    formula: Formula,
    data: pd.DataFrame,
    used: np.ndarray,
    seen: np.ndarray,
    names: list[str],
    where: str,
) -> dict[str, np.ndarray]:
    """Each smooth's argument; unused rows get its lowest value."""
    smooths, rows = {}, _rows(data, formula.reads.columns, used)
    for term, code in formula.smooths.items():
        needs = formula.smooth_reads[term]
        values = columns.smooth_values(code, rows, needs)
        check_finite(values[:, None], [term], rows.index)
        if len(np.unique(values)) < 3:
            raise DataError(f"{term} needs at least three distinct values of {code!r}{where}")
        for other, variables in formula.columns_by_term(data.columns).items():
            if len(variables) == 1 and variables == set(needs.columns):
                raise DataError(
                    f"{other!r} is not identified beside {term}, which can take any shape in {code!r}"
                )
        smooths[term] = np.full(len(data), values.min())
        smooths[term][used] = values
    if smooths:  # a smooth holds a linear trend
        _check_rank(
            name,
            np.column_stack([seen, *(values[used] for values in smooths.values())]),
            [*names, *smooths],
            where,
        )
    return smooths


def _design(
    request: Request, formula: Formula, data: pd.DataFrame, used: np.ndarray, response: np.ndarray | None
) -> Design:
    name, where = request.name or formula.response, "" if request.gate is None else " among the selected rows"
    built = _materialize(name, formula, _rows(data, formula.reads.columns, used), len(data), where)
    seen, names = np.asarray(built, float), list(built.model_spec.column_names)
    if not names:
        raise ValueError(f"the formula {formula.text!r} has no terms")
    check_finite(seen, names, data.index[used])
    if len(seen) <= len(names):
        rows = "rows" if request.gate is None else "selected rows"
        raise DataError(
            f"{formula.response or name!r} has {len(seen)} {rows}, too few for {len(names)} coefficients"
        )
    _check_rank(name, seen, names, where)
    if response is None:
        response = np.full(len(data), np.nan)
        response[used] = columns.RESPONSES[request.kind](
            formula, _rows(data, formula.response_reads.columns, used)
        )
        if np.ptp(response[used]) == 0:
            raise DataError(f"{formula.response!r} is constant{where}")
    smooths = _smooths(name, formula, data, used, seen, names, where)
    matrix = np.tile(seen.mean(0), (len(data), 1))
    matrix[used] = seen
    return Design(
        name, request.kind, request.gate, formula, used, response, matrix, names, built.model_spec, smooths
    )


def _borrow(design: Design, complete: list[Design]) -> None:
    """Fill unused rows from always-observed equations that have the same column.

    No posterior depends on the fillers. They serve the samplers that simulate missing outcomes.
    """
    for other in complete:
        for name in set(design.columns) & set(other.columns):
            mine, theirs = (
                design.matrix[:, design.columns.index(name)],
                other.matrix[:, other.columns.index(name)],
            )
            if np.array_equal(mine[design.used], theirs[design.used]):
                mine[:] = theirs


def causal_order(formulas: Sequence[Formula], gates: Sequence[int | None]) -> tuple[int, ...]:
    """The equations, each after its gate and its endogenous regressors, always-observed ones first."""
    parents = {j: set(sources(formula, formulas)) - {j} for j, formula in enumerate(formulas)}
    for j, own in parents.items():
        if hidden := [formulas[i].response for i in own if gates[i] not in (None, gates[j])]:
            raise DataError(
                f"{listed(hidden)} is seen only in the rows that select it, so it cannot be a regressor in {formulas[j].text!r}"
            )
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        raise DataError(
            f"the endogenous regressors form a cycle: {' -> '.join(repr(formulas[j].response) for j in error.args[1])}"
        ) from None
    return tuple(sorted(order, key=lambda j: gates[j] is not None))


def sources(formula: Formula, formulas: Sequence[Formula]) -> list[int]:
    """The equations whose responses ``formula`` uses as regressors."""
    return [
        i
        for i, other in enumerate(formulas)
        if set(other.response_reads.columns[:1]) & set(formula.reads.columns)
    ]


def build(
    requests: Sequence[Request], data: Any, scope: Mapping[str, Any]
) -> tuple[list[Design], pd.DataFrame]:
    """Each equation's design, and the rows of ``data`` that were kept."""
    data = columns.as_table(data)
    check_rows(len(data))
    responses = [name for r in requests for name in response_reads(r.formula, data.columns, scope).columns]
    formulas = [Formula(request.formula, data.columns, scope, responses) for request in requests]
    causal_order(formulas, [request.gate for request in requests])
    lacking: dict[str, np.ndarray] = {}
    gates = {}
    for j, (request, formula) in enumerate(zip(requests, formulas, strict=True)):
        gated = [f for r, f in zip(requests, formulas, strict=True) if r.gate == j]
        if not formula.response and not (gated and request.kind == "binary"):
            raise ValueError(f"the formula {formula.text!r} needs a response on the left of its '~'")
        if not formula.response_is_code and formula.response in formula.reads.columns:
            raise DataError(f"{formula.response!r} stands on both sides of {formula.text!r}")
        if gated:
            gates[j] = _selection_response(formula, request.kind, gated, data, lacking)
    used = [np.ones(len(data), bool) if r.gate is None else gates[r.gate] > 0 for r in requests]
    for j, formula in enumerate(formulas):
        _present(
            data,
            (() if j in gates else formula.response_reads.columns) + formula.reads.columns,
            used[j],
            lacking,
        )

    keep = ~np.any([np.zeros(len(data), bool), *lacking.values()], axis=0)
    counts = ", ".join(f"{name!r} ({rows.sum()})" for name, rows in lacking.items() if rows.any())
    if not keep.any():
        raise DataError(f"every row lacks a value it needs: {counts}")
    dropped = f"dropped {(~keep).sum()} of {len(data)} rows that lack a value they need: {counts}" * (
        not keep.all()
    )
    data = data.take(np.flatnonzero(keep))
    for j, response in gates.items():
        selected = response[keep] > 0
        if selected.all() or not selected.any():
            subject = (
                repr(formulas[j].response) if formulas[j].response else f"the presence of {listed(responses)}"
            )
            state = "every row is" if selected[0] else "no row is"
            raise DataError(
                f"selection by {subject} is constant: {state} selected" + f" ({dropped})" * bool(dropped)
            )
    designs = [
        _design(request, formula, data, used[j][keep], gates[j][keep] if j in gates else None)
        for j, (request, formula) in enumerate(zip(requests, formulas, strict=True))
    ]
    for design in (design for design in designs if not design.used.all()):
        _borrow(design, [other for other in designs if other.used.all()])
    if dropped:
        warn(dropped, DataWarning)
    return designs, data


def warn_of_weak_design(selection: Design, outcome: Design) -> None:
    """Warn if only normality identifies the correlation of this pair's errors."""
    if set(selection.formula.reads.columns) <= set(outcome.formula.reads.columns):
        warn(
            f"no exclusion restriction: every variable that selects {outcome.formula.response!r} also explains it, "
            "so the errors' correlation is identified by their assumed distribution alone",
            DataWarning,
        )


def warn_of_binary(outcome: Design) -> None:
    if outcome.kind == "continuous" and np.isin(outcome.response[outcome.used], (0, 1)).all():
        warn(
            f"the outcome {outcome.formula.response!r} is 0/1, but this model takes it to be continuous",
            DataWarning,
        )
