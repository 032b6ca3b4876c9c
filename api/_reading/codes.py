"""Telling codes and IDs, whose spelling matters, from quantities."""

import re
from collections import defaultdict
from decimal import Decimal

import numpy as np
import pyarrow.compute as pc

from heckzoo._reading.numerals import EXACT, Numerals, mask, matches

LONG = 10**12  # from here on, digits that a float rounds away are part of an ID


def has_long_ids(numerals: Numerals) -> bool:
    """Whether the numbers are whole, and a float would round some."""
    if not (np.abs(numerals.values) >= EXACT).any():
        return False
    return bool(matches(numerals.digits, r"^[+-]?\d+$")[numerals.is_number].all())


def spellings_of_one_number(numerals: Numerals) -> list[list[str]]:
    """The groups of cells that would merge."""
    ordered = np.sort(numerals.values)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return []
    is_shared = np.isin(numerals.values, repeated)
    groups = defaultdict(set)
    for value, digits in zip(
        numerals.values[is_shared], numerals.digits.filter(is_shared).to_pylist(), strict=True
    ):
        groups[value].add(digits.lstrip("+-"))
    return [sorted(group) for group in groups.values() if len(group) > 1]


def _are_different_codes(spellings: list[str]) -> bool:
    if any(re.match(r"0\d", each) for each in spellings):
        return True
    if sum(bool(re.fullmatch(r"\d+[eE]\d+", each)) for each in spellings) > 1:
        return True
    exact = set(map(Decimal, spellings))
    return len(exact) > 1 and max(exact) > LONG


def are_codes(numerals: Numerals, merging: list[list[str]]) -> bool:
    """As 00501 is, or 01 beside 1. Months, days and hours from 01 to 09 are numbers."""
    is_padded = mask(pc.starts_with(numerals.digits, "0")) & (numerals.values >= 1)
    if matches(numerals.digits.filter(is_padded), r"^\d{3,}$").any():
        return True
    if matches(numerals.digits.filter(np.isinf(numerals.values)), r"\d").any():  # as 12E345 is
        return True
    return any(map(_are_different_codes, merging))


def differing_in_last_zeros(merging: list[list[str]]) -> list[str]:
    """Cells such as 250.1 and 250.10, which may be two codes or one amount. 12 and 12.0 are one number."""
    for spellings in merging:
        decimals = [each for each in spellings if re.fullmatch(r"\d+\.\d+", each)]
        if len(decimals) > len(set(map(Decimal, decimals))):
            return decimals
    return []
