"""Stata, SPSS and SAS files, which ReadStat reads."""

import codecs
import datetime
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from heckzoo._errors import DataError, DataWarning, warn
from heckzoo._reading.compression import File
from heckzoo._reading.declared import finished
from heckzoo._reading.options import Options
from heckzoo._reading.spellings import spelled

_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".ssp": "read_xport",
}
_TRANSPORT_MEMBER = b"HEADER RECORD*******MEMB"
_DAY = 86_400  # seconds
_HAS_CLOCK = re.compile("%t[cC]|DATETIME|AMPM|8601D")  # the formats that count seconds, not days
Read = Callable[..., tuple[pd.DataFrame, Any]]


def _iconv_name(encoding: str | None) -> str | None:
    """ReadStat knows fewer spellings of an encoding than Python does."""
    if encoding is None:
        return None
    name = codecs.lookup(encoding).name
    others = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "shift_jis": "shift_jis"}
    return others.get(name, name.replace("iso8859", "iso-8859").replace("_", "-")).upper()


def _dates(stored: pd.Series, form: str, ending: str) -> pd.Series:
    """For a column that ReadStat refuses, because one of its dates is beyond the calendar."""
    is_spss = ending in (".sav", ".zsav")
    has_clock = bool(_HAS_CLOCK.search(form))
    origin = datetime.datetime(1582, 10, 14) if is_spss else datetime.datetime(1960, 1, 1)
    seconds = stored * (1 if is_spss else _DAY if not has_clock else 1e-3 if ending == ".dta" else 1)
    ends = [
        (end - origin).total_seconds() for end in (datetime.datetime.min, datetime.datetime(9999, 12, 31))
    ]
    beyond = stored[stored.notna() & ~seconds.between(*ends)]
    warn(
        f"column {stored.name!r} has a date outside the years 1 to 9999, stored as {spelled(beyond.iloc[0])}, in "
        f"{len(beyond)} of its rows, read as missing",
        DataWarning,
    )
    moments = [origin + datetime.timedelta(seconds=each) for each in seconds.drop(beyond.index).dropna()]
    values = moments if has_clock else [moment.date() for moment in moments]
    return pd.Series(values, seconds.drop(beyond.index).dropna().index, object).reindex(stored.index)


def _with_dates(read: Read, ending: str) -> tuple[pd.DataFrame, Any]:
    try:
        return read()
    except OverflowError:
        table, about = read(disable_datetime_conversion=True)

    def convert(names: list[str]) -> None:
        """Half of the columns at a time, until each that fails stands alone."""
        try:
            table[names] = read(usecols=names)[0][names]
        except OverflowError:
            if len(names) == 1:
                table[names[0]] = _dates(table[names[0]], about.original_variable_types[names[0]], ending)
            else:
                convert(names[::2])
                convert(names[1::2])

    convert(list(table.columns))
    return table, about


def _durations(read: Read, table: pd.DataFrame, ending: str) -> dict[str, pd.Series]:
    """The columns of times that pass a day, which ReadStat wraps round the clock."""
    names = [name for name, values in table.items() if pd.api.types.infer_dtype(values) == "time"]
    if not names:
        return {}
    seconds = read(usecols=names, disable_datetime_conversion=True)[0] * (1e-3 if ending == ".dta" else 1)
    return {
        name: pd.to_timedelta(values, unit="s")
        for name, values in seconds.items()
        # Where every value is over a year, they are dates of which the file shows the time of day.
        if (values.min() < 0 or values.max() >= _DAY) and values.min() < 366 * _DAY
    }


def read_with_readstat(file: File, options: Options) -> pd.DataFrame:
    import pyreadstat

    reader = _READERS[file.ending]
    # ReadStat would take a second data set for more rows of the first.
    if reader == "read_xport" and file.path.read_bytes().count(_TRANSPORT_MEMBER) > 1:
        raise DataError(f"{file.name} holds several data sets; export the one to read by itself")
    read = partial(getattr(pyreadstat, reader), str(file.path), encoding=_iconv_name(options.encoding))
    try:
        table, about = _with_dates(read, file.ending)
    except UnicodeDecodeError as error:
        raise DataError(f"{file.name} has text that is not UTF-8; set encoding, as to 'cp1252'") from error
    for name, values in _durations(read, table, file.ending).items():
        table[name] = values
    return finished(table.infer_objects(), file.name, options, about.variable_value_labels)
