"""Making sure that no quote swallows rows, which a CSV parser would let it do."""

import re

import pyarrow.compute as pc

from heckzoo._errors import DataError, DataWarning, warn
from heckzoo._reading.decoding import as_one_cell

# Prose on two lines may hold as many separators as a narrow table's row does, but seldom this many.
_TOO_MANY_FOR_CHANCE = 3


def _code(separator: str) -> str:
    return rf"\x{ord(separator):02x}"


def _padding(separator: str) -> str:
    return "" if separator == " " else " *"


def _is_regular(data: bytes, separator: str) -> bool:
    """Whether every cell that begins with a quote ends with one, on the same line."""
    ends = rf"{_code(separator)}\n"
    unquoted = rf'{_padding(separator)}(?:[^ "{ends}][^{ends}]*)?'
    pattern = rf'\A(?:(?:"(?:[^"\n]|"")*"|{unquoted})[{ends}])*\z'
    return pc.match_substring_regex(as_one_cell(data), pattern)[0].as_py()


class _Mender:
    """Rewrites each cell that begins with a quote as the parser needs it."""

    def __init__(self, data: bytes, separator: str, width: int, source: str) -> None:
        self.data = data
        self.separator = separator
        self.width = width
        self.source = source

    def mended(self) -> bytes:
        ends = rf"{_code(self.separator)}\n"
        quoted = r'"(?P<inside>[^"]*(?:""[^"]*)*)(?P<closed>"?)'
        pattern = rf"(?<![^{ends}]){_padding(self.separator)}{quoted}(?P<after>[^{ends}]*)"
        return re.sub(pattern.encode(), self._cell, self.data)

    def _place(self, cell: re.Match[bytes]) -> str:
        line = self.data.count(b"\n", 0, cell.start()) + 1
        return f"line {line} of {self.source}"

    def _holds_rows(self, cell: re.Match[bytes]) -> bool:
        """Whether most lines that the cell touches would be full rows without its quotes."""
        start = self.data.rfind(b"\n", 0, cell.start()) + 1
        lines = self.data[start : self.data.find(b"\n", cell.end())].split(b"\n")
        counts = [line.count(self.separator.encode()) for line in lines if line.strip()]
        return self.width > 1 and counts.count(self.width - 1) > max(1, 0.75 * len(counts))

    def _cell(self, cell: re.Match[bytes]) -> bytes:
        inside = cell["inside"]
        separators = inside.count(self.separator.encode())
        goes_on = bool(cell["after"].strip())
        if not cell["closed"] or (goes_on and (separators or b"\n" in inside)):
            raise DataError(
                f"{self._place(cell)} opens a quote that its cell does not close; remove the quote, or close it"
            )
        if goes_on:  # as in: "Big" Joe
            return b'"' + cell[0].replace(b'"', b'""') + b'"'
        if b"\n" in inside and self._holds_rows(cell):
            message = f"{self._place(cell)} opens a quote that takes the rows below it into one cell"
            if separators >= _TOO_MANY_FOR_CHANCE and self.separator != " ":
                raise DataError(f"{message}; remove the quote, or close it")
            warn(f"{message}; remove the quote unless that cell has several lines", DataWarning)
        return b'"' + inside + b'"'


def with_regular_quotes(data: bytes, separator: str, width: int, source: str) -> bytes:
    """The same cells, quoted as the CSV standard has it. ``width`` is the usual number of cells in a row."""
    if b'"' not in data or _is_regular(data, separator):
        return data
    escaped_inside_a_cell = rf'\\"[^{_code(separator)}\n]'.encode()
    if re.search(escaped_inside_a_cell, data) and not re.search(rb'[^\\"\s,;|]""[^"]', data):
        data = data.replace(b'\\"', b'""')  # R's write.table escapes a quote with a backslash
    return _Mender(data, separator, width, source).mended()
