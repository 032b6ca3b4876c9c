"""From a model's formulas and a table to the design of each equation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.columns import clean
from heckzoo._design.comparisons import check_comparisons
from heckzoo._design.design import PARAMETER, SEEN_AT, Design, Gate, Request, build_design
from heckzoo._design.expressions import Expression
from heckzoo._design.formula import Formula, response_of
from heckzoo._design.order import causal_order, sources
from heckzoo._design.responses import LOG_LINKED
from heckzoo._design.rows import Gaps, selection_response, undefined
from heckzoo._design.scope import Scope
from heckzoo._design.tables import as_table, blanked, with_columns
from heckzoo._errors import DataError, DataWarning, each_warning_once, listed, warn
from heckzoo._limits import check_rows


def build(requests: Sequence[Request], data: Any, scope: Scope) -> tuple[list[Design], pd.DataFrame]:
    """Each equation's design, and the rows of ``data`` that were kept."""
    data = as_table(data)
    check_rows(len(data))
    formulas = _formulas(requests, data, scope)
    gaps = Gaps(data)
    gated = {
        r.selected_by: [f for o, f in zip(requests, formulas, strict=True) if o.selected_by == r.selected_by]
        for r in requests
    }

    def rule_response(j: int, gaps: Gaps) -> np.ndarray:
        return selection_response(formulas[j], requests[j].kind, gated[j], gaps, not scope.restoring)

    selectors_of = {j: rule_response(j, gaps) for j in range(len(requests)) if j in gated}
    used = [
        np.ones(len(data), bool)
        if r.selected_by is None
        else np.isin(selectors_of[r.selected_by] > 0, SEEN_AT[r.among])
        for r in requests
    ]
    needed = [_expressions(formula, j in selectors_of) for j, formula in enumerate(formulas)]
    for expressions, rows in zip(needed, used, strict=True):
        gaps.need_columns([name for each in expressions for name in each.reads.columns], rows)
    if not scope.restoring:
        for expressions, rows in zip(needed, used, strict=True):
            gaps.need_computed(expressions, rows)

    keep = gaps.kept
    if not keep.any():
        raise DataError(f"every row lacks a value it needs: {gaps.counts()}")
    if not scope.restoring:
        _check_comparisons(formulas, data, [rows & keep for rows in used])
    for j, response in selectors_of.items():
        _check_selection(j, requests, formulas, response[keep] > 0, gaps)
    read = {
        j: Gate(response[keep], data.loc[~np.isnan(response), list(formulas[j].response_reads.columns)])
        for j, response in selectors_of.items()
    }
    data, dropped = (data.take(np.flatnonzero(rows)) for rows in (keep, ~keep))
    designs = []
    for j, (request, formula) in enumerate(zip(requests, formulas, strict=True)):
        named = request._replace(name=request.name or formula.response)
        designs.append(build_design(named, formula, data, used[j][keep], read.get(j)))
    for j in () if keep.all() else selectors_of:
        designs[j].reads_dropped_rows = not np.array_equal(rule_response(j, Gaps(data)), designs[j].response)
    designs[0].dropped = dropped
    _share_fillers(designs)
    if gaps.message():
        warn(gaps.message(), DataWarning)
    if not scope.restoring:
        return designs, _without_unseen_regressors(designs, data)
    for design, expressions in zip(designs, needed, strict=True):
        design.fills_gaps = any(undefined(each, data, design.used).any() for each in expressions)
    return designs, data


def _formulas(requests: Sequence[Request], data: pd.DataFrame, scope: Scope) -> list[Formula]:
    lefts = [response_of(request.formula, data, scope) for request in requests]
    responses = [name for left in lefts if left is not None for name in left.reads.columns]
    formulas = [
        Formula(r.formula, data, scope, responses, takes_offsets=r.kind in LOG_LINKED) for r in requests
    ]
    selectors_of = [request.selected_by for request in requests]
    causal_order(formulas, [(r.selected_by, r.among) if r.hides_rows else None for r in requests])
    for j, (request, formula) in enumerate(zip(requests, formulas, strict=True)):
        if request.kind == PARAMETER:
            if found := sources(formula, formulas):
                raise DataError(
                    f"{formulas[found[0]].response!r} is a response, so it cannot stand in {formula.text!r}"
                    + ("; Switching gives each regime errors of its own" if request.among == "all" else "")
                )
        elif formula.left is None and not (j in selectors_of and request.kind == "binary"):
            raise ValueError(f"the formula {formula.text!r} needs a response on the left of its '~'")
        if formula.left is not None and formula.left.is_column and formula.response in formula.reads.columns:
            raise DataError(f"{formula.response!r} stands on both sides of {formula.text!r}")
    return formulas


def _check_comparisons(formulas: Sequence[Formula], data: pd.DataFrame, used: Sequence[np.ndarray]) -> None:
    with each_warning_once():
        for formula, rows in zip(formulas, used, strict=True):
            if formula.left is not None and not formula.left.is_column:
                own = data.loc[rows, list(formula.left.reads.columns)]
                check_comparisons(formula.left, clean(own, formula.left.reads), data)
            for expression, table in formula.tables(data, rows):
                check_comparisons(expression, table, data)


def _expressions(formula: Formula, selects: bool) -> list[Expression]:
    """All that a row must have for this equation, but the response of one that ``selects``."""
    if selects or formula.left is None:
        return formula.covariates
    return [formula.left, *formula.covariates]


def _check_selection(
    j: int, requests: Sequence[Request], formulas: Sequence[Formula], selected: np.ndarray, gaps: Gaps
) -> None:
    if selected.any() and not selected.all():
        return
    gated = [formula for request, formula in zip(requests, formulas, strict=True) if request.selected_by == j]
    outcomes = [name for formula in gated for name in formula.response_reads.columns]
    subject = repr(formulas[j].response) if formulas[j].response else f"the presence of {listed(outcomes)}"
    state = "selected" if any(r.selected_by == j and r.among == "selected" for r in requests) else "treated"
    message = f"selection by {subject} is constant: {'every' if selected[0] else 'no'} row is {state}"
    raise DataError(f"{message} ({gaps.message()})" if gaps.message() else message)


def _share_fillers(designs: Sequence[Design]) -> None:
    """Fill unused rows from always-observed equations that have the same column.

    No posterior depends on the fillers. They serve the samplers that simulate missing outcomes.
    """
    complete = [design for design in designs if design.used.all()]
    for design in (design for design in designs if not design.used.all()):
        for other in complete:
            shared = [name for name in design.columns if name in other.columns]
            mine = np.array([design.columns.index(name) for name in shared], int)
            theirs = other.matrix.take([other.columns.index(name) for name in shared], axis=1)
            agree = (design.matrix.take(mine, axis=1) == theirs)[design.used].all(0)
            design.matrix[np.ix_(~design.used, mine[agree])] = theirs[~design.used][:, agree]


def _without_unseen_regressors(designs: Sequence[Design], data: pd.DataFrame) -> pd.DataFrame:
    """Blank each outcome that is also a regressor where it is not selected, so that no prediction reads it."""
    formulas = [design.formula for design in designs]
    changed = {}
    for j, formula in enumerate(formulas):
        for source in (designs[i] for i in sources(formula, formulas) if i != j):
            name = source.formula.response_reads.columns[0]
            readers = [d.used for d in designs if name in d.formula.response_reads.columns]
            changed[name] = blanked(data[name], np.any(readers, axis=0))
    return with_columns(data, changed)
