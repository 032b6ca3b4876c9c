"""Conditions that can never hold, such as ``race == 2`` where the levels are 'white' and 'black'."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.expressions import Expression
from heckzoo._design.tables import LABELS_ADVICE, column
from heckzoo._errors import DataError, DataWarning, listed, warn


def _kinds(values: Iterable[Any]) -> set[str]:
    return {
        "text"
        if isinstance(value, str)
        else "number"
        if isinstance(value, numbers.Number | np.bool_)
        else "other"
        for value in values
    }


def _shown(values: list[Any]) -> str:
    return ", ".join(repr(value) if isinstance(value, str) else str(value) for value in values[:5])


def check_comparisons(expression: Expression, table: pd.DataFrame, data: pd.DataFrame) -> None:
    """``table`` has the expression's clean columns in the rows that need it, and ``data`` has every row.

    A value of the wrong type is an error. One that could be a level, but is in no row, is warned of.
    """
    has_text = any(table[name].dtype.kind not in "biuf" for name in expression.reads.columns)
    if expression.is_column or not (has_text or expression.aliases.strings or expression.reads.names):
        return
    for name, values, tested in expression.comparisons(table):
        tested = [value for value in tested if not (pd.api.types.is_scalar(value) and pd.isna(value))]
        is_number = values.dtype.kind in "biuf" and name not in expression.reads.factors
        levels = [0] if is_number else values.dropna().unique().tolist()
        if tested and not _kinds(tested) & _kinds(levels):
            if is_number:
                cause = "holds numbers; text of digits is read as numbers, and read_table gives yes and no as 1 and 0"
            else:
                cause = f"has the values {_shown(levels)}"
                cause += LABELS_ADVICE if "number" in _kinds(tested) else ""
            raise DataError(
                f"{expression.label!r} compares {name!r} with {_shown(tested)}, but {name!r} {cause}"
            )
        if is_number:
            continue
        anywhere = {*levels, *(column(data, name).dropna().unique() if name in data.columns else ())}
        if absent := [value for value in tested if value not in anywhere]:
            warn(
                f"{expression.label!r} compares {name!r} with {_shown(absent)}, which no row has; its values are "
                f"{listed(levels)}",
                DataWarning,
            )
