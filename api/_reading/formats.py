"""``read_table``, and the reader and options of each format."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from heckzoo._errors import DataError, DataWarning, choose, listed, warn, withheld
from heckzoo._reading.arrow_files import read_feather, read_parquet
from heckzoo._reading.compression import File, unpacked
from heckzoo._reading.delimited import read_delimited
from heckzoo._reading.options import Options, checked
from heckzoo._reading.r_files import read_r
from heckzoo._reading.readstat_files import read_with_readstat
from heckzoo._reading.workbooks import read_workbook


class _Format(NamedTuple):
    endings: tuple[str, ...]
    read: Callable[[File, Options], pd.DataFrame]
    options: set[str]  # besides text and missing, which every format takes


_FORMATS = (
    _Format(
        (".csv", ".tsv", ".tab", ".txt", ".dat", ""),
        read_delimited,
        {"encoding", "decimal", "header", "separator"},
    ),
    _Format((".xlsx", ".xlsm", ".xls", ".ods"), read_workbook, {"sheet", "decimal", "header"}),
    _Format((".dta", ".sav", ".zsav"), read_with_readstat, {"encoding", "labels"}),
    _Format((".sas7bdat", ".xpt", ".ssp"), read_with_readstat, {"encoding"}),
    _Format((".rds",), read_r, {"encoding", "labels"}),
    _Format((".rda", ".rdata"), read_r, {"encoding", "labels", "sheet"}),
    _Format((".parquet", ".pq"), read_parquet, set()),
    _Format((".feather", ".arrow"), read_feather, set()),
)
_BY_ENDING = {ending: each for each in _FORMATS for ending in each.endings}
_Spellings = str | float | Iterable[str | float]
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_SHOWN = 3  # of the messages that say the same of different columns


@contextmanager
def _as_data_errors(source: str) -> Iterator[None]:
    """Each format's library has errors of its own."""
    try:
        yield
    except (DataError, Warning, PermissionError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"cannot read {source}: {error}") from error


def _gathered(messages: Iterable[str]) -> str:
    """One text, in which what is said of many columns alike is said of a few, and names the others."""
    alike: dict[str, list[str]] = {}
    for message in messages:
        wording = (
            re.sub(rf"{_QUOTED}| and \d+ more|[-\d.,\s]", "", message) if "column" in message else message
        )
        alike.setdefault(wording, []).append(message)
    lines = []
    for group in alike.values():
        lines += group[:_SHOWN]
        if others := [re.findall(_QUOTED, message)[0][1:-1] for message in group[_SHOWN:]]:
            lines.append(f"likewise for {len(others)} more columns: {listed(others, 20)}")
    return ".\n".join(lines)


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    labels: bool | None = None,
    header: int | None = None,
    separator: str | None = None,
    text: str | Iterable[str] | None = None,
    missing: _Spellings | Mapping[str, _Spellings] | None = None,
) -> pd.DataFrame:
    """Read a text, Excel, ODS, Stata, SPSS, SAS, R, Parquet or Feather file, which may be compressed.

    Where the file is ambiguous, the error names the option to set. One that does not apply to the format is
    refused.

    Parameters
    ----------
    path : str or path
        The file, whose ending chooses the format.
    encoding, decimal, separator : str, optional
        The code page, the decimal mark and the mark between cells. By default they are found from the file.
    sheet : str, optional
        A workbook's sheet, or a data frame in an R workspace.
    labels : bool, optional
        False keeps the codes of columns with value labels, which otherwise become factors.
    header : int, optional
        The row of names, counted from 1.
    text : list of str, optional
        Columns to keep as written. Other yes/no columns become 1 and 0.
    missing : list or dict, optional
        The spellings of a missing value, in place of the usual ones such as NA. A dict such as ``{"answer":
        9}`` adds to them, in those columns alone. An empty cell is always missing.

    Examples
    --------
    >>> import heckzoo as hz
    >>> hz.datasets.mroz().to_csv("wages.csv", index=False)
    >>> len(hz.read_table("wages.csv"))
    753
    """
    arguments = {
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
        "labels": labels,
        "header": header,
        "separator": separator,
        "text": text,
        "missing": missing,
    }
    given = {name: value for name, value in arguments.items() if value is not None}
    packed = Path(path).expanduser()
    if not packed.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    options = checked(given)
    with ExitStack() as stack:
        with _as_data_errors(packed.name):
            file = stack.enter_context(unpacked(packed, _BY_ENDING))
        choose("the file's ending", file.ending, _BY_ENDING)
        reader = _BY_ENDING[file.ending]
        if unused := sorted(set(given) - reader.options - {"text", "missing"}):
            raise ValueError(f"{listed(unused)} does not apply to {file.name}")
        with _as_data_errors(file.name), withheld() as messages:
            table = reader.read(file, options)
            options.warn_of_idle_spellings(file.name)
    if messages:
        warn(_gathered(messages), DataWarning)
    return table
