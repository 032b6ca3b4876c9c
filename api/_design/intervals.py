"""A response that says only between which two of some given boundaries an outcome lies."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._reading import codebook

_EXAMPLE = "such as [-np.inf, 5, 10, np.inf]"
_END = r"\s*([-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf))\s*"
_BRACKET = re.compile(rf"[(\[]{_END},{_END}[)\]]", re.IGNORECASE)  # as pandas and R write one
_LOGARITHMS = (np.log, np.log1p, np.log2, np.log10)


class Brackets(NamedTuple):
    positions: np.ndarray  # of each row's interval, from 0
    levels: list[Any]  # each interval, as the data name it
    boundaries: tuple[float, ...]


def checked_boundaries(kind: str, boundaries: Any) -> tuple[float, ...]:
    """There are none unless ``kind`` is "interval", or where they are left to the column."""
    if boundaries is None:
        return ()
    if kind != "interval":
        raise ValueError(f"boundaries are for kind='interval', not kind={kind!r}")
    try:
        ends = np.array(boundaries, float)
    except (TypeError, ValueError):
        ends = np.array(np.nan)
    if ends.ndim != 1 or np.isnan(ends).any():
        raise ValueError(f"boundaries must be a list of numbers, {_EXAMPLE}, not {boundaries!r}")
    if (falls := ends[1:] <= ends[:-1]).any():
        k = falls.argmax()
        raise ValueError(f"boundaries must be in increasing order, but {ends[k + 1]:g} follows {ends[k]:g}")
    if len(ends) < 4:
        raise ValueError(
            f"boundaries must hold both ends of three or more intervals, {_EXAMPLE}; two intervals cannot "
            "identify sigma, so use kind='binary'"
        )
    return tuple(ends.tolist())


def _own_ends(levels: list[Any]) -> np.ndarray | None:
    """The two ends of each level, if all are written as brackets."""
    found = [match for level in levels if (match := _BRACKET.fullmatch(str(level)))]
    return np.array([match.groups() for match in found], float) if len(found) == len(levels) else None


def _agree(ends: np.ndarray, boundaries: tuple[float, ...]) -> bool:
    """Whether the inner ends are the same but for rounding, a power of ten or a logarithm."""
    inner = np.array(boundaries[1:-1])
    own = np.array([ends[:-1, 1], ends[1:, 0]]).mean(0)
    with np.errstate(all="ignore"):
        scaled = [own * 10.0**power for power in range(-9, 10)]
        versions = scaled + [log(each) for log in _LOGARITHMS for each in scaled]
    rounding = np.minimum(1e-3 + 5e-3 * np.abs(inner), 0.1 * np.diff(inner).min())
    return any((np.abs(version - inner) <= rounding).all() for version in versions)


def _by_codes(values: pd.Series, codes: Mapping[str, float], count: int) -> list[Any]:
    """The label of each interval, for a factor that was made from value labels."""
    label_of = {code: label for label, code in codes.items()}
    present = list(values.cat.remove_unused_categories().cat.categories)
    outside = [label for label in present if codes[label] not in range(1, count + 1)]
    if not outside:
        levels = [label_of.get(code, str(code)) for code in range(1, count + 1)]
        is_clear = count in label_of or 0 not in label_of  # or else the file may count from 0
    elif len(present) == count:
        levels = present
        is_clear = False
    else:
        raise DataError(
            f"{values.name!r} holds {outside[0]!r}, whose code {codes[outside[0]]:g} is outside the boundaries, which "
            f"number their intervals from 1 to {count}; if it means no answer, list it in read_table's missing"
        )
    if not is_clear:
        warn(
            f"the codes of {values.name!r} do not run from 1 to {count}, and its intervals were taken to be "
            f"{listed(levels, count)}; list any that means no answer in read_table's missing",
            DataWarning,
        )
    return levels


def _by_position(values: pd.Series, unselected: list[Any], count: int) -> list[Any]:
    levels = list(values.cat.categories)
    if len(levels) != count:
        levels = [level for level in levels if level not in unselected]
    elif words := [level for level in unselected if isinstance(level, str) and not _BRACKET.fullmatch(level)]:
        warn(
            f"{listed(words)} counts as an interval of {values.name!r}, though only unselected rows have it; if it "
            "is none, remove that category and add the interval that is missing",
            DataWarning,
        )
    if len(levels) != count:
        raise DataError(
            f"{values.name!r} has {len(levels)} categories, but the boundaries make {count} intervals"
        )
    return levels


def _of_factor(
    values: pd.Series, unselected: list[Any], boundaries: tuple[float, ...], trusts_boundaries: bool
) -> tuple[list[Any] | None, tuple[float, ...]]:
    """Its level for each interval, or None if it has no order; and the boundaries."""
    levels = [
        level for level in values.cat.categories if level not in unselected or _own_ends([level]) is not None
    ]
    ends = _own_ends(levels)
    if ends is not None and not (trusts_boundaries and values.cat.ordered):
        order = np.argsort(ends[:, 0])
        levels, ends = [levels[k] for k in order], ends[order]
        if not boundaries and np.array_equal(ends[:-1, 1], ends[1:, 0]):
            return levels, checked_boundaries("interval", [*ends[:, 0], ends[-1, 1]])
        if len(levels) == len(boundaries) - 1:
            if trusts_boundaries or _agree(ends, boundaries):
                return levels, boundaries
            raise DataError(
                f"the boundaries contradict the brackets of {values.name!r}, which are {listed(levels)}; leave "
                "boundaries out to use these ends, or for another scale number the brackets from 1"
            )
    if not boundaries or not values.cat.ordered:
        return None, boundaries
    codes = codebook(values)
    count = len(boundaries) - 1
    return _by_codes(values, codes, count) if codes else _by_position(values, unselected, count), boundaries


def brackets(
    values: pd.Series, unselected: list[Any], boundaries: tuple[float, ...], trusts_boundaries: bool
) -> Brackets:
    """``values`` are of the selected rows, and ``unselected`` are the levels that only other rows have."""
    levels = None
    if isinstance(values.dtype, pd.IntervalDtype):
        values = values.astype("category")
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels, boundaries = _of_factor(values, unselected, boundaries, trusts_boundaries)
    if not boundaries:
        raise ValueError(f"kind='interval' needs boundaries, the ends of all the intervals, {_EXAMPLE}")
    count = len(boundaries) - 1
    if levels is None:
        levels = list(range(1, count + 1))
        positions = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float, na_value=np.nan) - 1
    else:
        positions = pd.Index(levels, dtype=object).get_indexer(values.astype(object)).astype(float)
    if (outside := ~np.isin(positions, range(count))).any():
        row = outside.argmax()
        raise DataError(
            f"{values.name!r} holds the code {values.tolist()[row]!r} in row {values.index[row]}, which is outside the "
            f"boundaries: number their {count} intervals from 1 to {count}, or use an ordered pandas.Categorical"
        )
    if len(np.unique(positions)) < 3:
        raise DataError(
            f"{values.name!r} has rows in fewer than three intervals, which cannot identify sigma; use kind='binary'"
        )
    return Brackets(positions, levels, boundaries)


def middles(boundaries: tuple[float, ...]) -> np.ndarray:
    """A typical value of each interval. The outer ones count as no wider than their neighbours."""
    inner = np.array(boundaries[1:-1])
    first = max(boundaries[0], 2 * inner[0] - inner[1])
    last = min(boundaries[-1], 2 * inner[-1] - inner[-2])
    ends = np.array([first, *inner, last])
    return (ends[:-1] + ends[1:]) / 2
