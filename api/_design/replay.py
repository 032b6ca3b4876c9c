"""An expression on other rows, such that no row's value depends on the rows that come with it.

The expression is taken apart on the fitted rows. A statistic, such as ``age.median()``, keeps its fitted value,
and a transform such as ``center`` its fitted state. Any other step runs on all rows at once if ``tracing`` shows
that it treats each alone. If not, it is a ``Lookup``.
"""

import ast
import copy
from collections.abc import Callable, Mapping
from functools import partial
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.lookup import Lookup, ReadsOtherRows, as_rows
from heckzoo._design.scope import BUILT_IN
from heckzoo._design.tracing import Comparison, trace

Values = Mapping[str, Any]
_NOT_ALWAYS_RUN = (ast.IfExp, ast.BoolOp, ast.Lambda, ast.ListComp, ast.GeneratorExp)
_COMPUTED = (ast.Call, ast.Attribute, ast.Subscript, ast.BinOp, ast.UnaryOp, ast.Compare, *_NOT_ALWAYS_RUN)
# These refuse a stand-in, but treat each row of their first argument alone.
_ROW_BY_ROW = (
    *(BUILT_IN[name] for name in ("C", "I", "hashed")),
    *(pd.isna, pd.notna, pd.to_numeric, np.array, np.asarray),
)


def compiled(node: ast.expr) -> CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")


def _evaluate(code: CodeType, constants: Values, columns: Values) -> Any:
    return eval(code, {**BUILT_IN, **constants, **columns})


class _Step(NamedTuple):
    """``node`` gives a value for each row, from the columns and earlier steps that ``inputs`` names."""

    node: ast.expr
    inputs: list[str]
    lookup: Lookup | None = None


class Replay(ast.NodeTransformer):
    """``fitted`` has the columns in the fitted rows, and ``constants`` the expression's other names."""

    def __init__(self, fitted: Mapping[str, pd.Series], constants: Values, rows: int) -> None:
        self.fitted: dict[str, Any] = dict(fitted)
        self.constants = dict(constants)
        self.rows = rows
        self.comparisons: list[Comparison] = []
        self.written: dict[str, str] = {}  # the code that each step stands for
        self._steps: dict[str, _Step] = {}
        self._learnt: dict[str, ast.expr] = {}

    def learn(self, node: ast.expr) -> ast.expr:
        """``node``, with a name in place of each of its steps and statistics."""
        return self.visit(copy.deepcopy(node))

    def run(self, node: ast.expr, columns: Mapping[str, pd.Series]) -> Any:
        learnt = self.learn(node)
        inputs = self._inputs(learnt)
        value = self._function(learnt)({name: self._value(name, columns) for name in inputs})
        if not inputs and self._is_rows(value):  # as np.arange(len(x)), which goes by a row's position
            raise ReadsOtherRows("depends on other rows")
        return value

    def _value(self, name: str, columns: Mapping[str, pd.Series]) -> Any:
        if name in columns:
            return _with_fitted_levels(columns[name], self.fitted[name])
        node, inputs, lookup = self._steps[name]
        values = {each: self._value(each, columns) for each in inputs}
        compute = self._function(node)
        return compute(values) if lookup is None else lookup.find(compute, values)

    def _function(self, node: ast.expr) -> Callable[[Values], Any]:
        return partial(_evaluate, compiled(node), self.constants)

    def _inputs(self, node: ast.AST) -> list[str]:
        names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
        return [name for name in dict.fromkeys(names) if name in self.fitted]

    def _is_rows(self, value: Any) -> bool:
        return _shape(value)[:1] == (self.rows,)

    def _is_statistic(self, value: Any) -> bool:
        shape = _shape(value)
        return pd.api.types.is_scalar(value) or (bool(shape) and self.rows not in shape)

    def _constant(self, value: Any) -> ast.Name:
        name = f"_heckzoo_kept_{len(self.constants)}_"
        self.constants[name] = value
        return ast.Name(name, ast.Load())

    def visit(self, node: Any) -> Any:
        if not isinstance(node, _COMPUTED):
            return self.generic_visit(node)
        code = ast.unparse(node)
        if code not in self._learnt:
            inner: Any = node if isinstance(node, _NOT_ALWAYS_RUN) else self.generic_visit(node)
            self._learnt[code] = self._named(inner, code) if self._inputs(inner) else inner
        return self._learnt[code]

    def _named(self, node: Any, code: str) -> ast.expr:
        """What is neither a step nor a statistic, such as ``x.str`` or ``x.groupby(g)``, stays as it is."""
        inputs = self._inputs(node)
        fitted = {name: self.fitted[name] for name in inputs}
        function = self._function(node.func)(fitted) if isinstance(node, ast.Call) else None
        is_stateful = getattr(function, "__is_stateful_transform__", False)
        if is_stateful:
            node.keywords.append(ast.keyword("_state", self._constant({})))
        value = self._function(node)(fitted)
        value = getattr(value, "__wrapped__", value) if _shape(value) else value
        if not self._is_rows(value):
            return self._constant(value) if self._is_statistic(value) else node
        if function is BUILT_IN["bs"] and "extrapolation" not in [keyword.arg for keyword in node.keywords]:
            node.keywords.append(ast.keyword("extrapolation", ast.Constant("extend")))  # as in R
        is_row_by_row = is_stateful or self._is_known(function, node) or self._traces(node, inputs)
        name = f"_heckzoo_step_{len(self._steps)}_"
        self._steps[name] = _Step(node, inputs, None if is_row_by_row else Lookup(fitted, value))
        self.fitted[name] = value
        self.written[name] = code
        return ast.Name(name, ast.Load())

    def _is_known(self, function: Any, call: Any) -> bool:
        if function is None or not call.args or not isinstance(call.args[0], ast.Name):
            return False
        if any(map(self._inputs, [*call.args[1:], *call.keywords])):
            return False
        if function is pd.cut:  # unless it finds the bins itself
            bins = [*call.args[1:], *(keyword.value for keyword in call.keywords if keyword.arg == "bins")]
            return not np.isscalar(self._function(bins[0])({}))
        return any(function is known for known in _ROW_BY_ROW)

    def _traces(self, node: ast.expr, inputs: list[str]) -> bool:
        found = trace(self._function(node), inputs)
        self.comparisons += found.comparisons
        return found.is_row_by_row


def _shape(value: Any) -> tuple[int, ...]:
    """Of an array, a table, a list or a dict; of anything else it is empty."""
    if isinstance(value, Mapping) and not all(np.ndim(each) for each in value.values()):
        return (len(value),)
    value = as_rows(value)
    if isinstance(value, list):
        return (len(value),)
    is_array = isinstance(
        value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray
    )
    return value.shape if is_array else ()


def _with_fitted_levels(values: pd.Series, fitted: pd.Series) -> pd.Series:
    """So that ``health > 'fair'`` holds in rows of which none is 'fair'."""
    is_factor = isinstance(fitted.dtype, pd.CategoricalDtype)
    if is_factor and values.dropna().isin(fitted.cat.categories).all():
        return values.astype(object).astype(fitted.dtype)
    return values
