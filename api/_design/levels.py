"""The levels of an ordered selection rule, and those of them in which the outcome is seen."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.expressions import Expression
from heckzoo._design.formula import response_of
from heckzoo._design.responses import ordered
from heckzoo._design.rows import Gaps
from heckzoo._design.scope import Scope
from heckzoo._design.tables import column, is_missing
from heckzoo._errors import DataError, listed


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, numbers.Real) and value >= 0 and value == int(value) for value in values)  # type: ignore[call-overload, operator]


class Levels(NamedTuple):
    """``values`` are as the data have them, and ``seen`` holds positions among those.

    A level's number is its value if the levels are whole numbers from 0 up, and otherwise its position from 0.
    """

    values: tuple[Any, ...]
    seen: tuple[int, ...] = ()

    @property
    def numbers(self) -> list[int]:
        return list(map(int, self.values if _are_numbers(self.values) else range(len(self.values))))

    def position(self, level: Any, option: str) -> int:
        """Of a level that is given by its number or its label."""
        labels = list(map(str, self.values))
        if isinstance(level, numbers.Real) and level in self.numbers:
            return self.numbers.index(level)  # type: ignore[arg-type]
        if str(level) in labels:
            return labels.index(str(level))
        raise DataError(f"{option} names {level!r}, but the rule's levels are {listed(self.values, 12)}")

    def among(self, position: int) -> str:
        """The word for a level's rows."""
        return f"level {self.values[position]}"


def _has_outcome(
    left: Expression | None, rule: Expression, rows: pd.DataFrame, counts_zero: bool
) -> np.ndarray:
    found = np.full(len(rows), left is not None)
    for name in () if left is None else left.reads.columns:
        values = column(rows, name)
        is_zero = (values.astype(object) == 0).to_numpy(bool, na_value=False)
        found &= ~is_missing(values) & (counts_zero or ~is_zero)
    return found


def read_levels(
    selection: str, outcomes: Sequence[str], kind: str, seen: Any, data: pd.DataFrame, scope: Scope
) -> Levels:
    """By default the outcome is seen in the levels that have any. A zero stands for none, but for a discrete outcome."""
    rule = response_of(selection, data, scope)
    if rule is None:
        raise ValueError(f"the formula {selection!r} needs the level on the left of its '~'")
    gaps, everywhere = Gaps(data), np.ones(len(data), bool)
    gaps.need_columns(rule.reads.columns, everywhere)
    gaps.need_computed([rule], everywhere)
    rows = data.loc[gaps.kept]
    if not len(rows):
        raise DataError(f"every row lacks a value it needs: {gaps.counts()}")
    codes, values = ordered(rule, rows[list(rule.reads.columns)], [])
    if len(values) < 2:
        raise DataError(f"selection by {rule.label!r} is constant: every row has the level {values[0]!r}")
    levels = Levels(tuple(values))
    lefts = [response_of(formula, data, scope) for formula in outcomes]
    counts_zero = seen is None and kind not in ("continuous", "gamma")
    has_any = np.any([_has_outcome(left, rule, rows, counts_zero) for left in lefts], axis=0)
    if seen is None:
        positions = set(codes[has_any].astype(int).tolist())
    elif isinstance(seen, str) or not np.iterable(seen):
        raise ValueError(f"seen must be a list of levels, such as {levels.numbers[1:]}, not {seen!r}")
    else:
        positions = {levels.position(level, "seen") for level in seen}
    if not positions:
        raise DataError(f"the outcome is seen in no level of {rule.label!r}")
    is_own = any(left is None or set(left.reads.columns) <= set(rule.reads.columns) for left in lefts)
    if (stray := has_any & ~np.isin(codes, list(positions))).any() and not (is_own or scope.restoring):
        raise DataError(
            f"{stray.sum()} rows have an outcome in a level that seen leaves out, first row {rows.index[stray.argmax()]} "
            f"with {rule.label} = {values[int(codes[stray.argmax()])]!r}; add that level to seen, or make the outcome NaN there"
        )
    return levels._replace(seen=tuple(sorted(positions)))
