"""One equation's formula: its response, its terms and the columns that they read."""

import ast
import copy
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from heckzoo._design import syntax_hints
from heckzoo._design.aliases import Aliases, Span, split
from heckzoo._design.columns import clean
from heckzoo._design.expressions import Expression, Reads, function_name
from heckzoo._design.groups import without_intercepts
from heckzoo._design.idle_terms import idle_terms
from heckzoo._design.powers import with_powers
from heckzoo._design.scope import Scope
from heckzoo._design.tables import column, is_logical
from heckzoo._errors import DataError, unknown_column


class _Side:
    """One side of a formula, as ``code`` with stand-ins for its columns."""

    def __init__(self, text: str, data: pd.DataFrame, scope: Scope, is_python: bool) -> None:
        self.aliases = Aliases(data.columns.unique())
        self._data = data
        self._scope = scope
        spans = self.aliases.hide(text, is_python)
        self.code = "".join(self._with_powers(span, is_python) for span in spans)
        self._outline = "".join(span.text for span in spans if not span.is_python)

    def _with_powers(self, span: Span, is_whole: bool) -> str:
        if not span.is_python:
            return span.text
        if is_whole:
            return with_powers(span.text, self._is_logical)
        inner = with_powers(f"f({span.text[1:-1]})", self._is_logical)[2:-1]
        return span.text[0] + inner + span.text[1:][-1:]

    def _is_logical(self, alias: str) -> bool:
        name = self.aliases.columns.get(alias)
        return name is not None and is_logical(column(self._data, name))

    @contextmanager
    def reading(self, formula: str, known: Iterable[str] = ()) -> Iterator[None]:
        """Turn a failure to read this side into advice, where it holds a spelling of R's or Stata's.

        ``known`` are functions that this side may call, beside the user's.
        """
        try:
            yield
        except (ValueError, FormulaicError, SyntaxError) as error:
            advice = syntax_hints.advice(self.code, self._outline, {*self._scope.names, *known})
            if advice is None and isinstance(error, ValueError):
                raise
            cause = self.aliases.show(advice or str(error).splitlines()[0])
            raise DataError(f"cannot read the formula {formula!r}: {cause}") from None


def response_of(formula: str, data: pd.DataFrame, scope: Scope) -> Expression | None:
    """The left side of a formula: a column, a Python expression, or nothing."""
    left = split(formula, data.columns)[0]
    if not left:
        return None
    if left in data.columns:
        aliases = Aliases([left])
        return Expression(aliases.of[left], aliases, scope)
    if re.fullmatch(r"\w+", left):
        raise unknown_column(left, data.columns)
    if left.startswith("{") and left.endswith("}"):
        left = left[1:-1].strip()
    side = _Side(left, data, scope, is_python=True)
    with side.reading(formula):
        return Expression(side.code, side.aliases, scope, side.aliases.quote_spaced(left))


