"""One piece of Python in a formula: what it reads, its value, and the rows where it has none."""

import ast
import builtins
import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design import trust
from heckzoo._design.aliases import Aliases
from heckzoo._design.lookup import ReadsOtherRows, as_rows
from heckzoo._design.replay import Replay, compiled
from heckzoo._design.scope import BUILT_IN, Scope
from heckzoo._design.tables import LABELS_ADVICE
from heckzoo._errors import DataError, listed, unknown_column

_SPLINES = ("bs", "cr", "cs", "cc")
_TRANSFORMS = ("C", "I", "center", "scale", "standardize", "poly", "hashed", *_SPLINES)
_TYPES = ("int", "float", "bool", "str")
_WITHHELD = {
    "Q": "quote a column's name with backticks, not with Q()",
    "exp10": "formulaic's exp10(x) gives x**10; write I(10**x)",
}


@dataclass(frozen=True)
class Reads:
    """What some expressions read: columns, which of those ``C()`` makes factors, and the user's names."""

    columns: tuple[str, ...]
    factors: frozenset[str]
    names: Mapping[str, Any]

    @classmethod
    def of(cls, expressions: Iterable["Expression"]) -> "Reads":
        parts = [expression.reads for expression in expressions]
        return cls(
            tuple(dict.fromkeys(name for part in parts for name in part.columns)),
            frozenset(name for part in parts for name in part.factors),
            {name: value for part in parts for name, value in part.names.items()},
        )


