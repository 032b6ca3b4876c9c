"""The options of ``read_table``, checked."""

import codecs
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from heckzoo._errors import choose, unknown_column, whole
from heckzoo._reading.spellings import spelled, tidy, tidy_name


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
    missing: tuple[str, ...] | None = None

    def check_text_is_among(self, columns: Sequence[str]) -> None:
        for name in self.text:
            if name not in columns:
                raise unknown_column(name, columns)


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
    if "missing" in given:
        values["missing"] = tuple(map(tidy, _spellings("missing", given["missing"])))
    return Options(**values)
