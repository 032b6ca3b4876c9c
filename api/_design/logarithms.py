"""Whether a response is a logarithm, which decides what its level and its zero mean."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.expressions import Expression, function_name
from heckzoo._errors import DataWarning, NotOffered, warn

_LOGS = ("log", "log2", "log10")


def _unwrapped(node: Any) -> Any:
    return _unwrapped(node.args[0]) if function_name(node) == "I" else node


def _called(node: Any) -> str:
    """The last part of the name of the function that ``node`` calls."""
    return function_name(node) or getattr(getattr(node, "func", None), "attr", "")


def _is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _reads_data(node: ast.expr, left: Expression) -> bool:
    return any(isinstance(part, ast.Name) and part.id in left.aliases.columns for part in ast.walk(node))


def _is_shifted(node: Any, left: Expression) -> bool:
    """Whether it adds a constant, so that its logarithm is not that of a variable."""
    return _is_sum(node) and not (_reads_data(node.left, left) and _reads_data(node.right, left))


def _is_log_or_column(node: Any, left: Expression) -> bool:
    """Or a sum of those."""
    node = _unwrapped(node)
    if _is_sum(node):
        return _is_log_or_column(node.left, left) and _is_log_or_column(node.right, left)
    if _called(node) == "log" and node.args:
        return not _is_shifted(node.args[0], left)
    return isinstance(node, ast.Name) and _reads_data(node, left)


def _is_log_of_a_column(design: Design, table: pd.DataFrame) -> bool:
    """However it is written."""
    with np.errstate(all="ignore"):
        levels = np.exp(design.response[design.used])
    columns = (table.loc[design.used, name] for name in design.formula.response_reads.columns)
    return any(np.allclose(pd.to_numeric(each, errors="coerce").astype(float), levels) for each in columns)


def check_level(design: Design, table: pd.DataFrame) -> None:
    """Refuse the level of an expression that is no natural logarithm, and warn of a column that cannot be one."""
    left = design.formula.left
    if design.kind != "continuous" or left is None:
        raise NotOffered("level=True is for a continuous outcome that is a natural logarithm")
    if _is_log_of_a_column(design, table):
        return
    if not _is_log_or_column(left.node, left):
        raise NotOffered(
            f"level=True is for a continuous outcome that is a natural logarithm of a variable, and {left.label!r} "
            "is not; transform the draws of simulate() instead"
        )
    values = pd.Series(design.response[design.used])
    is_skewed_amount = values.min() >= 0 and values.std() > 2 and values.skew() > 1
    if _called(_unwrapped(left.node)) != "log" and (
        values.max() > 50 or values.std() > 6 or is_skewed_amount or (values == values.round()).all()
    ):
        warn(
            f"level=True gives exp({left.label}), but {left.label!r} does not look like a logarithm: "
            f"it runs from {values.min():g} to {values.max():g}",
            DataWarning,
        )


def warn_of_zero_for_a_log(design: Design) -> None:
    """Unless it is like log(1 + x), which is 0 where x is."""
    left = design.formula.left
    if left is None:
        return
    node = _unwrapped(left.node)
    if _called(node) in _LOGS and node.args and not _is_shifted(node.args[0], left):
        warn(
            f"'unconditional' counts {left.label!r} as 0 for the unselected, so it depends on the units inside "
            "the logarithm; level=True gives the outcome itself, with 0 for the unselected",
            DataWarning,
        )
