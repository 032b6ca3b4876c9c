"""Parsing one equation's formula, and finding the columns it reads."""

import ast
import builtins
import inspect
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from heckzoo._design import trust as _trust
from heckzoo._errors import unknown_column

FUNCTIONS = {"sqrt": np.sqrt, "log1p": np.log1p}  # beside formulaic's own
_TOKENS = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[~()\[\]{}]""")


class Scope(dict[str, Any]):
    """The names that formulas see beside the columns, and whether they may hold any Python."""

    def __init__(self, names: Mapping[str, Any], trusted: bool = True) -> None:
        super().__init__(names)
        self.trusted = trusted


_imposed: ContextVar[Scope | None] = ContextVar("scope", default=None)


@contextmanager
def using_scope(scope: Scope) -> Iterator[None]:
    """Models built inside see ``scope`` rather than their caller's."""
    token = _imposed.set(scope)
    try:
        yield
    finally:
        _imposed.reset(token)


def callers_scope() -> dict[str, Any]:
    """The functions, modules and constants that the user's code can see. Never arrays: data come from the table."""
    if (imposed := _imposed.get()) is not None:
        return imposed
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("heckzoo."):
        frame = frame.f_back
    visible = {**frame.f_globals, **frame.f_locals} if frame else {}
    return {
        name: value
        for name, value in visible.items()
        if name not in TRANSFORMS
        and name not in FUNCTIONS
        and (callable(value) or isinstance(value, ModuleType | numbers.Number | str))
    }


def split(formula: str) -> tuple[str, str]:
    """The text on each side of the ``~``."""
    if not isinstance(formula, str):
        raise TypeError(f"a formula must be a string such as 'y ~ x + z', not {formula!r}")
    depth, tildes = 0, []
    for token in _TOKENS.finditer(formula):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "~" and depth == 0:
            tildes.append(token.start())
    if len(tildes) != 1 or not formula[tildes[0] + 1 :].strip():
        raise ValueError(f"a formula must have the form 'y ~ x + z', not {formula!r}")
    return formula[: tildes[0]].strip(), formula[tildes[0] + 1 :].strip()


