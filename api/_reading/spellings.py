"""How people and programs spell names, missing values, and yes and no."""

import datetime
import string
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from heckzoo._errors import DataError, listed

YES_NO = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "true": 1.0, "false": 0.0}
# In lower case. Stata and SAS write a point, and a point with a letter.
MISSING = (
    *("", "na", "n/a", "#na", "#n/a", "<na>", "nan", "null", "#null!", "."),
    *(f".{letter}" for letter in string.ascii_lowercase),
)
# Among words, these are an element and two names.
WORDS_LIKE_MISSING = ("Na", "Nan", "Null")
# What a workbook's reader puts for a formula that no spreadsheet has computed.
UNCOMPUTED = "#UNCOMPUTED!"
ERRORS = (
    *("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", "#ERROR!", UNCOMPUTED),
    *("#WERT!", "#BEZUG!", "#ZAHL!", "#NV", "#VALEUR!", "#NOM?", "#NOMBRE!", "#¡DIV/0!", "#¡VALOR!"),
)
PADDING = " \t\n\r\v\f\0"

_INVISIBLE = str.maketrans({"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


def tidy(text: str) -> str:
    """Without padding or invisible marks, and with accents composed."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip().strip(PADDING)


def tidy_name(name: str) -> str:
    return " ".join(tidy(name).split())


def spelled(value: Any) -> str:
    """A stored value as a person would type it: 12 for 12.0, and a date without its midnight."""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e17:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def column_names(header: Sequence[str], source: str) -> list[str]:
    names = [tidy_name(cell) or f"column_{k + 1}" for k, cell in enumerate(header)]
    if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
        raise DataError(f"{source} has more than one column named {listed(repeated)}")
    return names
