"""A step of a formula that may read other rows, such as ``pd.qcut(age, 4)`` or a function that cannot be traced."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

Values = Mapping[str, Any]
Compute = Callable[[Values], Any]


class ReadsOtherRows(Exception):
    """The message ends a sentence that begins with the term."""


def as_rows(result: Any) -> Any:
    """A value without formulaic's wrapper, and several columns as a table."""
    result = getattr(result, "__wrapped__", result)
    return pd.DataFrame(result) if isinstance(result, Mapping) else result


def _frame(value: Any) -> pd.DataFrame:
    value = as_rows(value)
    table = pd.DataFrame(value) if np.ndim(value) > 1 else pd.Series(value).to_frame(0)
    return table.reset_index(drop=True)


def _keys(inputs: Values) -> pd.DataFrame:
    table = pd.concat(map(_frame, inputs.values()), axis=1, ignore_index=True)
    return table.astype({k: object for k, dtype in table.dtypes.items() if dtype.kind not in "biuf"})


def _first_alike(keys: pd.DataFrame) -> np.ndarray:
    """For each row, the position of the first that has its values."""
    groups = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    return np.unique(groups, return_index=True)[1][groups]


def _take(inputs: Values, rows: Any) -> Values:
    def take(value: Any) -> Any:
        value = as_rows(value)
        if isinstance(value, pd.Series | pd.DataFrame):
            return value.iloc[rows].reset_index(drop=True)
        return [value[row] for row in rows] if isinstance(value, list) else value[rows]

    return {name: take(value) for name, value in inputs.items()}


def _alone(compute: Compute, inputs: Values, rows: np.ndarray) -> pd.DataFrame:
    results = [as_rows(compute(_take(inputs, [row]))) for row in rows]
    return pd.DataFrame([np.ravel(np.asarray(result, object)) for result in results], rows).infer_objects()


def _agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    if first.shape != second.shape:
        return False
    if all(dtype.kind in "biuf" for dtype in [*first.dtypes, *second.dtypes]):
        a, b = first.to_numpy(float, na_value=np.nan), second.to_numpy(float, na_value=np.nan)
        return np.allclose(a, b, 1e-9, 1e-12 * np.abs(a[np.isfinite(a)]).max(initial=0), equal_nan=True)
    return np.array_equal(first.to_numpy(object, na_value=None), second.to_numpy(object, na_value=None))


class Lookup:
    """A row with the inputs of a fitted row gets that row's value. Any other is computed alone, if that gives
    every fitted row its own value too."""

    def __init__(self, inputs: Values, value: Any) -> None:
        self.inputs = inputs
        self.value = value
        self._follows_inputs: bool | None = None
        self._holds_alone: bool | None = None

    def _repeats(self, compute: Callable[[], pd.DataFrame], rows: np.ndarray) -> bool:
        """Whether ``compute`` gives the values of these fitted rows."""
        try:
            return _agree(compute(), _frame(self.value).iloc[rows])
        except Exception:  # as from pd.qcut, which needs many rows
            return False

    def _check(self, compute: Compute, first: np.ndarray, has_unseen: bool) -> None:
        if self._follows_inputs is None:  # unlike a lag or a running sum
            order = np.random.default_rng(0).permutation(len(first))
            self._follows_inputs = self._repeats(
                lambda: _frame(compute(_take(self.inputs, order))), first[order]
            )
        if not self._follows_inputs:
            raise ReadsOtherRows("depends on other rows")
        if has_unseen and self._holds_alone is None:
            distinct = np.unique(first)
            self._holds_alone = self._repeats(lambda: _alone(compute, self.inputs, distinct), distinct)
        if has_unseen and not self._holds_alone:
            raise ReadsOtherRows("depends on other rows, and is known only at the fitted values")

    def find(self, compute: Compute, inputs: Values) -> Any:
        known = _frame(self.value)
        count = len(known)
        first = _first_alike(pd.concat([_keys(self.inputs), _keys(inputs)], ignore_index=True))
        unseen = np.unique(first[first >= count])
        self._check(compute, first[:count], len(unseen) > 0)
        if len(unseen):
            computed = (
                _alone(compute, inputs, unseen - count).set_axis(unseen).set_axis(known.columns, axis=1)
            )
            known = pd.concat([known, computed]).astype(known.select_dtypes("category").dtypes.to_dict())
        found = known.loc[first[count:]]
        given = next((each for each in inputs.values() if isinstance(each, pd.Series)), None)
        found.index = pd.RangeIndex(len(found)) if given is None else given.index
        if isinstance(self.value, pd.DataFrame | Mapping):
            return found
        if isinstance(self.value, pd.Series):
            return found[0]
        return found.to_numpy() if np.ndim(self.value) > 1 else found[0].values
