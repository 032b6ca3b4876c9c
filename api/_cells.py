"""From a grid of cells, as people type them, to a table of numbers and text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._errors import DataError, DataWarning, listed, warn

MISSING = re.compile(r"|\.[a-z]?|#?n/?a|<na>|nan|null|#null!", re.IGNORECASE)
YES_NO = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "true": 1.0, "false": 0.0}
_NUMBER = r"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+|\d+)(?:[{1}]\d*)?|[{1}]\d+)(?:[eE][+-]?\d+)?"  # noqa: RUF001
_STYLES = {".": _NUMBER.format(",", "."), ",": _NUMBER.format(".", ",")}  # by decimal mark


def tidy_text(text: str) -> str:
    """Without padding or invisible marks, and with accents composed."""
    return unicodedata.normalize(
        "NFC", re.sub("[\u00a0\u202f\u2009]", " ", re.sub("[\ufeff\u200b]", "", text))
    ).strip()


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or any(re.fullmatch(style, cell.strip()) for style in _STYLES.values())


def filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if (cell.strip() if isinstance(cell, str) else not pd.isna(cell))]


def find_header(rows: Sequence[Sequence[Any]], source: str) -> int:
    """The first row that is about as full as any, which passes over titles and notes."""
    sizes = [0 if str(next(iter(row), "")).startswith("# ") else len(filled(row)) for row in rows]
    if not any(sizes):
        raise DataError(f"{source} is empty")
    width = max(sizes)
    at = next(k for k, size in enumerate(sizes) if size >= min(width, max(2, 0.75 * width)))
    if sum(map(_is_number, filled(rows[at]))) > sizes[at] / 2:
        raise DataError(
            f"{source} has no header: row {at + 1} holds numbers where the columns' names should be"
        )
    return at


class Column:
    """A column's distinct cells, read as numbers under each decimal mark."""

    def __init__(self, name: str, cells: pd.Series) -> None:
        self.name, (self.codes, distinct) = name, pd.factorize(cells)
        self.cells = pd.Series(
            [tidy_text(cell) if isinstance(cell, str) else cell for cell in distinct], dtype=object
        )
        self.is_text = np.array([isinstance(cell, str) for cell in self.cells], bool)
        self.text = self.cells.where(self.is_text, "0").astype(str)
        self.cells[self.text.str.fullmatch(MISSING.pattern, case=False).to_numpy(bool)] = None
        bare = self.text.str.replace("\u2212", "-").str.replace(
            r"^(-?)[$€£] ?|^'| ?[$€£]$", r"\1", regex=True
        )
        self.numbers = {}
        for mark, style in _STYLES.items():
            digits = bare.where(bare.str.fullmatch(style) & self.is_text).str.replace(
                rf"[^\d{mark}eE+-]", "", regex=True
            )
            self.numbers[mark] = digits.str.replace(mark, ".").astype(object).astype(float)

    def marks(self) -> set[str]:
        """The decimal marks that some cell alone proves."""
        point, comma = (self.numbers[mark].notna() for mark in ".,")
        return {mark for mark, proven in ((".", point & ~comma), (",", comma & ~point)) if proven.any()}

    def _mark(self, evidence: set[str], assume_point: bool) -> str:
        if len(own := self.marks()) == 2:
            examples = [
                self.text[self.numbers[a].notna() & self.numbers[b].isna()].iloc[0] for a, b in (".,", ",.")
            ]
            raise DataError(f"column {self.name!r} mixes decimal points and commas, as in {listed(examples)}")
        unclear = self.text[(self.numbers["."] - self.numbers[","]).abs() > 0]
        if len(marks := own or evidence) == 1 or not len(unclear):
            return min(marks, default=".")
        if assume_point and not unclear.str.contains(",").any():
            return "."
        raise DataError(
            f"in column {self.name!r}, {unclear.iloc[0]!r} may have a decimal mark or a thousands separator; set decimal to '.' or ','"
        )

    def values(self, decimal: str | None, evidence: set[str], assume_point: bool) -> pd.Series:
        numbers, present = self.numbers[decimal or self._mark(evidence, assume_point)], self.cells.notna()
        cells, words = (
            self.cells.where(numbers.isna(), numbers),
            self.text[present & self.is_text & numbers.isna()],
        )
        if (
            len(words)
            and words.str.lower().isin(list(YES_NO)).all()
            and cells.drop(words.index).dropna().isin((0, 1)).all()
        ):
            cells[words.index] = words.str.lower().map(YES_NO)
        elif (twins := words.drop_duplicates().str.lower().duplicated(keep=False)).any():
            warn(
                f"column {self.name!r} has values that differ only in case: {listed(words[twins.index[twins]])}",
                DataWarning,
            )
        result = pd.Series(np.array([*cells, None], object)[self.codes])
        if all(isinstance(cell, int | float | np.number | np.bool_) for cell in cells[present]):
            result = result.astype(float)
            return (
                result.astype(np.int64) if (result % 1 == 0).all() and result.abs().max() < 2**53 else result
            )
        return result


def column_names(header: Sequence[Any], source: str) -> list[str]:
    names = [
        " ".join(tidy_text(str(cell)).split()) if filled([cell]) else f"column_{k + 1}"
        for k, cell in enumerate(header)
    ]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(f"{source} has more than one column named {listed(repeated)}")
    return names


def to_table(
    header: Sequence[Any], body: pd.DataFrame, source: str, decimal: str | None, assume_point: bool
) -> pd.DataFrame:
    """Blank rows and unnamed empty columns go; so, with a warning, do notes and totals under the table."""
    columns = [Column(name, body.iloc[:, k]) for k, name in enumerate(column_names(header, source))]
    present = np.column_stack([np.append(column.cells.notna(), False)[column.codes] for column in columns])
    rows = np.flatnonzero(present.any(1))
    while len(rows) and len(columns) > 1:
        first = filled(body.iloc[rows[-1]].tolist())[0]
        is_total = re.fullmatch(r"(grand )?(totals?|sum|mean|average):?", str(first).strip(), re.IGNORECASE)
        is_note = (
            present[rows[-1]].sum() == 1
            and present[rows[-1], 0]
            and not _is_number(first)
            and " " in first.strip()
        )
        if not (is_total or is_note):
            break
        warn(f"left out the last row of {source}, which begins {first!r}", DataWarning)
        rows = rows[:-1]
    if not len(rows):
        raise DataError(f"{source} has a header but no rows")
    if len(rows) < present.any(1).sum():
        columns = [Column(column.name, body.iloc[: rows[-1] + 1, k]) for k, column in enumerate(columns)]
    for column in columns:
        column.codes = column.codes[rows]
    evidence = set().union(*(column.marks() for column in columns))
    kept = [column for k, column in enumerate(columns) if filled([header[k]]) or present[rows, k].any()]
    return pd.DataFrame({column.name: column.values(decimal, evidence, assume_point) for column in kept})
