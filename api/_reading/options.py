"""The options of ``read_table``, checked."""

import codecs
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heckzoo._errors import DataWarning, choose, listed, unknown_column, warn, whole
from heckzoo._reading.spellings import MISSING, spelled, tidy, tidy_name


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the reader."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    labels: bool | None = None
    header: int | None = None
    separator: str | None = None
    text: tuple[str, ...] = ()
    missing: tuple[str, ...] | None = None  # in every column, in place of the usual spellings
    missing_by_column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # beside the usual ones
    _found: set[tuple[str, str]] = field(default_factory=set)  # the (column, spelling) that matched a cell

    def check_columns(self, columns: Sequence[str]) -> None:
        for name in (*self.text, *self.missing_by_column):
            if name not in columns:
                raise unknown_column(name, columns)

    def missing_in(self, name: str) -> tuple[str, ...]:
        """The spellings that the user gave for this column."""
        return self.missing or self.missing_by_column.get(name, ())

    def stated_missing(self, name: str, size: int, matches: Callable[[str], Any]) -> np.ndarray:
        """Which of a column's ``size`` cells the user calls missing. ``matches`` finds those of one spelling."""
        is_missing = np.zeros(size, bool)
        for spelling in self.missing_in(name):
            if (found := np.asarray(matches(spelling), bool)).any():
                self._found.add((name, spelling))
                is_missing |= found
        return is_missing

    def warn_of_idle_spellings(self, source: str) -> None:
        """Call it once the file is read. A usual spelling may be listed just to keep it."""
        anywhere = {spelling for _, spelling in self._found}
        if idle := [
            each for each in self.missing or () if each not in anywhere and each.lower() not in MISSING
        ]:
            warn(f"missing lists {listed(idle)}, which no cell of {source} holds", DataWarning)
        for name, spellings in self.missing_by_column.items():
            if idle := [each for each in spellings if each and (name, each) not in self._found]:
                warn(
                    f"column {name!r} has no cell that holds {listed(idle)}, which missing lists", DataWarning
                )


def _separator(value: Any) -> str:
    if value in ("tab", "\\t"):
        return "\t"
    is_one_character = isinstance(value, str) and len(value) == 1 and value.isascii()
    if not is_one_character or value.isalnum() or value in '"\r\n\0':
        raise ValueError(f"separator must be one punctuation mark, a space or 'tab', not {value!r}")
    return value


def _spellings(option: str, value: Any) -> list[str]:
    """One item or several, each as text."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)
    items = list(value) if is_several else [value]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | numbers.Real):
            raise ValueError(f"{option} must be a string, a number or a list of them, not {value!r}")
    return [spelled(item) for item in items]


def checked(given: dict[str, Any]) -> Options:
    """``given`` holds the options that the user has set."""
    values = dict(given)
    if "encoding" in given:
        try:
            codecs.lookup(given["encoding"])
        except LookupError:
            raise ValueError(f"encoding must be a name such as 'cp1250', not {given['encoding']!r}") from None
    if "decimal" in given:
        choose("decimal", given["decimal"], ".,")
    if given.get("labels") not in (None, True, False):
        raise ValueError(f"labels must be True or False, not {given['labels']!r}")
    if "header" in given:
        values["header"] = whole("header, which counts rows from 1,", given["header"], 1)
    if "separator" in given:
        values["separator"] = _separator(given["separator"])
    if "text" in given:
        values["text"] = tuple(map(tidy_name, _spellings("text", given["text"])))
    if isinstance(given.get("missing"), Mapping):
        values["missing_by_column"] = {
            tidy_name(str(name)): tuple(map(tidy, _spellings(f"missing[{name!r}]", spellings)))
            for name, spellings in values.pop("missing").items()
        }
    elif "missing" in given:
        values["missing"] = tuple(map(tidy, _spellings("missing", given["missing"])))
    return Options(**values)
