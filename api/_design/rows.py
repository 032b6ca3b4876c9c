"""Which rows count: those that each equation uses, and those dropped for lack of a value."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.columns import clean
from heckzoo._design.expressions import Expression
from heckzoo._design.formula import Formula
from heckzoo._design.responses import RESPONSES, positions
from heckzoo._design.tables import column, is_missing
from heckzoo._errors import DataError

_ASKS_IF_MISSING = re.compile(r"\b(isna|notna|isnull|notnull|isnan|isfinite)\b")


def undefined(expression: Expression, data: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """Those of the ``rows`` in which a computed value is missing."""
    missing = np.zeros(len(data), bool)
    if rows.any() and not expression.is_column:
        table = data.loc[rows, list(expression.reads.columns)]
        missing[rows] = expression.undefined(clean(table, expression.reads))
    return missing


class Gaps:
    """The rows of ``data`` that lack a value they need, by the column or expression that lacks it."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data
        self.lacking: dict[str, np.ndarray] = {}

    def _note(self, name: str, missing: np.ndarray) -> None:
        self.lacking[name] = self.lacking.get(name, False) | missing

    def need_columns(self, names: Sequence[str], rows: np.ndarray) -> None:
        for name in names:
            self._note(name, rows & is_missing(column(self.data, name)))

    def need_computed(self, expressions: Sequence[Expression], rows: np.ndarray) -> None:
        """Only rows that have all their columns are computed, so ask for those first."""
        complete = rows & self.kept
        for expression in expressions:
            missing = undefined(expression, self.data, complete)
            self._note(expression.label, missing)
            if missing.any() and undefined(expression, self.data, complete & ~missing).any():
                raise DataError(
                    f"{expression.label!r} is missing in some rows whichever are dropped, since it depends on "
                    "other rows; make it a column"
                )

    def need_all_of(self, other: "Gaps") -> None:
        for name, missing in other.lacking.items():
            self._note(name, missing)

    @property
    def kept(self) -> np.ndarray:
        return ~np.any([np.zeros(len(self.data), bool), *self.lacking.values()], axis=0)

    def counts(self) -> str:
        return ", ".join(f"{name!r} ({rows.sum()})" for name, rows in self.lacking.items() if rows.any())

    def message(self) -> str:
        """What was dropped, if anything."""
        if self.kept.all():
            return ""
        return f"dropped {(~self.kept).sum()} of {len(self.data)} rows that lack a value they need: {self.counts()}"


def selection_response(
    formula: Formula, rule: Any, gated: list[Formula], gaps: Gaps, drops_undefined: bool, asked: Any = True
) -> np.ndarray:
    """The response of the request or design ``rule``, which selects rows for ``gated``.

    It is NaN where it is unknown, and outside the rows that are ``asked``.
    """
    data = gaps.data
    asked = np.broadcast_to(asked, len(data))
    left = formula.left
    outcomes = [name for other in gated for name in other.response_reads.columns]
    if left is None:
        return np.where(
            asked, 1.0 - np.any([is_missing(column(data, name)) for name in outcomes], axis=0), np.nan
        )
    own = Gaps(data)
    if left.is_column or rule.levels:
        own.need_columns(left.reads.columns, asked)
        own.need_computed([left], asked)
    elif not _ASKS_IF_MISSING.search(left.code):
        # A missing outcome is no gap: in 'wage > 0' it means that the row is not selected.
        needed = [name for name in left.reads.columns if name not in outcomes]
        own.need_columns(needed, asked)
        if drops_undefined and len(needed) == len(left.reads.columns):
            own.need_computed([left], asked)
    gaps.need_all_of(own)
    response = np.full(len(data), np.nan)
    if (known := own.kept & asked).any():
        rows = data.loc[known, list(left.reads.columns)]
        response[known] = (
            positions(left, rows, list(rule.levels)) if rule.levels else RESPONSES[rule.kind](left, rows)
        )
    return response
