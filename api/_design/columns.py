"""Turning a table's columns into clean numbers and factors, or saying why they are neither."""

import ast
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from heckzoo._cells import YES_NO
from heckzoo._design.formula import Formula, Reads, expressions, syntax_tree
from heckzoo._errors import DataError, listed, unknown_column
from heckzoo._limits import MOST_CATEGORIES, MOST_LEVELS

_YES_NO = YES_NO | {"1": 1.0, "0": 0.0}


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame, not {type(data).__name__}")
    if not len(data):
        raise DataError("the data have no rows")
    return data


def column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        raise unknown_column(name, data.columns)
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"the data have {values.shape[1]} columns named {name!r}")
    return values


def is_text(values: pd.Series) -> bool:
    return (
        values.dtype == object
        or isinstance(values.dtype, pd.StringDtype)
        or pd.api.types.is_string_dtype(values.dtype)
    )


def is_missing(values: pd.Series) -> np.ndarray:
    """NaN, None, or blank text."""
    missing = values.isna().to_numpy()
    if is_text(values):
        return missing | (values.astype(str).str.strip() == "").to_numpy(bool)
    return missing


def _check_finite(name: str, numbers: np.ndarray, index: pd.Index, advice: str = "") -> None:
    if (bad := np.isinf(numbers)).any():
        raise DataError(
            f"{name!r} is infinite in {bad.sum()} of the rows that need it, first in row {index[bad.argmax()]}{advice}"
        )


def _numbers_or_text(name: str, values: pd.Series) -> pd.Series:
    """Numbers stored as text become numbers. Mostly numbers is a mistake; anything else is a factor."""
    if pd.api.types.infer_dtype(values) == "boolean" and not values.isna().any():
        return values.astype(bool)
    numbers = pd.to_numeric(values, errors="coerce")
    words = values[numbers.isna() & ~is_missing(values)]
    if not len(words):
        return numbers
    if numbers.notna().sum() >= len(words) or numbers.nunique() > words.nunique():
        raise DataError(
            f"column {name!r} holds numbers, but also text: {words.iloc[0]!r} in row {words.index[0]}. "
            f"Correct or blank such cells, or write C({name}) if it is a factor"
        )
    return values.astype(str).astype(object)


