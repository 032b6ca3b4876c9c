"""From cells as people type them to a column of numbers or of text."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from heckzoo._errors import DataWarning, listed, warn
from heckzoo._reading import codes
from heckzoo._reading.cells import Cells, warn_of_case, whole_if_possible, yes_no
from heckzoo._reading.marks import ColumnMarks, FileMarks
from heckzoo._reading.numerals import (
    Numerals,
    clashing_units,
    matches,
    missing_number,
    number_under_each_mark,
    read_numerals,
)
from heckzoo._reading.options import Options
from heckzoo._reading.spellings import ERRORS, MISSING, UNCOMPUTED, WORDS_LIKE_MISSING

_FEW_LEVELS = 30


@dataclass
class Habits:
    """How a file writes its columns of numbers, which settles what one column alone leaves open."""

    marks: FileMarks
    quotes_na: bool
    missing: set[str] = field(default_factory=set)

    def learn(self, column: "Column") -> None:
        if column.is_numeric:
            self.marks.add(column.marks)
            self.missing.update(column.cells.where(column.is_missing & ~column.is_stated))


class Column:
    """Each distinct cell is missing, a number under some decimal mark, or a word."""

    def __init__(self, name: str, cells: Cells, options: Options, in_sheet: bool) -> None:
        self.name = name
        self.cells = cells
        self.options = options
        self.is_stated = options.stated_missing(name, len(cells), lambda spelling: cells.among([spelling]))
        self.is_missing = self.is_stated | cells.among(self._usual_spellings(), any_case=True)
        self.is_error = cells.among([*ERRORS, "#N/A", "#NULL!"] if in_sheet else ERRORS)
        self.is_error &= ~self.is_stated
        self.is_missing |= self.is_error

        is_stored = np.zeros(len(cells), bool)
        is_stored[list(cells.stored)] = True
        self.typed = pc.if_else(self.is_missing | is_stored, None, cells.texts)
        self.numbers = number_under_each_mark(self.typed)
        self.marks = ColumnMarks(name, cells.texts, self.numbers)
        self.stored_numbers = cells.stored_numbers()
        for values in self.numbers.values():
            values[list(self.stored_numbers)] = list(self.stored_numbers.values())
        readings = [self.numbers[mark] for mark in options.decimal or ".,"]
        self.is_word = np.isnan(readings).all(axis=0) & ~self.is_missing

    def _usual_spellings(self) -> tuple[str, ...]:
        return MISSING if self.options.missing is None and self.name not in self.options.text else ("",)

    @property
    def is_numeric(self) -> bool:
        return not self.is_word.any() and self.name not in self.options.text

    @property
    def needs_habits(self) -> bool:
        if not self.is_numeric:
            return True
        return self.marks.may_list_answers or (not self.marks.proven and bool(self.marks.is_unclear.any()))

    def values(self, habits: Habits) -> pd.Series:
        self._warn_of_errors()
        if self.name in self.options.text:
            return self.cells.as_text(self.is_missing)
        values = self._yes_no()
        if values is None and (self.is_numeric or self._is_numbers_with_remarks()):
            values = self._numbers(habits)
        return self._text(habits) if values is None else self.cells.by_row(values)

    def _warn_of_errors(self) -> None:
        if not self.is_error.any():
            return
        is_uncomputed = self.is_error & self.cells.among([UNCOMPUTED])
        if count := self.cells.rows_with(is_uncomputed):
            warn(
                f"column {self.name!r} has a formula with no stored value in {count} of its rows, read as missing; open the file in a spreadsheet and save it",
                DataWarning,
            )
        is_error = self.is_error & ~is_uncomputed
        if count := self.cells.rows_with(is_error):
            warn(
                f"column {self.name!r} has a spreadsheet error ({listed(self.cells.where(is_error))}) in {count} of its rows, read as missing; correct those cells, or list the error in missing",
                DataWarning,
            )

    def _yes_no(self) -> np.ndarray | None:
        answers = yes_no(self.cells, self.is_word)
        if answers is None:
            return None
        values = np.where(self.is_word, answers, self.numbers["."])
        return whole_if_possible(values) if np.isin(values[~self.is_missing], (0, 1)).all() else None

    def _is_numbers_with_remarks(self) -> bool:
        """As wages are with 'refused' among them, and codes such as 389 and V30 are not."""
        is_number = ~self.is_word & ~self.is_missing
        if not is_number.any() or len(self.marks.proven) == 2:
            return False
        has_more_values = is_number.sum() > self.is_word.sum()
        if not has_more_values and self.cells.rows_with(is_number) < self.cells.rows_with(self.is_word):
            return False
        words = self.typed.filter(self.is_word)
        if matches(words, r"^[\d.,; ]*\d[\d.,; ]*$").any():
            return False
        # A model reads plain numbers from text by itself, but not those that need a mark or lose a sign.
        is_plain = matches(self.typed.filter(is_number).drop_null(), r"^-?\d*\.?\d*$").all()
        return not (is_plain and matches(words, r"\d").any())

    def _mark(self, habits: Habits) -> str | None:
        """None if the commas are not part of numbers."""
        if self.options.decimal:
            return self.options.decimal
        own = self.marks.own_mark()
        if self.marks.may_list_answers and "," not in habits.marks.in_decimals:
            if "." in habits.marks.proven:
                return None
            if habits.marks.separator == ",":
                warn(
                    f"in column {self.name!r}, {self.marks.proofs(',')[0]!r} was read with a decimal comma; set decimal to ',' to confirm that, or name the column in text",
                    DataWarning,
                )
        return own or habits.marks.mark_for(self.marks)

    def _numerals(self, mark: str) -> Numerals:
        digits = read_numerals(self.typed, mark).digits
        if self.stored_numbers:
            is_stored = np.isin(np.arange(len(self.cells)), list(self.stored_numbers))
            digits = pc.if_else(is_stored & matches(self.cells.texts, r"\d"), self.cells.texts, digits)
        is_missing = self.options.stated_missing(
            self.name, len(self.cells), lambda spelling: self.numbers[mark] == missing_number(spelling, mark)
        )
        return Numerals(np.where(is_missing, np.nan, self.numbers[mark]), digits)

    def _holds_long_ids(self, numerals: Numerals) -> bool:
        """A sheet's floats are quantities, however large."""
        is_typed = self.typed.null_count < len(self.typed)
        is_rounded = any(self.cells.stored[at] != value for at, value in self.stored_numbers.items())
        return (is_typed or is_rounded) and codes.has_long_ids(numerals)

    def _holds_codes(self, numerals: Numerals, mark: str) -> bool:
        merging = codes.spellings_of_one_number(numerals)
        if codes.are_codes(numerals, merging):
            return True
        if twins := codes.differing_in_last_zeros(merging):
            is_plain = not matches(self.typed, r"[^\d.]")[numerals.is_number].any()
            if mark == "." and is_plain and numerals.is_number.sum() <= _FEW_LEVELS:
                return True
            warn(
                f"in column {self.name!r}, {listed(twins)} were read as one number; if they are different codes, name the column in text",
                DataWarning,
            )
        return False

    def _numbers(self, habits: Habits) -> np.ndarray | None:
        """None if the column must stay text for its cells to keep their meaning."""
        mark = self._mark(habits)
        if mark is None:
            return None
        numerals = self._numerals(mark)
        if examples := clashing_units(self.typed, numerals):
            warn(f"column {self.name!r} stays text, since it mixes units: {listed(examples)}", DataWarning)
            return None
        if self._holds_long_ids(numerals) or self._holds_codes(numerals, mark):
            return None
        if self.is_numeric:
            return whole_if_possible(numerals.values)
        warn_of_case(self.name, self.cells, self.is_word)
        return np.where(numerals.is_number, numerals.values, self.cells.as_objects(self.is_word))

    def _text(self, habits: Habits) -> pd.Series:
        is_missing = self.is_missing
        if self.options.missing is None and self.is_word.any():
            is_missing = self.is_stated | (is_missing & ~self.cells.among(WORDS_LIKE_MISSING))
            self._warn_of_lost_levels(is_missing & ~self.is_stated, habits)
        warn_of_case(self.name, self.cells, self.is_word)
        has_dates = len(self.cells.stored) > len(self.stored_numbers)
        if has_dates:
            return self.cells.by_row(self.cells.as_objects(~is_missing))
        return self.cells.as_text(is_missing)

    def _warn_of_lost_levels(self, is_missing: np.ndarray, habits: Habits) -> None:
        """NA is also North America and Namibia."""
        spellings = list(filter(str.isalpha, self.cells.where(is_missing)))
        if not spellings or not matches(self.typed.filter(self.is_word), r"^\pL").any():
            return
        for spelling in spellings:
            is_unusual = bool(habits.missing) and spelling not in habits.missing
            is_quoted = spelling == "NA" and habits.quotes_na
            fits_in = spelling == "NA" and all(
                re.fullmatch("[A-Z]{2,4}", word) for word in self.cells.where(self.is_word)
            )
            if is_unusual or is_quoted or fits_in:
                count = self.cells.rows_with(self.cells.among([spelling]))
                warn(
                    f"column {self.name!r} has {spelling!r} in {count} of its rows, read as missing; if it is a level, name the column in text, or set missing",
                    DataWarning,
                )
