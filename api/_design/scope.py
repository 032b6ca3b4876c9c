"""The names that a formula sees beside the table's columns."""

import inspect
import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

BUILT_IN: dict[str, Any] = {**TRANSFORMS, "sqrt": np.sqrt, "log1p": np.log1p}


@dataclass(frozen=True)
class Scope:
    """The user's functions, modules and constants. Never arrays: data come from the table."""

    names: Mapping[str, Any]
    trusted: bool = True  # whether formulas may hold any Python
    restoring: bool = False  # whether the rows come from a saved fit, and so must all be kept


_imposed: ContextVar[Scope | None] = ContextVar("scope", default=None)


@contextmanager
def using_scope(scope: Scope) -> Iterator[None]:
    """Models built inside see ``scope`` rather than their caller's."""
    token = _imposed.set(scope)
    try:
        yield
    finally:
        _imposed.reset(token)


def callers_scope() -> Scope:
    """What the user's code can see where it called heckzoo."""
    if (imposed := _imposed.get()) is not None:
        return imposed
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("heckzoo."):
        frame = frame.f_back
    visible = {**frame.f_globals, **frame.f_locals} if frame else {}
    return Scope({name: value for name, value in visible.items() if name not in BUILT_IN and _serves(value)})


def _serves(value: Any) -> bool:
    return callable(value) or isinstance(value, ModuleType | numbers.Number | str)
