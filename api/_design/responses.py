"""Each kind of response as numbers, from the left side of a formula."""

import numpy as np
import pandas as pd

from heckzoo._design.columns import check_finite, clean
from heckzoo._design.expressions import Expression, not_numbers
from heckzoo._design.tables import column
from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._limits import MOST_CATEGORIES
from heckzoo._reading import YES_NO, codebook

_YES_NO = YES_NO | {"1": 1.0, "0": 0.0}
_ZERO_ADVICE = "; if a zero means not selected, say so in the selection formula, as in 'y > 0 ~ x'"


def raw_values(left: Expression, data: pd.DataFrame) -> pd.Series:
    if left.is_column:
        return column(data, left.label)
    return left.values(clean(data, left.reads)).set_axis(data.index).rename(left.label)


def _continuous(left: Expression, data: pd.DataFrame) -> np.ndarray:
    values = raw_values(left, data)
    plain = values if values.dtype.kind in "biuf" else values.astype(object)
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := np.isnan(numbers)).any():
        if isinstance(values.dtype, pd.CategoricalDtype):
            raise DataError(f"{left.label!r} must be a number: {not_numbers(values)}")
        cell = values.iloc[bad.argmax()]
        cause = "is undefined" if pd.isna(cell) else f"holds the text {cell!r}"
        raise DataError(
            f"{left.label!r} must be a number in each row that needs it, but {cause} in row {data.index[bad.argmax()]}"
        )
    check_finite(left.label, numbers, data.index, "" if left.is_column else _ZERO_ADVICE)
    return numbers


def _binary(left: Expression, data: pd.DataFrame) -> np.ndarray:
    """0 or 1 from numbers, booleans, or yes and no in any case; or from labels whose codes are 0 and 1."""
    values = raw_values(left, data)
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    meanings: list = [
        _YES_NO.get(level.strip().lower(), level) if isinstance(level, str) else level for level in levels
    ]
    labels = codebook(values) or {}
    if set(in_file := [labels.get(level) for level in levels]) <= {0, 1}:
        if not set(meanings) <= {0, 1}:
            meanings = in_file
        elif meanings != in_file:
            warn(
                f"{left.label!r} counts yes as 1 and no as 0, the reverse of their codes in the file",
                DataWarning,
            )
    if any(pd.isna(meaning) or meaning not in (0, 1) for meaning in meanings):
        example = "hours > 0"
        if len(levels) == 2 and left.is_column:
            example = f"{left.aliases.show(left.code)} == {max(levels.tolist(), key=str)!r}"
        raise DataError(
            f"{left.label!r} must be 0/1, true/false or yes/no, but has {len(levels)} values: {listed(levels)}. "
            f"An expression such as {example!r} can stand on the left of the formula"
        )
    return np.array(meanings, float)[codes]


def levels_of_the_unselected(left: Expression, data: pd.DataFrame, used: np.ndarray) -> list:
    """The levels of a factor that some rows have, but none that is ``used``."""
    values = column(data, left.label) if left.is_column else None
    if values is None or not isinstance(values.dtype, pd.CategoricalDtype):
        return []
    seen = set(values[used].unique())
    return [level for level in values[~used].dropna().unique() if level not in seen]


def _without_idle_levels(values: pd.Series, unselected: list) -> pd.Series:
    """Labels follow their codes, so those that these rows lack are no categories."""
    if (codes := codebook(values)) is None:
        return values.cat.remove_categories(unselected)
    values = values.cat.remove_unused_categories()
    steps = np.diff([codes[level] for level in values.cat.categories])
    if len(steps) and np.ptp(steps):
        ends = values.cat.categories[steps.argmax() :][:2]
        pairs = " to ".join(f"{codes[level]:g} = {level!r}" for level in ends)
        warn(
            f"the codes of the ordered response {values.name!r} jump from {pairs}, which count as neighbours; list "
            "any that means no answer in read_table's missing",
            DataWarning,
        )
    return values


