"""Which Python a formula from an untrusted file may hold: arithmetic and known transforms."""

import ast

_FUNCTIONS = {
    "C", "I", "s", "log", "log2", "log10", "log1p", "exp", "exp2", "sqrt", "abs", "center", "scale", "standardize",
    "poly", "bs", "cr", "cc", "cs", "Treatment", "Sum", "Helmert", "Diff", "Poly",
}  # fmt: skip
_NUMPY = {
    "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "square", "power", "abs", "sign", "sin", "cos", "tanh",
    "arcsinh", "minimum", "maximum", "clip", "where", "floor", "ceil", "round", "isnan", "isfinite", "isin", "array",
    "mean", "median", "std", "quantile",
}  # fmt: skip
_CONTRASTS = {"treatment", "SAS", "sum", "helmert", "diff", "poly", "custom"}
_OF_MODULES = {"np": _NUMPY, "numpy": _NUMPY, "pd": {"cut", "qcut", "isna", "notna"}, "contr": _CONTRASTS}
_METHODS = {
    "isna", "notna", "isnull", "notnull", "isin", "between", "clip", "fillna", "abs", "astype", "mean", "std",
    "median", "quantile", "min", "max",
}  # fmt: skip
_CONSTANTS = {"np": {"inf", "nan", "pi"}, "numpy": {"inf", "nan", "pi"}, "contr": _CONTRASTS}
_SYNTAX = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple,
    ast.Dict, ast.Call, ast.keyword, ast.Attribute, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def _owner(node: ast.Attribute) -> str:
    return node.value.id if isinstance(node.value, ast.Name) else ""


def _is_known(function: ast.expr) -> bool:
    if isinstance(function, ast.Attribute):
        return function.attr in _OF_MODULES.get(_owner(function), _METHODS)
    return isinstance(function, ast.Name) and function.id in _FUNCTIONS


def is_safe(code: str) -> bool:
    """Whether running ``code`` can do nothing but compute a column."""
    if "`" in code:  # formulaic finds backticks by rules of its own, so it would run other code than we read
        return False
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for node in nodes:
        if not isinstance(node, _SYNTAX) or (isinstance(node, ast.Name) and node.id.startswith("__")):
            return False
    read = [node for node in nodes if isinstance(node, ast.Attribute) and node not in called]
    return all(map(_is_known, called)) and all(node.attr in _CONSTANTS.get(_owner(node), ()) for node in read)
