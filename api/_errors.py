"""heckzoo's errors and warnings."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_withheld: ContextVar[dict[str, type[Warning]] | None] = ContextVar("withheld", default=None)


class DataError(ValueError):
    """The data cannot be used as asked. The message names the column and the cause."""


class NotOffered(ValueError):
    """This model or fit has no such result. The message says why."""


class DataWarning(UserWarning):
    """Rows were dropped, or the data suit the model badly."""


class FitWarning(UserWarning):
    """A fit's numbers are doubtful."""


@contextmanager
def withheld() -> Iterator[dict[str, type[Warning]]]:
    """Collect this thread's distinct messages from ``warn``, each with its category, instead of showing them."""
    messages: dict[str, type[Warning]] = {}
    token = _withheld.set(messages)
    try:
        yield messages
    finally:
        _withheld.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in heckzoo the call is."""
    if (messages := _withheld.get()) is not None:
        messages[message] = category
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("heckzoo.", "contextlib", "threadpoolctl")
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_fit(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message, FitWarning)


def unknown_column(name: str, columns: Iterable[Any]) -> DataError:
    known = {str(column).casefold(): column for column in columns}
    close = difflib.get_close_matches(str(name).casefold(), known, n=1)
    message = f"the data have no column {name!r}"
    if close:
        message += f"; did you mean {known[close[0]]!r}?"
        if not str(known[close[0]]).isidentifier():
            message += " In a formula, put it in backticks"
    return DataError(message)


def choose(what: str, value: Any, options: Iterable[str]) -> None:
    """Raise unless ``value`` is among ``options``."""
    options = list(options)
    if value not in options:
        raise ValueError(f"{what} must be one of {', '.join(map(repr, options))}, not {value!r}")


def whole(name: str, value: Any, least: int) -> int:
    """``value`` as an int, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def listed(names: Iterable[Any], most: int = 5) -> str:
    """A few names, quoted, for a message."""
    names = list(names)
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Give the block's warnings at its end, however often it repeats them."""
    with withheld() as messages:
        yield
    for message, category in messages.items():
        warn(message, category)