def clean(data: pd.DataFrame, needs: Reads, fitting: bool = True) -> pd.DataFrame:
    """The columns in ``needs`` as float64, bool or factors, under a fresh index."""
    cleaned = {}
    for name in needs.columns:
        values = column(data, name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        elif name in needs.factors:
            values = values.astype(str if is_text(values) else object).astype(object).infer_objects()
        elif is_text(values):
            values = _numbers_or_text(name, values)
        if values.dtype.kind in "mMc":
            raise DataError(f"column {name!r} holds {values.dtype} values; convert it to plain numbers")
        if values.dtype.kind == "b" and not values.isna().any():
            values = values.astype(bool)
        elif values.dtype.kind in "biuf" and name not in needs.factors:
            values = values.astype(float)  # also keeps the square of a Stata byte from overflowing
            _check_finite(name, values.to_numpy(), values.index)
        elif fitting and (levels := values.nunique()) > min(MOST_LEVELS, max(20, len(values) / 2)):
            raise DataError(
                f"column {name!r} would be a factor with {levels} levels in {len(values)} rows (the limits are "
                f"{MOST_LEVELS} levels, and half the rows); is it an ID, or numbers stored as text?"
            )
        cleaned[name] = values.reset_index(drop=True)
    return pd.DataFrame(cleaned, index=pd.RangeIndex(len(data)))


def evaluate(code: str, table: pd.DataFrame, scope: Mapping[str, Any]) -> pd.Series:
    """A formula's Python expression, by row."""
    names = {**TRANSFORMS, **scope, **{name: table[name] for name in table.columns}}
    try:
        with np.errstate(all="ignore"):
            result = eval(compile(syntax_tree(code), "<formula>", "eval"), names)
        return pd.Series(result, index=table.index)
    except Exception as error:
        raise DataError(f"cannot compute {code!r} from {listed(table.columns)}: {error}") from error


def _width(code: str, is_code: bool, table: pd.DataFrame, scope: Mapping[str, Any]) -> int:
    call = syntax_tree(code).body if is_code else None
    if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "C" and call.args:
        return evaluate(ast.unparse(call.args[0]), table, scope).nunique() - 1
    return 1 if is_code or table[code].dtype.kind in "bf" else table[code].nunique() - 1


def widths(formula: Formula, table: pd.DataFrame) -> dict[str, int]:
    """About how many columns each term makes, found without making them."""
    return {
        str(term): math.prod(_width(*factor, table, formula.reads.scope) for factor in expressions([term]))
        for term in formula.terms
    }


def raw_response(formula: Formula, data: pd.DataFrame) -> pd.Series:
    if not formula.response_is_code:
        return column(data, formula.response)
    table = clean(data, formula.response_reads, fitting=False)
    return evaluate(formula.response, table, formula.response_reads.scope).set_axis(data.index)


def numeric_response(formula: Formula, data: pd.DataFrame) -> np.ndarray:
    name, values = formula.response, raw_response(formula, data)
    numbers = pd.to_numeric(
        values.astype(object) if values.dtype.kind not in "biuf" else values, errors="coerce"
    )
    if (bad := numbers.isna().to_numpy()).any():
        cell, row = values.iloc[bad.argmax()], data.index[bad.argmax()]
        cause = "is undefined" if pd.isna(cell) else f"holds the text {cell!r}"
        raise DataError(f"{name!r} must be a number in each row that needs it, but {cause} in row {row}")
    advice = "; if a zero means not selected, say so in the selection formula, as in 'y > 0 ~ x'"
    _check_finite(name, numbers.to_numpy(float), data.index, advice * formula.response_is_code)
    return numbers.to_numpy(float)


def binary_response(formula: Formula, data: pd.DataFrame) -> np.ndarray:
    """0 or 1 from numbers, booleans, or yes and no in any case."""
    values = raw_response(formula, data)
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    meanings = [
        _YES_NO.get(level.strip().lower(), level) if isinstance(level, str) else level for level in levels
    ]
    if any(pd.isna(meaning) or meaning not in (0, 1) for meaning in meanings):
        raise DataError(
            f"{formula.response!r} must be 0/1, true/false or yes/no, but has {len(levels)} values: {listed(levels)}. "
            "An expression such as 'hours > 0' can stand on the left of the formula"
        )
    return np.array(meanings, float)[codes]


def ordered_response(formula: Formula, data: pd.DataFrame) -> np.ndarray:
    """Each row's position among the categories: those of an ordered factor, or evenly spaced whole numbers."""
    name, values = formula.response, raw_response(formula, data)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        codes, levels = values.cat.codes.to_numpy(), list(values.cat.categories)
    elif pd.to_numeric(values.astype(object), errors="coerce").isna().all():
        raise DataError(
            f"the categories of {name!r} have no order; use numbers, or pandas.Categorical(..., ordered=True)"
        )
    else:
        numbers = numeric_response(formula, data)
        if (numbers != numbers.round()).any():
            raise DataError(f"the ordered response {name!r} must hold whole numbers")
        low, step = int(numbers.min()), max(int(np.gcd.reduce((numbers - numbers.min()).astype(int))), 1)
        codes = (numbers.astype(int) - low) // step
        levels = list(range(low, low + step * (min(codes.max(), MOST_CATEGORIES) + 1), step))
    if len(levels) > MOST_CATEGORIES:
        raise DataError(f"the ordered response {name!r} spans more than {MOST_CATEGORIES} categories")
    if empty := [level for code, level in enumerate(levels) if code not in codes]:
        raise DataError(
            f"the ordered response {name!r} has no rows in category {listed(empty)}; merge or remove it"
        )
    return codes.astype(float)


def censored_response(formula: Formula, data: pd.DataFrame) -> np.ndarray:
    numbers = numeric_response(formula, data)
    if numbers.min() < 0:
        raise DataError(
            f"{formula.response!r} is censored at zero, but is negative in row {data.index[numbers.argmin()]}"
        )
    return numbers


RESPONSES = {
    "continuous": numeric_response,
    "censored": censored_response,
    "binary": binary_response,
    "ordered": ordered_response,
}


def smooth_values(code: str, data: pd.DataFrame, needs: Reads) -> np.ndarray:
    """The argument of a smooth, by row."""
    values = evaluate(code, clean(data, needs, fitting=False), needs.scope)
    if values.dtype.kind not in "biuf":
        raise DataError(f"s({code}) needs numbers, and {code!r} holds categories")
    return values.to_numpy(float)
