"""A response that says only between which two of some given boundaries an outcome lies."""

from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.expressions import Expression
from heckzoo._design.responses import raw_values
from heckzoo._errors import DataError

_EXAMPLE = "such as [-np.inf, 5, 10, np.inf]"


def checked_boundaries(kind: str, boundaries: Any) -> tuple[float, ...]:
    """There are none unless ``kind`` is "interval"."""
    if kind != "interval":
        if boundaries is not None:
            raise ValueError(f"boundaries are for kind='interval', not kind={kind!r}")
        return ()
    if boundaries is None:
        raise ValueError(f"kind='interval' needs boundaries, the ends of all the intervals, {_EXAMPLE}")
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


def interval_positions(left: Expression, data: pd.DataFrame, count: int) -> tuple[np.ndarray, list]:
    """Each row's position among ``count`` intervals, and their codes: an ordered factor's levels, or 1, 2, ..."""
    values = raw_values(left, data)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        levels = list(values.cat.categories)
        if len(levels) != count:
            raise DataError(
                f"{left.label!r} has {len(levels)} categories, but the boundaries make {count} intervals"
            )
        positions = values.cat.codes.to_numpy(float)
    else:
        levels = list(range(1, count + 1))
        positions = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float, na_value=np.nan) - 1
    if (outside := ~np.isin(positions, range(count))).any():
        row = outside.argmax()
        raise DataError(
            f"{left.label!r} holds the code {values.tolist()[row]!r} in row {data.index[row]}, which is outside the "
            f"boundaries: number their {count} intervals from 1 to {count}, or use an ordered pandas.Categorical"
        )
    if len(np.unique(positions)) < 3:
        raise DataError(
            f"{left.label!r} has rows in fewer than three intervals, which cannot identify sigma; use kind='binary'"
        )
    return positions, levels


def middles(boundaries: tuple[float, ...]) -> np.ndarray:
    """A typical value of each interval. The outer ones count as no wider than their neighbours."""
    inner = np.array(boundaries[1:-1])
    first = max(boundaries[0], 2 * inner[0] - inner[1])
    last = min(boundaries[-1], 2 * inner[-1] - inner[-2])
    ends = np.array([first, *inner, last])
    return (ends[:-1] + ends[1:]) / 2
