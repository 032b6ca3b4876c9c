"""Tables from formats that declare each column's type, which is kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from heckzoo._errors import DataWarning, warn
from heckzoo._reading.cells import distinct_cells, warn_of_case, whole_if_possible, yes_no
from heckzoo._reading.labels import labelled
from heckzoo._reading.numerals import EXACT, missing_number
from heckzoo._reading.options import Options
from heckzoo._reading.spellings import column_names, spelled, tidy


def integers(values: np.ndarray, is_missing: np.ndarray) -> pd.Series:
    """With missing values they become floats, as pandas has it, unless that would round a long ID."""
    if not is_missing.any():
        return pd.Series(values)
    if (np.abs(values[~is_missing]) >= EXACT).any():
        return pd.Series(pd.arrays.IntegerArray(values, is_missing))
    return pd.Series(np.where(is_missing, np.nan, values))


def _text(name: str, values: pd.Series, options: Options) -> pd.Series:
    """Only a blank is missing, unless the user says otherwise. Yes and no become 1 and 0."""
    texts = pa.chunked_array([pa.array(values.astype(object), pa.large_string(), from_pandas=True)])
    texts = texts.fill_null("")
    cells = distinct_cells(texts)
    is_missing = cells.among([""]) | options.stated_missing(
        name, len(cells), lambda each: cells.among([each])
    )
    if name not in options.text:
        if (answers := yes_no(cells, ~is_missing)) is not None:
            return cells.by_row(whole_if_possible(answers))
        warn_of_case(name, cells, ~is_missing)
    if pc.count_distinct(texts.filter(~is_missing[cells.codes])).as_py() > (~is_missing).sum():
        warn(
            f"column {name!r} has values that differ only in padding or in how accents are stored, read as the same",
            DataWarning,
        )
    return cells.as_text(is_missing)


def _warn_of_ordinary_values(name: str, lost: pd.Series, kept: pd.Series, labels: Mapping[Any, str]) -> None:
    """A code for no answer has a label, or lies beyond the answers."""
    if not len(kept := kept.dropna()):
        return
    if len(inside := lost[(lost > kept.min()) & (lost < kept.max()) & ~lost.isin(list(labels))]):
        warn(
            f"column {name!r} lost {len(inside)} values to missing, though {spelled(inside.iloc[0])} lies among its "
            "others; if that is a code of other columns, name them, as in missing={'answer': 9}",
            DataWarning,
        )


def _without_missing(name: str, values: pd.Series, labels: Mapping[Any, str], options: Options) -> pd.Series:
    """A spelling stands for a level, a number or the code that it labels."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        words = np.array([tidy(spelled(level)) for level in levels], object)
        return values.cat.remove_categories(levels[options.stated_missing(name, len(levels), words.__eq__)])

    def matches(spelling: str) -> pd.Series:
        if values.dtype.kind not in "iuf":
            return values.map(spelled, na_action="ignore") == spelling
        numbers = [
            missing_number(spelling),
            *(code for code, label in labels.items() if tidy(label) == spelling),
        ]
        return (
            values.isin(np.array(numbers, np.float32) if values.dtype == np.float32 else numbers)
            & values.notna()
        )

    is_missing = options.stated_missing(name, len(values), matches)
    if options.missing and values.dtype.kind in "iuf":
        _warn_of_ordinary_values(name, values[is_missing], values[~is_missing], labels)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        return integers(values.to_numpy(), is_missing)
    return values.mask(is_missing)


def _column(name: str, values: pd.Series, labels: Mapping[Any, str], options: Options) -> pd.Series:
    if pd.api.types.infer_dtype(values) == "string":
        return _text(name, values, options)
    if labels:
        values = pd.to_numeric(values)
    if options.missing_in(name):
        values = _without_missing(name, values, labels, options)
    if options.labels is False:
        labels = {}
    if name in options.text:
        texts = [None if pd.isna(each) else labels.get(each, spelled(each)) for each in values.astype(object)]
        return _text(name, pd.Series(texts, dtype=object), options)
    return labelled(name, values, dict(labels)) if labels else values


def finished(
    table: pd.DataFrame, source: str, options: Options, labels: Mapping[str, Mapping[Any, str]] | None = None
) -> pd.DataFrame:
    """With tidy names and text, and the options applied. ``labels`` has the value labels of each column."""
    names = column_names([str(name) for name in table.columns], source)
    options.check_columns(names)
    columns = {}
    for name, (stored_name, values) in zip(names, table.items(), strict=True):
        own_labels = (labels or {}).get(stored_name, {})
        columns[name] = _column(name, values.reset_index(drop=True), own_labels, options)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table))).set_axis(table.index)