class Expression:
    """``code`` holds stand-ins for the columns, and ``label`` is what the user sees of it."""

    def __init__(self, code: str, aliases: Aliases, scope: Scope, label: str | None = None) -> None:
        self.code = code.strip()
        self.aliases = aliases
        self.is_column = self.code in aliases.columns
        self.label = aliases.columns.get(self.code, label or aliases.show(self.code))
        try:
            self.node = ast.parse(self.code, mode="eval").body
        except SyntaxError as error:
            raise ValueError(f"cannot read {self.label!r} in a formula: {error.msg}") from None
        if not (scope.trusted or trust.is_safe(self.code)):
            raise ValueError(
                f"the file's formula runs {self.label!r}, which is not a known transform; "
                "pass trusted=True if you trust the file"
            )
        self.reads = self._find_reads(scope)
        self._replay: Replay | None = None

    def _find_reads(self, scope: Scope) -> Reads:
        columns = self.aliases.columns
        nodes = list(ast.walk(self.node))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        found = []
        names = {}
        for node in (node for node in nodes if isinstance(node, ast.Name)):
            is_called = any(call.func is node for call in calls)
            if node.id in columns:
                found.append(columns[node.id])
            elif node.id in scope.names:
                names[node.id] = scope.names[node.id]
            elif node.id == "pd":
                names[node.id] = pd
            elif is_called:
                _check_function(node.id, scope)
            elif node.id not in (*BUILT_IN, *_TYPES, *self.aliases.strings):
                raise unknown_column(node.id, columns.values())
        coded = [call.args[0] for call in calls if function_name(call) == "C" and call.args]
        factors = [columns[node.id] for node in coded if isinstance(node, ast.Name) and node.id in columns]
        return Reads(tuple(dict.fromkeys(found)), frozenset(factors), names)

    def _columns(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        return {self.aliases.of[name]: table[name] for name in self.reads.columns}

    def _replay_of(self, table: pd.DataFrame) -> Replay:
        return Replay(self._columns(table), {**self.reads.names, **self.aliases.strings}, len(table))

    def fitted_to(self, table: pd.DataFrame) -> "Expression":
        """A copy for other rows, which takes its statistics from ``table`` and keeps that table's text as text."""
        if self.is_column:
            return self
        fitted = copy.copy(self)
        text = {name for name in self.reads.columns if table[name].dtype.kind not in "biuf"}
        fitted.reads = replace(self.reads, factors=self.reads.factors | text)
        fitted._replay = self._replay_of(table)  # noqa: SLF001
        return fitted

    def _run(self, node: ast.expr, table: pd.DataFrame) -> Any:
        columns = self._columns(table)
        try:
            with np.errstate(all="ignore"):
                if self._replay is not None:
                    return self._replay.run(node, columns)
                return eval(
                    compiled(node), {**BUILT_IN, **self.reads.names, **self.aliases.strings, **columns}
                )
        except ReadsOtherRows as error:
            raise DataError(
                f"{self.label!r} {error}, so it cannot be computed anew; make it a column, or write it with "
                "center(), scale() or a statistic such as x.median()"
            ) from None
        except Exception as error:
            raise self._failure(error, table) from error

    def result(self, table: pd.DataFrame) -> Any:
        """As formulaic takes it: one column or several, perhaps with the coding of a factor."""
        return self._run(self.node, table)

    def comparisons(self, table: pd.DataFrame) -> Iterator[tuple[str, pd.Series, list[Any]]]:
        """The name and the values of each column or step that is tested for constants, and those constants."""
        self.result(table)  # which explains any failure
        replay = self._replay_of(table)
        with np.errstate(all="ignore"):
            replay.learn(self.node)
        for step, tested in replay.comparisons:
            if np.ndim(values := as_rows(replay.fitted[step])) == 1:
                name = self.aliases.columns.get(step) or self.aliases.show(replay.written[step])
                yield name, pd.Series(values), tested

    def _failure(self, error: BaseException, table: pd.DataFrame) -> DataError:
        """Why this could not be computed from ``table``."""
        plain = [name for name in self.reads.columns if name not in self.reads.factors]
        factors = [name for name in plain if table[name].dtype.kind not in "biuf"]
        cause = self.aliases.show(str(error))
        if factors and isinstance(error, TypeError | ValueError):
            cause = not_numbers(table[factors[0]])
        elif "^" in self.code:
            cause += "; for a power write **"
        return DataError(f"cannot compute {self.label!r} from {listed(self.reads.columns)}: {cause}")

    def values(self, table: pd.DataFrame) -> pd.Series:
        """By row, from a table that holds the columns in ``reads``."""
        result = self.result(table)
        try:
            return pd.Series(result, index=table.index)
        except (TypeError, ValueError) as error:
            raise DataError(f"{self.label!r} must give one value for each row: {error}") from error

    def undefined(self, table: pd.DataFrame) -> np.ndarray:
        """The rows in which this, or a step towards it that would pass the gap on unseen, is missing."""
        missing = np.zeros(len(table), bool)
        for step in _steps(self.node):
            rows = np.flatnonzero(~missing)
            gaps = np.asarray(pd.isna(as_rows(self._run(step, table.iloc[rows]))))
            if gaps.ndim and len(gaps) == len(rows):
                missing[rows] = gaps.reshape(len(rows), -1).any(1)
        if function_name(self.node) == "C" and (levels := self._argument("levels", None, table)) is not None:
            missing |= ~pd.Series(self._argument("data", 0, table)).isin(levels).to_numpy()
        return missing

    def _argument(self, name: str, position: int | None, table: pd.DataFrame) -> Any:
        """The value of an argument of the outermost call, or None."""
        assert isinstance(self.node, ast.Call)
        given = [keyword.value for keyword in self.node.keywords if keyword.arg == name]
        if position is not None:
            given += self.node.args[position : position + 1]
        return self._run(given[0], table) if given else None

    def categories(self, table: pd.DataFrame) -> pd.Categorical | None:
        """Each row's level, if this is a factor."""
        name = function_name(self.node)
        if name == "C":
            return pd.Categorical(as_rows(self._argument("data", 0, table)))
        if name in _TRANSFORMS and name != "I":
            return None
        values = as_rows(self.result(table))
        is_factor = np.ndim(values) == 1 and pd.Series(values).dtype.kind == "O"
        return pd.Categorical(values) if is_factor else None

    def spline_argument(self, table: pd.DataFrame) -> np.ndarray | None:
        """By row, if this is a spline with ends."""
        is_spline = function_name(self.node) in ("bs", "cr", "cs")
        return np.asarray(self._argument("x", 0, table), float) if is_spline else None

    def width(self, table: pd.DataFrame) -> int:
        """About how many columns this makes, found without making them."""
        name = function_name(self.node)
        if name in (*_SPLINES, "poly", "hashed"):
            knots = self._argument("knots", 2, table) if name in _SPLINES else None
            size = self._argument({"poly": "degree", "hashed": "levels"}.get(name, "df"), 1, table)
            degree = self._argument("degree", 3, table) if name == "bs" else None
            return int(size or (0 if knots is None else len(knots)) + (degree or 3))
        levels = self.categories(table)
        return 1 if levels is None else len(levels.categories) - 1


def function_name(node: ast.expr) -> str:
    """The name of the plain function that ``node`` calls, if it calls one."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def not_numbers(values: pd.Series) -> str:
    """Why a factor cannot stand where numbers must."""
    cause = f"{values.name!r} is a factor with the levels {listed(values.dropna().unique(), 3)}, not a number"
    if isinstance(values.dtype, pd.CategoricalDtype):
        cause += LABELS_ADVICE
    return cause


def _check_function(name: str, scope: Scope) -> None:
    if name in _WITHHELD and not scope.restoring:
        raise ValueError(f"in a formula, {_WITHHELD[name]}")
    if name not in BUILT_IN and not hasattr(builtins, name):
        raise ValueError(f"the formula calls {name!r}, which is not a known function")


def _steps(node: ast.expr) -> Iterator[ast.expr]:
    """The parts of ``node`` that can be missing where no column is, the innermost first.

    A comparison would turn such a value into False, ``C`` into the base level, and ``center`` into a column
    of NaN. Any other function answers for its own arguments, as ``np.where`` does.
    """
    if isinstance(node, ast.Call) and function_name(node) in _TRANSFORMS:
        for argument in node.args[:1]:
            yield from _steps(argument)
        return
    if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.expr):
                yield from _steps(child)
    if not isinstance(node, ast.Name | ast.Constant | ast.Compare | ast.UnaryOp | ast.List | ast.Tuple):
        yield node