def _categories(left: Expression, data: pd.DataFrame, unselected: list) -> tuple[np.ndarray, list]:
    """Each row's position among the categories, and those: an ordered factor's, or evenly spaced whole numbers."""
    values = raw_values(left, data)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        values = _without_idle_levels(values, unselected)
        return values.cat.codes.to_numpy(), list(values.cat.categories)
    if pd.to_numeric(values.astype(object), errors="coerce").isna().all():
        raise DataError(
            f"the categories of {left.label!r} have no order; use numbers, or pandas.Categorical(..., ordered=True)"
        )
    numbers = _continuous(left, data)
    if (numbers != numbers.round()).any():
        raise DataError(f"the ordered response {left.label!r} must hold whole numbers")
    low = int(numbers.min())
    step = max(int(np.gcd.reduce((numbers - low).astype(int))), 1)
    codes = (numbers.astype(int) - low) // step
    return codes, list(range(low, low + step * (min(codes.max(), MOST_CATEGORIES) + 1), step))


def positions(left: Expression, data: pd.DataFrame, levels: list) -> np.ndarray:
    """Each row's position among the categories of a fit."""
    values = raw_values(left, data).astype(object)
    codes = pd.Index(levels, dtype=object).get_indexer(values)
    codes = np.where(codes < 0, pd.Index(levels).astype(str).get_indexer(values.astype(str)), codes)
    if (codes < 0).any():
        raise DataError(
            f"{left.label!r} holds {values.iloc[codes.argmin()]!r}, but its categories are {listed(levels)}"
        )
    return codes


def ordered(left: Expression, data: pd.DataFrame, unselected: list) -> tuple[np.ndarray, list]:
    """Each row's position among the categories, and those, but for the levels of the ``unselected``."""
    codes, levels = _categories(left, data, unselected)
    if len(levels) > MOST_CATEGORIES:
        raise DataError(f"the ordered response {left.label!r} spans more than {MOST_CATEGORIES} categories")
    if empty := [level for code, level in enumerate(levels) if code not in codes]:
        raise DataError(
            f"the ordered response {left.label!r} has no rows in category {listed(empty)}; merge or remove it"
        )
    return codes.astype(float), levels


def _censored(left: Expression, data: pd.DataFrame) -> np.ndarray:
    numbers = _continuous(left, data)
    if numbers.min() < 0:
        raise DataError(
            f"{left.label!r} is censored at zero, but is negative in row {data.index[numbers.argmin()]}"
        )
    return numbers


def _refuse(left: Expression, data: pd.DataFrame, numbers: np.ndarray, bad: np.ndarray, why: str) -> None:
    if bad.any():
        row = bad.argmax()
        raise DataError(f"{left.label!r} is {numbers[row]:.15g} in row {data.index[row]}, but {why}")


def _count(left: Expression, data: pd.DataFrame) -> np.ndarray:
    numbers = _continuous(left, data)
    _refuse(
        left, data, numbers, numbers < 0, "a count cannot be negative; if that means missing, make it NaN"
    )
    why = "a count is a whole number, never fractional; for a rate, fit the count with offset(log(exposure))"
    _refuse(left, data, numbers, numbers != numbers.round(), why)
    return numbers


def _gamma(left: Expression, data: pd.DataFrame) -> np.ndarray:
    numbers = _continuous(left, data)
    why = f"a gamma outcome must be positive in every selected row{_ZERO_ADVICE}"
    _refuse(left, data, numbers, numbers <= 0, why)
    return numbers


RESPONSES = {
    "continuous": _continuous,
    "censored": _censored,
    "binary": _binary,
    "count": _count,
    "negbin": _count,
    "gamma": _gamma,
}
COUNTS = ("count", "negbin")
LOG_LINKED = (*COUNTS, "gamma")  # their linear predictor is the log of a mean, and may have an offset
