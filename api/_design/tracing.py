"""What a piece of Python does with its columns, found by running it on stand-ins that hold no values.

A stand-in allows only operations that treat each row alone. So code that runs to its end on them cannot read
another row, whatever the data are.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

# Every argument of these is a column or one value.
_FUNCTIONS = (np.where, np.clip, np.round, np.around, np.nan_to_num, np.select, np.column_stack, np.ones_like)
_METHODS = {
    "abs", "add", "astype", "between", "clip", "copy", "div", "eq", "fillna", "ge", "gt", "isna", "isnull", "le",
    "lt", "mask", "mul", "ne", "notna", "notnull", "pow", "round", "sub", "where",
}  # fmt: skip
# These look each row up in a table or a function, which must not be a column.
_LOOKUP_FUNCTIONS = (np.isin, np.digitize, np.interp)
_LOOKUP_METHODS = {"apply", "isin", "map", "replace"}


class Comparison(NamedTuple):
    """A column's name, and the values that it was tested for."""

    name: str
    values: list[Any]


class Trace(NamedTuple):
    is_row_by_row: bool
    comparisons: list[Comparison]


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise TypeError("this may read other rows")


def _items(value: Any) -> list[Any]:
    return list(value) if pd.api.types.is_list_like(value) else [value]


class _StandIn(np.lib.mixins.NDArrayOperatorsMixin):
    """``source`` names the column, until something is computed from it."""

    __array__ = __bool__ = __len__ = __iter__ = __repr__ = _refuse

    def __init__(self, comparisons: list[Comparison], source: str | None = None) -> None:
        self.comparisons = comparisons
        self.source = source

    def _combined(self, *operands: Any, **options: Any) -> "_StandIn":
        for operand in (*operands, *options.values()):
            is_list_of_columns = isinstance(operand, list | tuple) and _StandIn in map(type, operand)
            if not (isinstance(operand, _StandIn) or is_list_of_columns) and np.ndim(operand):
                _refuse()  # an array would be matched to the rows by position
        return _StandIn(self.comparisons)

    def _compared(self, values: Iterable[Any]) -> None:
        constants = [value for value in values if not isinstance(value, _StandIn) and not callable(value)]
        if self.source is not None:
            self.comparisons.append(Comparison(self.source, constants))

    def _method(self, name: str, *arguments: Any, **options: Any) -> "_StandIn":
        given = [*arguments, *options.values()]
        if name in ("eq", "ne"):
            self._compared(given[:1])
        if name in _METHODS and "limit" not in options and "method" not in options:
            return self._combined(*given)
        if name in _METHODS or _StandIn in map(type, given) or (name == "apply" and not callable(given[0])):
            _refuse()
        if name == "isin":
            self._compared(given[0])
        elif name != "apply":
            self._compared(given[0].index if isinstance(given[0], pd.Series) else _items(given[0]))
        return _StandIn(self.comparisons)

    def __getattr__(self, name: str) -> Any:
        if name == "values":
            return self
        if name == "to_numpy":
            return lambda *_, **__: self
        if name in _METHODS or name in _LOOKUP_METHODS:
            return partial(self._method, name)
        raise AttributeError(name)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "_StandIn":
        if method != "__call__" or ufunc.signature is not None:
            _refuse()
        if ufunc in (np.equal, np.not_equal):
            self._compared(inputs)
        return self._combined(*inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> "_StandIn":
        if function is np.select:
            return self._combined(*arguments[0], *arguments[1], *arguments[2:], **options)
        if function in _FUNCTIONS and not (function is np.where and len(arguments) == 1):
            return self._combined(*arguments, **options)
        if function not in _LOOKUP_FUNCTIONS or _StandIn in map(type, [*arguments[1:], *options.values()]):
            _refuse()
        if function is np.isin:
            self._compared(_items(arguments[1]))
        return _StandIn(self.comparisons)


def trace(compute: Callable[[Mapping[str, Any]], Any], names: Iterable[str]) -> Trace:
    """``compute`` takes the columns by their ``names``."""
    comparisons: list[Comparison] = []
    try:
        result = compute({name: _StandIn(comparisons, name) for name in names})
    except Exception:  # however it fails, it did something that a stand-in does not allow
        result = None
    return Trace(isinstance(result, _StandIn), comparisons)
