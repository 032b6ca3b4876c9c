"""What a table of other rows says of the responses, as far as it has them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.responses import RESPONSES, positions
from heckzoo._design.rows import Gaps, selection_response
from heckzoo._errors import DataError


def rule_response(designs: Sequence[Design], selected_by: int, table: pd.DataFrame) -> np.ndarray:
    """The response of an equation that may select rows, as a fit reads it; NaN where it is unknown."""
    rule = designs[selected_by]
    gated = [design.formula for design in designs if selected_by in design.rules]
    return selection_response(
        rule.fitted, rule, gated, Gaps(table), True, ~is_unselected(designs, selected_by, table)
    )


def known_response(designs: Sequence[Design], rule: int, table: pd.DataFrame) -> np.ndarray:
    """The same in new rows, which need no responses, and may hold anything in their place."""
    try:
        return rule_response(designs, rule, table)
    except DataError:
        return np.full(len(table), np.nan)


def is_unselected(designs: Sequence[Design], j: int, table: pd.DataFrame) -> np.ndarray:
    """The rows that ``table`` shows to be left out of equation j. Without the selection response, none."""
    found = np.zeros(len(table), bool)
    for rule in designs[j].rules:
        response = known_response(designs, rule, table)
        found |= ~np.isnan(response) & ~designs[j].is_seen_at(response)
    return found


def observed_response(design: Design, table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """An equation's response in those of the ``rows`` that have it, and NaN elsewhere."""
    left = design.fitted.left
    assert left is not None
    gaps = Gaps(table)
    gaps.need_columns(left.reads.columns, rows)
    gaps.need_computed([left], rows)
    seen = rows & gaps.kept
    response = np.full(len(table), np.nan)
    own = table.loc[seen, list(left.reads.columns)]
    if design.levels is not None:  # of the fit, since other rows need not have every category
        response[seen] = positions(left, own, design.levels)
    elif seen.any():
        response[seen] = RESPONSES[design.kind](left, own)
    return response
