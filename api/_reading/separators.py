"""Which character separates the cells of a text file."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from heckzoo._reading.numerals import is_number

_SAMPLE_ROWS = 100
_SAMPLE_BYTES = 1 << 20


def first_rows(data: bytes, separator: str, padded: bool = True) -> list[list[str]]:
    """A sample, without blank rows and those whose quotes do not suit this separator."""
    text = data[:_SAMPLE_BYTES].decode(errors="ignore").lstrip("\n")
    text = text[: text.rfind("\n") + 1] or text
    if padded:
        text = re.sub(r'" +(?=[\t;,|\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=padded, strict=True)
    rows = []
    for _ in range(_SAMPLE_ROWS):
        try:
            row = next(reader, [])
        except csv.Error:
            continue
        if "".join(row).strip():
            rows.append(row)
    return rows


class Agreement(NamedTuple):
    """How many rows have the commonest number of cells, and that number."""

    rows: int
    width: int


def agreement(rows: list[list[str]]) -> Agreement:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max((Agreement(count, width) for width, count in widths.items()), default=Agreement(0, 0))


def _support(rows: list[list[str]]) -> Agreement:
    """As ``agreement``, but a header may lack the cell above R's row names."""
    count, width = agreement(rows)
    if width > 2 and len(rows[0]) == width - 1:
        count += 1
    return Agreement(count, width)


def _rank(rows: list[list[str]]) -> tuple[int, float, int]:
    """Where two separators suit as many rows, the right one leaves numbers whole."""
    support = _support(rows)
    cells = [cell.strip() for row in rows[-3:] if len(row) > 1 for cell in row]
    return support.rows, sum(map(is_number, cells)) / max(len(cells), 1), support.width


def _begins_with_names(rows: list[list[str]]) -> bool:
    width = agreement(rows).width
    first = next((row for row in rows if len(row) == width), None)
    return first is not None and not any(re.match(r'\s*[-\d]|.*"', cell) for cell in first)


def find_separator(data: bytes) -> str:
    """The one that cuts most rows into the same number of cells. Spaces come last, since text holds them."""
    samples = {separator: first_rows(data, separator) for separator in "\t;,|"}
    best = max(samples, key=lambda separator: _rank(samples[separator]))
    rows = _support(samples[best]).rows
    spaced = max((first_rows(data, " ", padded) for padded in (True, False)), key=_support)
    if _support(spaced).rows <= max(rows, 1):
        return best
    if rows > 1:
        suits_most_rows = rows > len(samples[best]) / 2
        return best if suits_most_rows and _begins_with_names(samples[best]) else " "
    is_one_column_of_phrases = len(spaced[0]) == 1 and not any(map(is_number, spaced[-1]))
    return best if is_one_column_of_phrases and not data.startswith(b'"') else " "


def without_alignment(data: bytes) -> bytes:
    """One space between cells, in a file whose columns are lined up by several."""
    rows = first_rows(data, " ", padded=False)
    if len({len(row) for row in rows}) == 1 and all(rows[0][1:]):
        return data  # two spaces in a row hold an empty cell

    def single(match: re.Match[bytes]) -> bytes:
        return b" " if match["gap"] else match["quoted"] or b""

    quoted = rb'(?P<quoted>(?<!\S)"(?:[^"]|"")*"(?!\S))'
    return re.sub(quoted + rb"|^[ \t]+|[ \t]+$|(?P<gap>[ \t]{2,}|\t)", single, data, flags=re.MULTILINE)
