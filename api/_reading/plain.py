"""A short cut for long columns of plain numbers, whose distinct cells would be slow to find."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from heckzoo._reading import codes
from heckzoo._reading.cells import Cells, distinct_cells, whole_if_possible
from heckzoo._reading.marks import ColumnMarks
from heckzoo._reading.numerals import Numerals, mask, matches, number_under_each_mark, plain_numerals
from heckzoo._reading.spellings import MISSING

_SAMPLE = 400  # rows


@dataclass(frozen=True)
class PlainNumbers:
    values: np.ndarray
    mark: str
    sample: Cells  # which shows the decimal mark and the spellings of missing as the whole column does


def _may_be_codes(numerals: Numerals) -> bool:
    """Only a number that is long, or has a zero at one end, can merge with another."""
    if (np.abs(numerals.values) >= codes.LONG).any():
        return True
    is_padded = mask(pc.starts_with(numerals.digits, "0")) & (numerals.values >= 1)
    has_zero = is_padded | mask(pc.ends_with(numerals.digits, "0"))
    is_suspect = pd.Series(numerals.values).isin(numerals.values[has_zero]).to_numpy()
    suspects = pc.unique(numerals.digits.filter(is_suspect))
    few = Numerals(suspects.cast(pa.float64()).to_numpy(zero_copy_only=False), suspects)
    merging = codes.spellings_of_one_number(few)
    return codes.are_codes(few, merging) or bool(codes.differing_in_last_zeros(merging))


def _shows_the_mark(sample: Cells, numerals: Numerals, mark: str) -> bool:
    """Whether the later rows say no more about the decimal mark than the first do."""
    marks = ColumnMarks("", sample.texts, number_under_each_mark(sample.texts))
    if marks.proven:
        return True
    if marks.is_unclear.any():
        return bool(matches(numerals.digits.drop_null(), r"^-?[1-9]\d{0,2}\.\d{3}$").all())
    return mark == "." and not pc.any(pc.match_substring_regex(numerals.digits, "[.eE]")).as_py()


def plain_numbers(column: pa.ChunkedArray) -> PlainNumbers | None:
    """None unless the cells are varied, and all plain numbers or missing in a way that the first rows show."""
    if len(column) <= _SAMPLE:
        return None
    sample = distinct_cells(column[:_SAMPLE])
    if len(sample) < _SAMPLE / 2:
        return None
    absent = sample.where(sample.among(MISSING, any_case=True))
    texts = column.combine_chunks()
    if absent:
        texts = pc.if_else(pc.is_in(texts, pa.array(absent, texts.type)), None, texts)
    mark = "," if pc.any(pc.match_substring(sample.texts, ",")).as_py() else "."
    numerals = plain_numerals(texts, mark)
    if numerals is None or np.isnan(numerals.values).sum() > texts.null_count or _may_be_codes(numerals):
        return None
    if not _shows_the_mark(sample, numerals, mark):
        return None
    return PlainNumbers(whole_if_possible(numerals.values), mark, sample)