def syntax_tree(code: str) -> ast.Expression:
    """Python's parse of an expression in which backticks quote names."""
    quoted: dict[str, str] = {}

    def stand_in(token: re.Match[str]) -> str:
        if not token[0].startswith("`"):
            return token[0]
        quoted[name := f"_quoted_{len(quoted)}_"] = token[0][1:-1]
        return name

    try:
        tree = ast.parse(_TOKENS.sub(stand_in, code).strip(), mode="eval")
    except SyntaxError as error:
        raise ValueError(f"cannot read {code!r} in a formula: {error.msg}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


@dataclass(frozen=True)
class Reads:
    """What some expressions read: columns, which of those ``C()`` makes factors, and the user's names."""

    columns: tuple[str, ...]
    factors: frozenset[str]
    scope: Mapping[str, Any]


def reads(texts: Iterable[tuple[str, bool]], columns: Iterable[Any], scope: Mapping[str, Any]) -> Reads:
    """``texts`` pairs each text with whether it is Python code, rather than a column's name."""
    available = set(columns)
    found: dict[str, None] = {}
    factors, used = set(), dict(FUNCTIONS)
    for text, is_code in texts:
        if not is_code:
            if text not in available:
                raise unknown_column(text, available)
            found[text] = None
            continue
        tree = syntax_tree(text)
        if isinstance(scope, Scope) and not scope.trusted:
            _trust.check(text, tree)
        nodes = list(ast.walk(tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            if not isinstance(node, ast.Name):
                continue
            called = any(call.func is node for call in calls)
            if node.id in available and not called:
                found[node.id] = None
            elif node.id in scope:
                used[node.id] = scope[node.id]
            elif called and not (node.id in TRANSFORMS or node.id in FUNCTIONS or hasattr(builtins, node.id)):
                raise ValueError(f"the formula calls {node.id!r}, which is not a known function")
            elif not called and node.id not in TRANSFORMS and node.id not in ("int", "float", "bool", "str"):
                raise unknown_column(node.id, available)
        for call in calls:
            name, first = getattr(call.func, "id", None), call.args[0] if call.args else None
            if name == "C" and isinstance(first, ast.Name):
                factors.add(first.id)
            if name == "Q":
                raise ValueError(f"quote a column's name with backticks, not with Q(), in {text!r}")
    return Reads(tuple(found), frozenset(factors), used)


class Formula:
    """One equation. The left side is a column or a Python expression; the right is formulaic's language."""

    def __init__(
        self, text: str, columns: Iterable[Any], scope: Mapping[str, Any], responses: Iterable[str] = ()
    ) -> None:
        """``responses`` are the columns that a ``.`` on the right leaves out."""
        self.text, columns = text, list(columns)
        self.left, right = split(text)
        self.response_is_code, self.response = _left_side(self.left, columns)
        self.response_reads = response_reads(text, columns, scope)
        others = [column for column in columns if isinstance(column, str) and column not in set(responses)]
        try:
            parsed = formulaic.Formula.from_spec(
                _quote_spaced(right, columns), context={"__formulaic_variables_available__": others}
            )
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"cannot read the formula {text!r}: {str(error).splitlines()[0]}") from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError(f"the formula {text!r} must have one part, without '|'")
        self.smooths = dict(filter(None, map(_smooth, parsed)))  # each s(...) as written, and its argument
        self.terms = formulaic.SimpleFormula([term for term in parsed if not _smooth(term)])
        self.smooth_reads = {
            name: reads([(code, True)], columns, scope) for name, code in self.smooths.items()
        }
        self.linear_reads = reads(expressions(self.terms), columns, scope)
        self.reads = reads(
            expressions(self.terms) + [(code, True) for code in self.smooths.values()], columns, scope
        )

    def columns_by_term(self, columns: Iterable[Any]) -> dict[str, set[str]]:
        """The columns that each linear term reads."""
        return {
            str(term): set(reads(expressions([term]), columns, self.reads.scope).columns)
            for term in self.terms
        }


def _quote_spaced(text: str, columns: list[Any]) -> str:
    """Put backticks round column names that are several plain words."""
    spaced = sorted(
        (name for name in columns if isinstance(name, str) and re.fullmatch(r"\w+( \w+)+", name)),
        key=len,
        reverse=True,
    )
    pattern = "|".join([_TOKENS.pattern, *(rf"(?<!\w){name}(?!\w)" for name in spaced)])
    return re.sub(pattern, lambda match: f"`{match[0]}`" if match[0] in spaced else match[0], text)


def _smooth(term: Any) -> tuple[str, str] | None:
    """The name and argument of a term that is ``s(...)``."""
    for text, is_code in expressions([term]):
        if is_code and text.startswith("s("):
            call = syntax_tree(text).body
            if (
                len(term.factors) > 1
                or not isinstance(call, ast.Call)
                or len(call.args) != 1
                or call.keywords
            ):
                raise ValueError(
                    f"in a formula, s() takes one variable and stands alone, unlike {str(term)!r}"
                )
            return text, text[2:-1]
    return None


def expressions(terms: Iterable[Any]) -> list[tuple[str, bool]]:
    factors = [factor for term in terms for factor in term.factors if factor.eval_method.value != "literal"]
    return [(factor.expr, factor.eval_method.value == "python") for factor in factors]


def _left_side(left: str, columns: list[Any]) -> tuple[bool, str]:
    if left in columns or re.fullmatch(r"`[^`]*`|\w*", left):
        return False, left if left in columns else left.strip("`")
    left = _quote_spaced(left, columns)
    return True, left[1:-1] if left.startswith("{") and left.endswith("}") else left


def response_reads(formula: str, columns: Iterable[Any], scope: Mapping[str, Any]) -> Reads:
    """What the left side of a formula reads."""
    is_code, response = _left_side(split(formula)[0], list(columns))
    return reads([(response, is_code)] if response else [], columns, scope)
