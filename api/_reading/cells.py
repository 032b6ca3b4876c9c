"""One column's distinct cells. Work on these is quick, since most columns repeat a few values."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from heckzoo._errors import DataWarning, listed, warn
from heckzoo._reading.numerals import EXACT, mask
from heckzoo._reading.spellings import PADDING, YES_NO, tidy


@dataclass(frozen=True)
class Cells:
    texts: pa.Array  # distinct and tidy
    codes: np.ndarray  # each row's position in ``texts``
    stored: dict[int, Any]  # by position, the values that a sheet holds as numbers or dates

    def __len__(self) -> int:
        return len(self.texts)

    def among(self, spellings: Sequence[str], any_case: bool = False) -> np.ndarray:
        texts = pc.ascii_lower(self.texts) if any_case else self.texts
        return mask(pc.is_in(texts, pa.array(spellings, texts.type)))

    def where(self, chosen: np.ndarray) -> list[str]:
        return self.texts.filter(chosen).to_pylist()

    def rows_with(self, chosen: np.ndarray) -> int:
        return int(chosen[self.codes].sum())

    def stored_numbers(self) -> dict[int, float]:
        return {at: float(value) for at, value in self.stored.items() if isinstance(value, numbers.Real)}

    def by_row(self, values: np.ndarray) -> pd.Series:
        """From a value for each distinct cell. pandas picks its usual type for text and dates."""
        return pd.Series(pd.Series(values).array.take(self.codes), copy=False)

    def as_text(self, is_missing: np.ndarray) -> pd.Series:
        return pc.if_else(is_missing, None, self.texts).take(self.codes).to_pandas()

    def as_objects(self, chosen: np.ndarray) -> np.ndarray:
        """The text of the chosen cells, or a sheet's date in its place, and None for the others."""
        values = pc.if_else(chosen, self.texts, None).to_numpy(zero_copy_only=False, writable=True)
        for at, value in self.stored.items():
            if chosen[at] and not isinstance(value, numbers.Real):
                values[at] = value
        return values


def _tidied(texts: pa.Array) -> pa.Array:
    texts = pc.ascii_trim(texts, PADDING)
    is_accented = pc.invert(pc.string_is_ascii(texts))
    if not pc.any(is_accented).as_py():
        return texts
    accented = [tidy(text) for text in texts.filter(is_accented).to_pylist()]
    return pc.replace_with_mask(texts, is_accented, pa.array(accented, texts.type))


def distinct_cells(column: pa.ChunkedArray, stored: np.ndarray | None = None) -> Cells:
    """``stored`` has a sheet's value in each row, or None where that is text."""
    encoded = column.combine_chunks().dictionary_encode()
    codes = encoded.indices.to_numpy()
    texts = _tidied(encoded.dictionary)
    if not texts.equals(encoded.dictionary):
        encoded = texts.dictionary_encode()
        codes = encoded.indices.to_numpy()[codes]
        texts = encoded.dictionary
    if stored is None:
        return Cells(texts, codes, {})
    # The number 1.234 and the text 1.234 are different cells: only the text has a decimal mark to find.
    is_stored = pd.notna(stored)
    codes, keys = pd.factorize(2 * codes.astype(np.int64) + is_stored)
    values = dict(zip(codes[is_stored].tolist(), stored[is_stored], strict=True))
    return Cells(texts.take(keys // 2), codes, values)


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    is_whole = (np.abs(values) < EXACT).all() and (values == np.rint(values)).all()
    return values.astype(np.int64) if is_whole else values


def yes_no(cells: Cells, is_word: np.ndarray) -> np.ndarray | None:
    """1 and 0 for the words, and NaN for other cells, if every word is a yes or a no."""
    if not is_word.any() or cells.texts[int(is_word.argmax())].as_py().lower() not in YES_NO:
        return None
    if not cells.among(list(YES_NO), any_case=True)[is_word].all():
        return None
    values = np.full(len(cells), np.nan)
    values[is_word] = [YES_NO[word.lower()] for word in cells.where(is_word)]
    return values


def warn_of_case(name: str, cells: Cells, is_word: np.ndarray) -> None:
    words = cells.texts.filter(is_word)
    lower = pc.utf8_lower(words)
    if lower.equals(words) or pc.utf8_upper(words).equals(words):
        return
    codes = lower.dictionary_encode().indices.to_numpy()
    twins = pc.unique(words.filter(np.bincount(codes)[codes] > 1)).to_pylist()
    if len({twin.lower() for twin in twins}) < len(twins):
        warn(f"column {name!r} has values that differ only in case: {listed(twins)}", DataWarning)
