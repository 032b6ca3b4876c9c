"""Which row of a grid names the columns."""

import numpy as np

from heckzoo._errors import DataError, DataWarning, warn
from heckzoo._reading.grid import Grid
from heckzoo._reading.numerals import is_number
from heckzoo._reading.options import Options
from heckzoo._reading.spellings import ERRORS, MISSING

_SAMPLE = 200  # rows
_REACH = 30  # rows below a title in which the header is looked for


class _Top:
    """The first rows that are not blank."""

    def __init__(self, grid: Grid, filled: np.ndarray) -> None:
        self.positions = filled[:_SAMPLE]
        self.rows = grid.rows(self.positions)
        self.widths = grid.widths[self.positions]
        cells = np.full((len(self.rows), len(grid.columns)), "", object)
        for k, row in enumerate(self.rows):
            cells[k, : len(row)] = row
        self.cells = cells
        self.is_filled = cells != ""
        self.is_number = np.vectorize(is_number, [bool])(cells)
        is_absent = np.vectorize(lambda cell: cell.lower() in MISSING or cell in ERRORS, [bool])(cells)
        self.is_word = ~is_absent & ~self.is_number

    def spans_the_table(self, k: int) -> bool:
        """Whether most cells below are in columns that this row names. A note at the side counts for little."""
        is_named = self.is_filled[k]
        below = self.is_filled[k + 1 :].sum(axis=0)
        if is_named.sum() < 2 and np.count_nonzero(below) > 2:
            return False
        if self.rows[k][0].startswith("#") and is_named.sum() < np.count_nonzero(below):
            return False
        if not below.any() or self._is_right_above_numbers(k):
            return True
        if below.max() > 2:
            below[below <= max(1, below.max() / 10)] = 0
        first = int(np.argmax(below > 0))
        if not is_named[: first + 1].any():  # the row names have no name
            below[first] = 0
        elif (self.widths[k + 1 :] == self.widths[k] + 1).all():
            below[self.widths[k] :] = 0  # nor even a cell, in R's write.table
        return below[is_named].sum() >= 0.75 * below.sum()

    def _has_only_numbers_below(self, k: int) -> np.ndarray:
        return self.is_number[k + 1 :].any(axis=0) & ~self.is_word[k + 1 :].any(axis=0)

    def _names_numbers(self, k: int) -> bool:
        """Whether the row is all words, with a column of numbers under one, and so cannot be data."""
        return not self.is_number[k].any() and bool((self.is_word[k] & self._has_only_numbers_below(k)).any())

    def _is_right_above_numbers(self, k: int) -> bool:
        return self._names_numbers(k) and (self.is_word[k] & self.is_number[k + 1]).sum() > 1

    def is_above_a_better_row(self, k: int) -> bool:
        """As a comment is, or a title with about as many cells as the table has columns."""
        later = range(k + 1, min(k + _REACH, len(self.rows) - 1))
        j = next((j for j in later if self._names_numbers(j)), None)
        if j is None:
            return False
        has_data_between = self.is_number[k + 1 : j].sum() >= max(j - k - 1, 2)
        if has_data_between or not self.spans_the_table(j):
            return False
        gain = self.is_filled[j].sum() - self.is_filled[k].sum()
        if gain > 0 or self.rows[k][0].startswith("#"):
            return True
        if gain < 0:
            return self.widths[k] != self.widths[j] == self.widths[j + 1]
        is_set_off = self.positions[j] - self.positions[k] > j - k
        return is_set_off or bool(self.is_number[k].any())

    def is_second_header(self, k: int) -> bool:
        """Whether the row has words in most columns that hold only numbers below it."""
        if len(self.rows) < k + 4 or self.is_number[k].any():
            return False
        is_numeric = self._has_only_numbers_below(k)
        return (self.is_word[k] & is_numeric).sum() > max(1, is_numeric.sum() / 2)

    def is_data(self, k: int) -> bool:
        numbers = self.is_number[k].sum()
        if numbers > self.is_filled[k].sum() / 2:
            return True
        recurs = (self.cells[k + 1 :] == self.cells[k]).any(axis=0) & self.is_word[k]
        has_numbers_below = self.is_number[k + 1 :].any(axis=0)
        if not numbers or (has_numbers_below & self.is_word[k]).any():
            return False
        return bool(recurs.any()) or (k > 0 and self.is_filled[k - 1].sum() > 1)


def find_header(grid: Grid, filled: np.ndarray, options: Options) -> int:
    """The position of the row that the user names, or else of the first plausible one among ``filled``."""
    wanted = options.header
    if wanted is not None:
        found = filled[grid.lines[filled] == wanted]
        if not len(found):
            raise DataError(f"header is {wanted}, but that row of {grid.source} is empty; rows count from 1")
        return int(found[0])
    top = _Top(grid, filled)
    candidates = range(max(len(top.rows) - 1, 1))
    k = next((k for k in candidates if top.spans_the_table(k) and not top.is_above_a_better_row(k)), 0)
    if top.is_data(k):
        raise DataError(
            f"{grid.source} has no header: row {grid.lines[filled[k]]} holds numbers where the columns' names should be; set header to the row of names, or separator if the cells are split wrongly"
        )
    if options.missing is None and top.is_second_header(k + 1):
        warn(
            f"{grid.place(filled[k + 1])} has words above columns of numbers; remove it if it gives units, or set header if it holds the names",
            DataWarning,
        )
    return int(filled[k])