class Formula:
    """One equation. The left side is a column or a Python expression; the right is formulaic's language.

    ``factors`` are what the linear terms multiply, ``smooths`` has each ``s(...)`` with its argument,
    ``offsets`` each ``offset(...)``, ``groups`` the column of each ``(1 | id)``, and ``idle`` says which parts add no column.
    """

    def __init__(
        self,
        text: str,
        data: pd.DataFrame,
        scope: Scope,
        responses: Iterable[str] = (),
        takes_offsets: bool = False,
        takes_groups: bool = False,
    ) -> None:
        """``responses`` are the columns that a ``.`` on the right leaves out."""
        self.text = text
        self.is_restored = scope.restoring  # from a saved fit, which must open whatever is refused since
        self.left = response_of(text, data, scope)
        self.response = "" if self.left is None else self.left.label
        self.response_reads = Reads.of([] if self.left is None else [self.left])
        side = _Side(split(text, data.columns)[1], data, scope, is_python=False)
        self._aliases = side.aliases
        code, self.groups = without_intercepts(side.code, side.aliases) if takes_groups else (side.code, [])
        left_out = {*responses, *self.groups}
        others = [alias for name, alias in side.aliases.of.items() if name not in left_out]
        context = {"__formulaic_variables_available__": others, "__formulaic_variables_used_lhs__": []}
        with side.reading(text, ["offset"] if takes_offsets else []):
            self._read_terms(code, context, scope, takes_offsets)
        self.linear_reads = Reads.of(self.factors.values())
        self.reads = Reads.of(self.covariates)

    @property
    def covariates(self) -> list[Expression]:
        return [*self.factors.values(), *self.smooths.values(), *self.offsets.values()]

    def tables(
        self, data: pd.DataFrame, rows: Any = slice(None)
    ) -> Iterator[tuple[Expression, pd.DataFrame]]:
        """Each computed covariate, with its columns in these rows as the fit reads them."""
        for expression in (each for each in self.covariates if not each.is_column):
            reads = expression.reads
            if expression in self.factors.values():  # C() in one linear term makes a factor in all
                reads = replace(reads, factors=self.linear_reads.factors)
            yield expression, clean(data.loc[rows, list(reads.columns)], reads)

    def fitted_to(self, rows: pd.DataFrame, response_rows: pd.DataFrame) -> "Formula":
        """A copy for other rows, whose expressions take their statistics from these."""
        kept = {expression: expression.fitted_to(table) for expression, table in self.tables(rows)}
        fitted = copy.copy(self)
        fitted.factors, fitted.smooths, fitted.offsets = (
            {name: kept.get(expression, expression) for name, expression in terms.items()}
            for terms in (self.factors, self.smooths, self.offsets)
        )
        if self.left is not None and not self.left.is_column:
            fitted.left = self.left.fitted_to(clean(response_rows, self.left.reads))
        return fitted

    def _read_terms(self, code: str, context: dict[str, Any], scope: Scope, takes_offsets: bool) -> None:
        parsed = formulaic.Formula.from_spec(code, context=dict(context))
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError(f"the formula {self.text!r} must have one part, without '|'")
        self.smooths: dict[str, Expression] = {}
        self.offsets: dict[str, Expression] = {}
        self.factors: dict[str, Expression] = {}
        linear = []
        for term in parsed:
            if argument := self._argument_of("s", term):
                self.smooths[self._aliases.show(str(term))] = Expression(argument, self._aliases, scope)
                continue
            if takes_offsets and (argument := self._argument_of("offset", term)):
                self.offsets[self._aliases.show(str(term))] = Expression(argument, self._aliases, scope)
                continue
            linear.append(Term(map(_looked_up, term.factors)))
            for factor in _factors(term):
                if factor.eval_method.value == "lookup" and factor.expr not in self._aliases.columns:
                    raise unknown_column(self._aliases.show(factor.expr), self._aliases.of)
                self.factors[factor.expr] = Expression(factor.expr, self._aliases, scope)
        self._terms = formulaic.SimpleFormula(linear)
        self.idle = [self._aliases.show(message) for message in idle_terms(code, context)]

    def _argument_of(self, function: str, term: Any) -> str | None:
        for factor in _factors(term):
            if factor.eval_method.value == "python" and factor.expr.startswith(f"{function}("):
                call: Any = ast.parse(factor.expr, mode="eval").body
                if (
                    len(term.factors) > 1
                    or function_name(call) != function
                    or len(call.args) != 1
                    or call.keywords
                ):
                    raise ValueError(
                        f"in a formula, {function}() takes one variable and stands alone, unlike {self._aliases.show(str(term))!r}"
                    )
                return factor.expr[len(function) + 1 : -1]
        return None

    def _parts(self, term: Any) -> list[Expression]:
        return [self.factors[factor.expr] for factor in _factors(term)]

    def _label(self, term: Any) -> str:
        return ":".join(part.label for part in self._parts(term)) or "Intercept"

    def columns_by_term(self) -> dict[str, set[str]]:
        """The columns that each linear term reads."""
        return {self._label(term): set(Reads.of(self._parts(term)).columns) for term in self._terms}

    def widths(self, table: pd.DataFrame) -> dict[str, int]:
        """About how many columns each term makes."""
        own = {code: factor.width(table) for code, factor in self.factors.items()}
        return {self._label(term): math.prod(own[f.expr] for f in _factors(term)) for term in self._terms}

    def matrix(self, table: pd.DataFrame, spec: Any = None) -> tuple[np.ndarray, Any]:
        """The linear terms' columns, and formulaic's record of how it coded them.

        With ``spec``, an earlier such record, they are coded as they were then.
        """
        values = {code: factor.result(table) for code, factor in self.factors.items()}
        try:
            built = (self._terms if spec is None else spec).get_model_matrix(
                table[[]], context=values, na_action="ignore", output="numpy"
            )
        except (FormulaicError, ValueError, TypeError) as error:
            cause = self._aliases.show(str(error))
            raise DataError(f"cannot compute the terms of {self.text!r}: {cause}") from error
        return np.asarray(built, float), built.model_spec

    def column_names(self, spec: Any) -> list[str]:
        """The names of ``matrix``'s columns. Where two would be the same, those of the data get backticks."""
        labels = {code: factor.label for code, factor in self.factors.items()}
        names = _relabelled(spec.column_names, labels)
        if len(set(names)) == len(names):
            return names
        quoted = {code: f"`{factor.label}`" for code, factor in self.factors.items() if factor.is_column}
        apart = _relabelled(spec.column_names, labels | quoted)
        return [other if names.count(name) > 1 else name for name, other in zip(names, apart, strict=True)]

    def positions(self, spec: Any, name: str) -> list[int]:
        """The columns of ``matrix`` that depend on this column of the data."""
        terms = [term for term in spec.term_indices if name in Reads.of(self._parts(term)).columns]
        return [k for term in terms for k in spec.term_indices[term]]

    def widths_made(self, spec: Any) -> dict[str, int]:
        """How many columns each term made."""
        return {self._label(term): len(spec.term_indices.get(term, ())) for term in self._terms}


def _looked_up(factor: Factor) -> Factor:
    """So that formulaic codes the value that an ``Expression`` gives it, and runs no Python itself."""
    return Factor(factor.expr, eval_method="lookup") if factor.eval_method.value == "python" else factor


def _factors(term: Any) -> list[Any]:
    return [factor for factor in term.factors if factor.eval_method.value != "literal"]


def _relabelled(names: Sequence[str], labels: dict[str, str]) -> list[str]:
    if not labels:
        return list(names)
    pattern = re.compile("|".join(map(re.escape, sorted(labels, key=len, reverse=True))))
    return [pattern.sub(lambda code: labels[code[0]], name) for name in names]
