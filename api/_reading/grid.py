"""The cells of a text file or a sheet, before any row is known to be the header."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from heckzoo._reading.cells import Cells, distinct_cells
from heckzoo._reading.spellings import PADDING, spelled, tidy


@dataclass(frozen=True)
class Grid:
    """Every cell as text, by column. A short row is padded with empty cells."""

    source: str
    columns: list[pa.ChunkedArray]
    lines: np.ndarray  # each row's number, as an editor or a spreadsheet shows it
    widths: np.ndarray  # how many cells each row had
    separator: str | None = None  # None in a sheet
    stored: np.ndarray | None = None  # a sheet's numbers and dates, and None for its text
    quotes_words: bool = False  # as R does
    quotes_na: bool = False  # which R does only to the word, not to a missing value

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]} of {self.source}"

    def rows(self, positions: Sequence[int] | np.ndarray) -> list[list[str]]:
        """A few rows, tidied and without their padding. The positions must rise."""
        start = int(positions[0])
        offsets = np.asarray(positions) - start
        columns = [column.slice(start, offsets[-1] + 1).take(offsets).to_pylist() for column in self.columns]
        rows = zip(*columns, strict=True)
        return [list(map(tidy, row[: self.widths[k]])) for k, row in zip(positions, rows, strict=True)]

    def texts(self, column: int, rows: np.ndarray) -> pa.ChunkedArray:
        """The cells of one column in the given rows, which must rise."""
        if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
            return self.columns[column].slice(rows[0], len(rows))
        return self.columns[column].take(rows)

    def cells(self, column: int, rows: np.ndarray) -> Cells:
        stored = None if self.stored is None else self.stored[rows, column]
        return distinct_cells(self.texts(column, rows), stored)

    def is_filled(self, column: int, rows: np.ndarray) -> np.ndarray:
        trimmed = pc.utf8_trim(self.texts(column, rows), PADDING + "\u00a0\u200b\ufeff")
        return pc.binary_length(trimmed).to_numpy() > 0

    def filled_rows(self) -> np.ndarray:
        everything = np.arange(len(self))
        blank = everything
        for column in range(len(self.columns)):
            if len(blank):
                blank = blank[~self.is_filled(column, blank)]
        return np.delete(everything, blank)


def sheet_grid(rows: Sequence[Sequence[Any]], source: str) -> Grid:
    """From a sheet's values, with None for an empty cell."""
    width = max(map(len, rows), default=0)
    stored = np.full((len(rows), width), None, object)
    for k, row in enumerate(rows):
        stored[k, : len(row)] = row
    columns = []
    for cells in stored.T:
        texts = ["" if cell is None else spelled(cell) for cell in cells]
        columns.append(pa.chunked_array([texts], pa.string()))
        cells[[isinstance(cell, str) for cell in cells]] = None
    return Grid(source, columns, np.arange(len(rows)) + 1, np.full(len(rows), width), stored=stored)
