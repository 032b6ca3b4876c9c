"""Reading text as numbers under a given decimal mark."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

EXACT = 2**53  # a float holds every whole number below this
OTHER_MARK = {".": ",", ",": "."}
_CURRENCY = "[$€£¥₹]"
_GROUPING = " '\u2019"
_PROBE = 50  # cells that are tried first, since Arrow is slow to refuse a whole column of words


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{OTHER_MARK[mark]}{_GROUPING}]\d{{3}})+"
    unsigned = rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    sign = "[+-]?"
    exponent = rf"(?:[eE]{sign}\d+)?"
    forms = (
        rf"'?{sign}{unsigned}(?:{exponent}| ?%| ?{_CURRENCY})",
        rf"(?:{sign}{_CURRENCY} ?|{_CURRENCY} ?{sign}){unsigned}",
        rf"(?:{_CURRENCY} ?\(|\({_CURRENCY}?){unsigned}%?\)",  # an accountant's negative
        rf"{sign}(?i:inf|infinity)",
    )
    return f"^(?:{'|'.join(forms)})$"


_PATTERNS = {mark: _pattern(mark) for mark in OTHER_MARK}
_EITHER = re.compile("|".join(_PATTERNS.values()))


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return _EITHER.match(cell) is not None


def mask(booleans: pa.Array) -> np.ndarray:
    return booleans.fill_null(False).to_numpy(zero_copy_only=False, writable=True)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(texts, pattern))


@dataclass(frozen=True)
class Numerals:
    values: np.ndarray  # NaN for a cell that is no number
    digits: pa.Array  # each number as a program writes it, without grouping, currency or a decimal comma

    @property
    def is_number(self) -> np.ndarray:
        return ~np.isnan(self.values)


def _floats(digits: pa.Array) -> np.ndarray:
    return digits.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def plain_numerals(texts: pa.Array, mark: str) -> Numerals | None:
    """The quick way, for cells that are all as a program writes numbers."""
    if mark == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    try:
        _floats(texts[:_PROBE])
        return Numerals(_floats(texts), texts)
    except pa.ArrowInvalid:
        return None


def _with_ascii_signs(texts: pa.Array) -> pa.Array:
    """Full-width digits and the typographer's minus become the usual ones."""
    if pc.all(pc.string_is_ascii(texts)).as_py():
        return texts
    is_wide = pa.array(matches(texts, "[\uff05-\uff19]"))
    narrow = [unicodedata.normalize("NFKC", text) for text in texts.filter(is_wide).to_pylist()]
    texts = pc.replace_with_mask(texts, is_wide, pa.array(narrow, texts.type))
    return pc.replace_substring(texts, "\u2212", "-")


def _as_typed(texts: pa.Array, mark: str) -> Numerals:
    """The general way, for grouped digits, currencies, percentages and an accountant's brackets."""
    texts = _with_ascii_signs(texts)
    is_valid = matches(texts, _PATTERNS[mark])
    if matches(texts.filter(is_valid), r"^\(\d+\)$").all():
        is_valid[:] = False  # these are numbered items
    digits = pc.if_else(is_valid, texts, None)
    if is_valid.any():
        digits = pc.replace_substring_regex(digits, rf"[^\w{mark}(%+-]", "")
        for typed, plain in ((mark, "."), ("(", "-"), ("%", "e-2")):
            digits = pc.replace_substring(digits, typed, plain)
    return Numerals(_floats(digits), digits)


def read_numerals(texts: pa.Array, mark: str) -> Numerals:
    """Null cells are no numbers."""
    return plain_numerals(texts, mark) or _as_typed(texts, mark)


def number_under_each_mark(texts: pa.Array) -> dict[str, np.ndarray]:
    """The values of the cells by decimal mark, with NaN where a cell is no number under that mark."""
    if not matches(texts, "^[^A-HJ-Za-hj-z]").any():  # no number begins with a letter, except infinity
        return {mark: np.full(len(texts), np.nan) for mark in OTHER_MARK}
    for mark, other in OTHER_MARK.items():
        if plain := plain_numerals(texts, mark):
            at = pc.find_substring(texts, mark).fill_null(-1).to_numpy()
            decimals = pc.binary_length(texts).fill_null(0).to_numpy() - at - 1
            otherwise = np.where(at < 0, plain.values, np.nan)
            may_be_grouped = (at > 0) & (decimals == 3) & (np.abs(plain.values) >= 1)
            if may_be_grouped.any():
                is_grouped = matches(texts, rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")
                otherwise[is_grouped] = np.round(plain.values[is_grouped] * 1000)
            return {mark: plain.values, other: otherwise}
    return {mark: _as_typed(texts, mark).values for mark in OTHER_MARK}


def clashing_units(texts: pa.Array, numerals: Numerals) -> list[str]:
    """A cell in each unit, if the numbers mix currencies, or percentages with anything but zero."""
    if numerals.digits.equals(texts):
        return []
    numbers = texts.filter(numerals.is_number & (numerals.values != 0)).drop_null()
    if not matches(numbers, f"{_CURRENCY}|%").any():
        return []
    units = pc.replace_substring_regex(numbers, f"[^%{_CURRENCY[1:]}", "")
    found = pc.unique(units).to_pylist()
    if "%" not in found and "" in found:
        found.remove("")
    if len(found) < 2:
        return []
    return [numbers[pc.index(units, unit).as_py()].as_py() for unit in found]


def missing_number(spelling: str, mark: str = ".") -> float:
    """The number that a spelling of missing is, or NaN, so that -99 also stands for -99.0."""
    plain = spelling.replace(mark, ".")
    return float(plain) if re.fullmatch(r"[+-]?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?", plain) else np.nan
