"""Finding what a user wrote in a formula that adds no column, such as ``x**2`` outside ``I()``."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode


def idle_terms(code: str, context: dict[str, Any]) -> list[str]:
    """A message for each such part of ``code``, the right side of a formula that formulaic can read."""
    tree = DefaultFormulaParser().get_ast(code, context=context)
    messages = []
    for node in _nodes(tree):
        if node.operator.symbol in ("**", "^", ":", "*", "-") and len(node.args) == 2:
            messages += _of_operator(node, context)
    if messages:  # each of these parts also repeats a term
        return list(dict.fromkeys(messages))
    written = Counter(term for part in _summands(tree) for term in _one_term(part, context))
    return [f"'{term}' stands twice, and adds its column once" for term, n in written.items() if n > 1]


def _nodes(tree: Any) -> Iterator[ASTNode]:
    waiting = [tree]  # not by recursion, since a formula may have a thousand terms
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            yield node
            waiting += node.args


def _summands(tree: Any) -> Iterator[Any]:
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ASTNode) and node.operator.symbol in ("+", "-"):
            waiting += node.args if node.operator.symbol == "+" else list(node.args)[:-1]
        else:
            yield node


def _terms(node: Any, context: dict[str, Any]) -> list[Any]:
    """Without the intercept and other numbers."""
    terms = node.to_terms(context=context)
    return [term for term in terms if any(factor.eval_method.value != "literal" for factor in term.factors)]


def _one_term(node: Any, context: dict[str, Any]) -> list[Any]:
    terms = [] if _has_dot(node) else _terms(node, context)
    return terms if len(terms) == 1 else []


def _has_dot(tree: Any) -> bool:
    return any(node.operator.symbol == "." for node in _nodes(tree))


def _of_operator(node: ASTNode, context: dict[str, Any]) -> list[str]:
    symbol = node.operator.symbol
    first, second = node.args
    left = _terms(first, context)
    right = _terms(second, context)
    if symbol == "-":
        absent = [] if _has_dot(first) else [term for term in right if term not in left]
        return [
            f"'- {term}' removes a term that is not there; for a difference write I(a - {term})"
            for term in absent
        ]
    if symbol in ("**", "^"):
        if len(left) != 1 or str(second) == "1":
            return []
        power = f"I({left[0]}**{second})"
        return [f"'{left[0]}{symbol}{second}' is the same as '{left[0]}', and adds no power; write {power}"]
    if _has_dot(node):
        return []
    on_the_right = {factor for term in right for factor in term.factors}
    shared = dict.fromkeys(factor for term in left for factor in term.factors if factor in on_the_right)
    return [
        f"'{name}{symbol}{name}' is the same as '{name}', and adds no square; write I({name}**2)"
        for name in shared
    ]
