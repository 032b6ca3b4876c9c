"""Turning a table's columns into clean numbers and factors, or saying why they are neither."""

import datetime
import re

import numpy as np
import pandas as pd

from heckzoo._design.expressions import Expression, Reads, not_numbers
from heckzoo._design.tables import column, is_logical, is_missing, is_text
from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._limits import MOST_LEVELS

_DATE = re.compile(
    r"\s*(\d{4}-\d\d-\d\d|\d\d?[/.-]\d\d?[/.-]\d{4}|\d\d?-?[A-Za-z]{3}-?\d{4})([ T]\d\d?:.*)?\s*"
)


def check_dates(name: str, values: pd.Series) -> None:
    """For a column that is a term by itself, where each date would become a level."""
    if not is_text(values):
        return
    distinct = values.dropna().unique()
    advice = f"convert it to plain numbers, or write C({name}) if it is a factor"
    if any(isinstance(value, datetime.date | datetime.time | datetime.timedelta) for value in distinct):
        raise DataError(f"column {name!r} holds dates or times; {advice}")
    if len(distinct) > 2 and all(_DATE.fullmatch(str(value)) for value in distinct):
        warn(
            f"column {name!r} holds dates as text, and each of the {len(distinct)} is a level; {advice}",
            DataWarning,
        )


def check_finite(name: str, numbers: np.ndarray, index: pd.Index, advice: str = "") -> None:
    if (bad := np.isinf(numbers)).any():
        raise DataError(
            f"{name!r} is infinite in {bad.sum()} of the rows that need it, first in row {index[bad.argmax()]}{advice}"
        )


def _signs_of_codes(values: pd.Series) -> tuple[list[str], list[str]]:
    """Among numbers written as text: those with a leading zero, and those that spell one number in two ways."""
    texts = pd.Series([cell.strip() for cell in values.unique() if isinstance(cell, str)], dtype=str)
    texts = texts[texts != ""].drop_duplicates()
    numbers = pd.to_numeric(texts).astype(float)
    twins = numbers[numbers.duplicated(keep=False)].sort_values(kind="stable")
    return list(texts[texts.str.match(r"0\d")]), list(texts[twins.index])


def _numbers_or_text(name: str, values: pd.Series, fitting: bool) -> pd.Series:
    """Numbers stored as text become numbers. Mostly numbers is a mistake; anything else is a factor."""
    if is_logical(values) and not values.isna().any():
        return values.astype(bool)
    numbers = pd.to_numeric(values.astype(object), errors="coerce")
    words = values[numbers.isna() & ~is_missing(values)]
    if not len(words):
        padded, twins = _signs_of_codes(values) if fitting else ([], [])
        if padded or twins:
            warn(
                f"column {name!r} holds text that looks like codes, such as {listed(twins or padded, 2)}, but is "
                f"read as numbers; write C({name}) if it is a factor",
                DataWarning,
            )
        return numbers
    if numbers.notna().sum() >= len(words) or numbers.nunique() > words.nunique():
        raise DataError(
            f"column {name!r} holds numbers, but also text: {words.iloc[0]!r} in row {words.index[0]}. "
            f"Correct or blank such cells, or write C({name}) if it is a factor"
        )
    return values.astype(str).astype(object)


def clean(data: pd.DataFrame, needs: Reads, fitting: bool = False) -> pd.DataFrame:
    """The columns in ``needs`` as float64, bool or factors, under a fresh index.

    Only when ``fitting`` are they held to the limits, and warned of.
    """
    cleaned = {}
    for name in needs.columns:
        values = column(data, name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        elif name in needs.factors:
            values = values.astype(str if is_text(values) else object).astype(object).infer_objects()
        elif is_text(values):
            values = _numbers_or_text(name, values, fitting)
        if values.dtype.kind in "mMc":
            raise DataError(f"column {name!r} holds {values.dtype} values; convert it to plain numbers")
        if values.dtype.kind == "b" and not values.isna().any():
            values = values.astype(bool)
        elif values.dtype.kind in "biuf" and name not in needs.factors:
            values = values.astype(float)  # also keeps the square of a Stata byte from overflowing
            check_finite(name, values.to_numpy(), values.index)
        elif fitting and (levels := values.nunique()) > min(MOST_LEVELS, max(20, len(values) / 2)):
            raise DataError(
                f"column {name!r} would be a factor with {levels} levels in {len(values)} rows (the limits are "
                f"{MOST_LEVELS} levels, and half the rows); is it an ID, or numbers stored as text?"
            )
        cleaned[name] = values.reset_index(drop=True)
    return pd.DataFrame(cleaned, index=pd.RangeIndex(len(data)))


def argument_values(term: str, argument: Expression, data: pd.DataFrame) -> np.ndarray:
    """The argument of a smooth or an offset, by row."""
    values = argument.values(clean(data, argument.reads)).rename(argument.label)
    if values.dtype.kind not in "biuf":
        raise DataError(
            f"{term} needs numbers, and {argument.label!r} holds categories: {not_numbers(values)}"
        )
    return values.to_numpy(float)
