"""Which Python a formula from an untrusted file may hold: arithmetic and known transforms."""

import ast
import re

_FUNCTIONS = {
    "C",
    "I",
    "s",
    "log",
    "log2",
    "log10",
    "log1p",
    "exp",
    "sqrt",
    "abs",
    "center",
    "scale",
    "standardize",
    "poly",
    "bs",
    "cr",
    "cc",
    "cs",
    "Treatment",
    "Sum",
}
_NUMPY = {
    "log",
    "log2",
    "log10",
    "log1p",
    "exp",
    "expm1",
    "sqrt",
    "square",
    "abs",
    "sign",
    "sin",
    "cos",
    "tanh",
    "arcsinh",
    "minimum",
    "maximum",
    "clip",
    "where",
    "floor",
    "ceil",
    "round",
    "isnan",
    "isfinite",
    "isin",
}
_METHODS = {
    "isna",
    "notna",
    "isnull",
    "notnull",
    "isin",
    "between",
    "clip",
    "fillna",
    "abs",
    "astype",
    "mean",
    "std",
}
_SYNTAX = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Call,
    ast.keyword, ast.Attribute, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def _is_known(function: ast.expr) -> bool:
    if not isinstance(function, ast.Attribute):
        return isinstance(function, ast.Name) and function.id in _FUNCTIONS
    owner = getattr(function.value, "id", "")
    return function.attr in {
        "np": _NUMPY,
        "numpy": _NUMPY,
        "contr": {"treatment", "sum", "helmert", "poly"},
    }.get(owner, _METHODS)


def check(code: str, tree: ast.Expression) -> None:
    """Raise ``ValueError`` unless running ``code`` can do nothing but compute a column."""
    nodes = list(ast.walk(tree))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    safe = all(isinstance(node, _SYNTAX) for node in nodes) and all(map(_is_known, called))
    safe &= all(
        node in called or (getattr(node.value, "id", "") == "contr" and _is_known(node))
        for node in nodes
        if isinstance(node, ast.Attribute)
    )
    safe &= not any(isinstance(node, ast.Name) and node.id.startswith("__") for node in nodes)
    # formulaic finds backticks by rules of its own, which could hide code inside what we take for a string.
    safe &= not ("`" in code and re.search(r"""['"\\#\n]""", code))
    if not safe:
        raise ValueError(
            f"the file's formula runs {code!r}, which is not a known transform; pass trusted=True if you trust the file"
        )
