"""From a model's formulas and a table to the design of each equation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.columns import clean
from heckzoo._design.comparisons import check_comparisons
from heckzoo._design.design import PARAMETER, Design, Gate, Request, build_design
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
        j: [f for other, f in zip(requests, formulas, strict=True) if j in other.rules]
        for j in sorted({j for request in requests for j in request.rules})
    }

    def rule_response(j: int, gaps: Gaps) -> np.ndarray:
        earlier = requests[j].selected_by
        asked = earlier is None or rule_response(earlier, gaps) > 0
        return selection_response(formulas[j], requests[j], gated[j], gaps, not scope.restoring, asked)

    selectors_of = {j: rule_response(j, gaps) for j in gated}
    everywhere = np.ones(len(data), bool)
    used = [np.all([everywhere, *(r.is_seen_at(selectors_of[j]) for j in r.rules)], axis=0) for r in requests]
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
        if requests[j].levels:
            _check_levels(formulas[j], requests[j].levels, response[keep], gaps)
        else:
            _check_selection(j, requests, formulas, response[keep & used[j]] > 0, gaps)
    for first, second in {tuple(request.rules) for request in requests if request.also_by is not None}:
        if requests[second].selected_by is None:
            _check_cells({formulas[j].response: selectors_of[j][keep] for j in (first, second)})
    read = {
        j: Gate(response[keep], data.loc[~np.isnan(response), list(formulas[j].response_reads.columns)])
        for j, response in selectors_of.items()
    }
    data, dropped = (data.take(np.flatnonzero(rows)) for rows in (keep, ~keep))
    designs = []
    for j, (request, formula) in enumerate(zip(requests, formulas, strict=True)):
        named = replace(request, name=request.name or formula.response)
        designs.append(build_design(named, formula, data, used[j][keep], read.get(j)))
    for j in () if keep.all() else selectors_of:
        designs[j].reads_dropped_rows = not np.array_equal(
            rule_response(j, Gaps(data)), designs[j].response, equal_nan=True
        )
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
        Formula(r.formula, data, scope, responses, r.kind in LOG_LINKED, r.takes_groups) for r in requests
    ]
    selectors_of = [j for request in requests for j in request.rules]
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
    gated = [formula for request, formula in zip(requests, formulas, strict=True) if j in request.rules]
    outcomes = [name for formula in gated for name in formula.response_reads.columns]
    subject = repr(formulas[j].response) if formulas[j].response else f"the presence of {listed(outcomes)}"
    state = "selected" if any(j in r.rules and r.among == "selected" for r in requests) else "treated"
    message = f"selection by {subject} is constant: {'every' if selected[0] else 'no'} row is {state}"
    message += f" ({gaps.message()})" if gaps.message() else ""
    if (
        selected[0]
        and gaps.message()
        and any(r.also_by is not None and requests[r.also_by].selected_by is None for r in requests)
    ):
        message += "; if the second rule is known only where the first is passed, say sequential=True"
    raise DataError(message)


def _check_levels(formula: Formula, levels: Sequence[Any], response: np.ndarray, gaps: Gaps) -> None:
    if empty := [level for k, level in enumerate(levels) if k not in response]:
        raise DataError(f"the level {listed(empty)} of {formula.response!r} is empty ({gaps.message()})")


def _check_cells(responses: dict[str, np.ndarray]) -> None:
    """Of two rules that are both known in every row."""
    names, cells = list(responses), set(zip(*responses.values(), strict=True))
    if len(names) == 1:
        raise DataError(f"both rules have the response {names[0]!r}")
    for cell in (cell for cell in product((0, 1), repeat=2) if cell not in cells):
        advice = "if the second is asked only of those who pass the first, say sequential=True"
        raise DataError(
            f"no row has {names[0]} = {cell[0]} and {names[1]} = {cell[1]}, and with this empty cell the rules' "
            f"correlation has no estimate; {advice if cell == (0, 1) else 'merge the two into one rule, or reverse them'}"
        )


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
