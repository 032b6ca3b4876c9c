"""Functions of a fit's parameters, and tests of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._errors import listed
from heckzoo._results.entry import Entry
from heckzoo._results.ranges import Ranges
from heckzoo._results.results import Results

Row = tuple[str, str]


class Parameters(dict[Any, float]):
    """One value for each row of the summary, by (equation, term). An equation's name gives all its terms."""

    def __missing__(self, key: Any) -> Any:
        if terms := {row[1]: value for row, value in self.items() if row[0] == key}:
            return pd.Series(terms)
        raise KeyError(
            f"{key!r} is no row of the summary; use p['equation', 'term'], as in p{list(next(iter(self)))}"
        )


def _named(result: Any) -> dict[Any, float]:
    if isinstance(result, Mapping | pd.Series):
        return {name: float(value) for name, value in result.items()}
    return dict(enumerate(np.ravel(np.asarray(result, float)).tolist()))


def evaluate(function: Callable[[Parameters], Any], values: pd.DataFrame) -> pd.DataFrame:
    """``function`` at each row of ``values``, with a column for each number that it returns."""
    if not callable(function):
        raise TypeError(f"give a function such as lambda p: 2 * p['outcome', 'educ'], not {function!r}")
    rows = list(values.columns)
    with np.errstate(all="ignore"):
        results = [_named(function(Parameters(zip(rows, own, strict=True)))) for own in values.to_numpy()]
    table = pd.DataFrame(results)
    if not len(table.columns):
        raise ValueError("the function returned no number")
    if not np.isfinite(table.to_numpy()).all():
        raise ValueError("the function is infinite or undefined at or near the estimates, or in some draws")
    return table


def _rows_named(entry: Entry, index: pd.MultiIndex, key: Any) -> list[Row]:
    """A row as (equation, term) or "equation:term"; a factor's name stands for all its levels."""
    name = key if isinstance(key, str) else ":".join(map(str, key))
    if exact := [row for row in index if ":".join(row) == name]:
        return exact
    found = entry.terms.matches(name)
    return list(zip(entry.terms.equation[found].tolist(), entry.terms.name[found].tolist(), strict=True))


def null_function(entry: Entry, results: Results, null: Any) -> Callable[[Parameters], Any]:
    """A function that is zero under ``null``. Correlations are tested on the scale of their intervals."""
    if callable(null):
        return null
    layout = results.layout
    is_one = isinstance(null, str) or (isinstance(null, tuple) and null in layout.index)
    rows = [row for key in ([null] if is_one else null) for row in _rows_named(entry, layout.index, key)]
    supports = dict(zip(layout.index, layout.supports, strict=True))
    if not rows:
        raise ValueError("name at least one row to test")
    if never := [":".join(row) for row in rows if not Ranges([supports[row]]).holds_zero[0]]:
        raise ValueError(f"{listed(never)} cannot be zero; test another value with a function")
    return lambda p: [np.arctanh(p[row]) if supports[row] == "correlation" else p[row] for row in rows]
