"""Reading ``^`` in a formula's Python as R and Stata do: a power, unless it joins conditions."""

import ast
from collections.abc import Callable

_CONDITIONS = {"isna", "notna", "isnull", "notnull", "isnan", "isfinite", "isin", "between"}


def with_powers(code: str, is_logical: Callable[[str], bool]) -> str:
    """``code`` with ``**`` for each ``^`` between numbers. ``is_logical`` says which names hold booleans.

    It is the text that changes, since Python's ``^`` binds less tightly than ``+``.
    """
    if "^" not in code:
        return code
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError:
        return code  # whoever reads it next reports the error
    raw = code.encode()  # positions in a syntax tree count bytes
    carets = [
        raw.index(b"^", node.left.end_col_offset)
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor) and _is_power(node, is_logical)
    ]
    for position in sorted(carets, reverse=True):
        raw = raw[:position] + b"**" + raw[position + 1 :]
    return raw.decode()


def _is_power(node: ast.BinOp, is_logical: Callable[[str], bool]) -> bool:
    if isinstance(node.left, ast.Call) and isinstance(node.right, ast.Call):
        return False  # nothing shows what they return
    return not (_is_condition(node.left, is_logical) or _is_condition(node.right, is_logical))


def _is_condition(node: ast.expr, is_logical: Callable[[str], bool]) -> bool:
    match node:
        case ast.Compare() | ast.UnaryOp(op=ast.Invert()) | ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            return True
        case ast.BinOp(op=ast.BitXor()):
            return not _is_power(node, is_logical)
        case ast.Call(func=ast.Attribute(attr=method)):
            return method in _CONDITIONS
        case ast.Name(id=name):
            return is_logical(name)
    return False
