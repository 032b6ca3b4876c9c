"""Totals and notes under a table."""

import re

import numpy as np

from heckzoo._errors import DataWarning, warn
from heckzoo._reading.grid import Grid
from heckzoo._reading.numerals import is_number, number_under_each_mark
from heckzoo._reading.spellings import MISSING

_SUM = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_MEAN = re.compile(r"(mean|average):?", re.IGNORECASE)
_NOTE = re.compile(r"(sources?|notes?)\s*:|[*#©]+ |```", re.IGNORECASE)
_LONGEST = 30  # rows of a footer


class _LastRow:
    """The last of ``rows``. Its label is its first filled cell."""

    def __init__(self, grid: Grid, rows: np.ndarray, width: int) -> None:
        self.grid = grid
        self.rows = rows
        self.cells = grid.rows(rows[-1:])[0]
        self.filled = [k for k, cell in enumerate(self.cells) if cell]
        self.label = self.cells[self.filled[0]] if self.filled else ""
        self.is_short = len(self.cells) < width

    def _compare_label(self) -> tuple[bool, bool]:
        """Whether the label is new to its column, and whether that column holds numbers."""
        cells = self.grid.cells(self.filled[0], self.rows)
        is_new = cells.rows_with(cells.among([self.label])) == 1
        values = number_under_each_mark(cells.texts)
        is_numeric = ~np.isnan(values["."]) | ~np.isnan(values[","])
        return is_new, cells.rows_with(is_numeric) > cells.rows_with(~cells.among(MISSING, any_case=True)) / 2

    def _is_set_off(self) -> bool:
        """Whether a blank row is above it, and the table has few others."""
        gaps = np.diff(self.rows) > 1
        return bool(gaps[-1] and gaps.sum() <= 2)

    def _summarises(self, column: int) -> bool | None:
        """Whether its cell is the sum or the mean of those above. None where that would prove nothing."""
        cells = self.grid.cells(column, self.rows)
        verdicts = []
        for values in number_under_each_mark(cells.texts).values():
            last = values[cells.codes[-1]]
            above = values[cells.codes[:-1]]
            above = above[np.isfinite(above)]
            if np.isfinite(last) and len(np.unique(above)) > 1:
                decimals = re.search(r"[.,](\d+)", self.cells[column])
                rounding = 0.5 * 10.0 ** -len(decimals[1] if decimals else "")
                expected = above.sum() if _SUM.fullmatch(self.label) else above.mean()
                verdicts.append(abs(last - expected) <= rounding + 1e-4 * abs(expected))
        return any(verdicts) if verdicts else None

    def _adds_up(self) -> bool:
        verdicts = [self._summarises(column) for column in self.filled[1:]]
        if _SUM.fullmatch(self.label):
            return True in verdicts
        return verdicts.count(True) > verdicts.count(False)

    def _lacks_what_others_have(self) -> bool:
        empty = [k for k in range(len(self.grid.columns)) if k not in self.filled]
        return any(self.grid.is_filled(k, self.rows[:-1]).all() for k in empty)

    def is_total(self) -> bool:
        if not (_SUM.fullmatch(self.label) or _MEAN.fullmatch(self.label)):
            return False
        is_new, is_among_numbers = self._compare_label()
        if not is_new:
            return False
        if is_among_numbers or self._is_set_off() or self._adds_up():
            return True
        if _SUM.fullmatch(self.label):
            if self._lacks_what_others_have():
                return True
            warn(
                f"kept {self.grid.place(self.rows[-1])}, which begins {self.label!r} but is not the sum of the rows above; remove it if it is no observation",
                DataWarning,
            )
        return False

    def is_note(self) -> bool:
        if _NOTE.match(self.label) and self.is_short:
            return True
        if self.filled != [0] or " " not in self.label or is_number(self.label):
            return False
        is_new, is_among_numbers = self._compare_label()
        reads_as_a_sentence = (
            ":" in self.label or len(self.label.split()) > 3 or bool(_NOTE.match(self.label))
        )
        return is_new and (is_among_numbers or reads_as_a_sentence or self.is_short or self._is_set_off())


def without_footer(grid: Grid, rows: np.ndarray, width: int, as_text: list[int]) -> np.ndarray:
    """``rows`` up to the last observation. A label in one of the columns ``as_text`` is never a total's."""
    for _ in range(_LONGEST):
        if len(rows) < 2 or width < 2:
            break
        last = _LastRow(grid, rows, width)
        if not last.filled or not (last.is_note() or (last.filled[0] not in as_text and last.is_total())):
            break
        warn(f"left out the last row of {grid.source}, which begins {last.label!r}", DataWarning)
        rows = rows[:-1]
    return rows
