"""Which of the point and the comma is a column's decimal mark."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._reading.numerals import OTHER_MARK, mask, matches

_MOST_ANSWERS = 20  # to a question that allows several
_SAMPLE = 500


def _lists_answers(cell: str) -> bool:
    pair = re.fullmatch(r"([1-9]\d?),([1-9]\d?)", cell)
    return pair is not None and int(pair[1]) < int(pair[2]) <= _MOST_ANSWERS


class ColumnMarks:
    """What a column's own cells say. ``values`` has their numbers under each mark."""

    def __init__(self, name: str, texts: pa.Array, values: dict[str, np.ndarray]) -> None:
        self.name = name
        self.texts = texts
        is_number = {mark: ~np.isnan(values[mark]) for mark in OTHER_MARK}
        self.proves = {mark: is_number[mark] & ~is_number[other] for mark, other in OTHER_MARK.items()}
        self.proven = {mark for mark, proof in self.proves.items() if proof.any()}
        self.is_unclear = is_number["."] & is_number[","] & (values["."] != values[","])

    def _first(self, chosen: np.ndarray) -> str:
        return self.texts[int(chosen.argmax())].as_py()

    def proofs(self, mark: str) -> list[str]:
        return self.texts.take(np.flatnonzero(self.proves[mark])[:_SAMPLE]).to_pylist()

    @property
    def unclear_cell(self) -> str:
        return self._first(self.is_unclear)

    @property
    def may_list_answers(self) -> bool:
        """Whether every comma may be one as in 1,3: the first and the third answer. Halves are numbers."""
        cells = self.proofs(",")
        are_halves = all(cell.endswith(",5") for cell in cells)
        return self.proven == {","} and not are_halves and all(map(_lists_answers, cells))

    def unclear(self) -> DataError:
        return DataError(
            f"in column {self.name!r}, {self.unclear_cell!r} may have a decimal mark or a thousands separator; set decimal to '.' or ','"
        )

    def own_mark(self) -> str | None:
        """None if the column alone cannot tell."""
        if len(self.proven) == 2:
            examples = [self._first(self.proves[mark]) for mark in ".,"]
            raise DataError(
                f"column {self.name!r} mixes decimal points and commas, as in {listed(examples)}; correct it, or name it in text"
            )
        if not self.proven:
            return None if self.is_unclear.any() else "."
        (mark,) = self.proven
        if self.is_unclear.any():
            has_other = mask(pc.match_substring(self.texts, OTHER_MARK[mark]))
            scaled = (self.is_unclear & has_other).sum()
            shows_grouping = (self.proves[mark] & has_other).any()
            if scaled > self.proves[mark].sum() and not shows_grouping:
                self.is_unclear &= has_other
                raise self.unclear()  # one mistyped cell must not multiply the rest by 1,000
        return mark


@dataclass
class FileMarks:
    """What the columns of numbers say together. Columns with words in them are no evidence."""

    separator: str | None
    proven: set[str] = field(default_factory=set)
    in_decimals: set[str] = field(default_factory=set)  # seen as a decimal mark, in an unmistakable number

    def add(self, column: ColumnMarks) -> None:
        self.proven |= column.proven
        if not column.may_list_answers:
            self.in_decimals |= {mark for mark in column.proven if mark in "".join(column.proofs(mark))}

    @property
    def assumes_point(self) -> bool:
        return self.separator != ";" and self.proven != {","}

    def mark_for(self, column: ColumnMarks) -> str:
        """For a column whose cells are like 1.234 or like 1,234."""
        is_pointed = matches(column.texts.filter(column.is_unclear), r"\.")
        if is_pointed.any() and not is_pointed.all():
            raise column.unclear()
        seen = "." if is_pointed.all() else ","
        if seen == "." and self.assumes_point:
            return "."
        if len(self.proven) != 1:
            raise column.unclear()
        (mark,) = self.proven
        if mark == "," and mark not in self.in_decimals:
            raise column.unclear()
        if mark == seen:
            return mark
        if mark == self.separator:
            raise column.unclear()
        usual = {",": ".", None: ".", ";": ","}.get(self.separator)
        if mark != usual:
            warn(
                f"in column {column.name!r}, {column.unclear_cell!r} was read with a thousands separator, since other columns have the decimal mark {mark!r}; set decimal to confirm or change that",
                DataWarning,
            )
        return mark
