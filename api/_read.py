"""Reading a data file as it was saved."""

import codecs
import csv
import gzip
import io
import os
import re
from collections import Counter
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from heckzoo import _cells as cells
from heckzoo._errors import DataError, DataWarning, choose, listed, warn

_HEAD = 100  # rows from which the delimiter and the header are found
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _decode(raw: bytes, encoding: str | None, source: str) -> str:
    raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding or b"\0" in raw:
            raise DataError(f"line {line} of {source} is not {encoding or 'text'}") from None
        warn(
            f"line {line} of {source} is not UTF-8, so such bytes were read as Windows-1252; set encoding if letters look wrong",
            DataWarning,
        )
        text = raw.decode("utf-8", "surrogateescape")  # so that one stray byte does not spoil the rest
        return re.sub(
            "[\udc80-\udcff]", lambda bad: bytes([ord(bad[0]) - 0xDC00]).decode("cp1252", "replace"), text
        )


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """The one that cuts most rows into the same number of cells."""

    def agreement(delimiter: str) -> tuple[int, int]:
        widths = Counter(
            len(row) for row in islice(_rows(text[:1_000_000], delimiter), _HEAD) if len(row) > 1
        )
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    best = max("\t;,|", key=agreement)
    return best if agreement(best)[0] > 1 or agreement(" ")[0] < 2 else " "


def _read_text(path: Path, encoding: str | None = None, decimal: str | None = None) -> pd.DataFrame:
    text = (
        re.sub(r"\r\n?", "\n", _decode(path.read_bytes(), encoding, path.name))
        .lstrip("\ufeff")
        .rstrip("\x1a\0")
    )
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text)
    head = list(islice(_rows(text, delimiter), _HEAD))
    at = cells.find_header(head, path.name)
    header, reader, body = head[at], _rows(text, delimiter), []
    for row in islice(reader, at + 1, None):
        extra, short = cells.filled(row[len(header) :]), len(row) < len(header) and len(cells.filled(row)) > 1
        if extra or (short and cells.filled(header[len(row) :])):
            raise DataError(
                f"line {reader.line_num} of {path.name} has {len(row)} cells, and the header has {len(header)}"
            )
        body.append(row[: len(header)] + [""] * (len(header) - len(row)))
    return cells.to_table(
        header,
        pd.DataFrame(body, columns=range(len(header)), dtype=object),
        path.name,
        decimal,
        assume_point=delimiter != ";",
    )


def _read_excel(path: Path, sheet: str | None = None, decimal: str | None = None) -> pd.DataFrame:
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False)
    if sheet is None:
        tables = [name for name, grid in sheets.items() if min(grid.shape) > 1] or list(sheets)[:1]
        if len(tables) > 1:
            raise DataError(
                f"{path.name} has tables on the sheets {listed(tables)}; set sheet to one of them"
            )
        sheet = tables[0]
    choose("sheet", sheet, sheets)
    grid = sheets[sheet]
    at = cells.find_header(grid.head(_HEAD).to_numpy().tolist(), path.name)
    return cells.to_table(grid.iloc[at].tolist(), grid.iloc[at + 1 :], path.name, decimal, assume_point=True)


def _labelled(name: str, values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Yes and no become 1 and 0, other 0/1 codes stay, and any other fully labelled column is a factor."""
    present = sorted(values.dropna().unique())
    known = {code: cells.tidy_text(labels[code]) for code in present if code in labels}
    if len(known) < len(present):
        if known:
            warn(
                f"column {name!r} keeps its numbers, though some have labels: {listed(f'{c:g} = {t}' for c, t in known.items())}",
                DataWarning,
            )
        return values
    if all(text.lower() in cells.YES_NO for text in known.values()):
        return values.map({code: cells.YES_NO[text.lower()] for code, text in known.items()})
    if set(present) <= {0, 1} or all(text == f"{code:g}" for code, text in known.items()):
        return values
    return values.map(known).astype(pd.CategoricalDtype(list(dict.fromkeys(known.values())), ordered=True))


def _tidy(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Columns that a binary format stores as text are read as a text file's would be."""
    table = table.set_axis(cells.column_names(list(table.columns), source), axis=1)
    for name in table.columns:
        if pd.api.types.infer_dtype(table[name]) == "string":
            table[name] = cells.Column(name, table[name]).values(None, set(), assume_point=True).to_numpy()
    return table


def _read_labelled(path: Path, encoding: str | None = None, labels: bool = True) -> pd.DataFrame:
    import pyreadstat

    table, about = (pyreadstat.read_dta if path.suffix.lower() == ".dta" else pyreadstat.read_sav)(
        str(path), encoding=encoding
    )
    for name, meanings in about.variable_value_labels.items() if labels else ():
        if pd.api.types.infer_dtype(table[name]) != "string":
            table[name] = _labelled(name, pd.to_numeric(table[name]), meanings)
    return _tidy(table.infer_objects(), path.name)


def _read_parquet(path: Path) -> pd.DataFrame:
    return _tidy(pd.read_parquet(path), path.name)


_READERS: list[tuple[tuple[str, ...], Callable[..., pd.DataFrame], set[str]]] = [
    ((".csv", ".tsv", ".tab", ".txt", ".dat", ".gz", ""), _read_text, {"encoding", "decimal"}),
    ((".xlsx", ".xlsm", ".xls"), _read_excel, {"sheet", "decimal"}),
    ((".dta", ".sav", ".zsav"), _read_labelled, {"encoding", "labels"}),
    ((".parquet", ".pq"), _read_parquet, set()),
]


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    labels: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS or Parquet file.

    The encoding, delimiter, header row and decimal mark are found from the file; where that is
    ambiguous, the error names the option to set. Yes/no columns become 1 and 0. ``labels=False`` keeps
    the codes of columns with value labels, which otherwise become factors.
    """
    file, given = Path(path), {"encoding": encoding, "decimal": decimal, "sheet": sheet, "labels": labels}
    options = {name: value for name, value in given.items() if value is not None}
    if not file.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    choose("decimal", decimal or ".", ".,")
    choose(
        "the file's ending", file.suffix.lower(), [ending for endings, _, _ in _READERS for ending in endings]
    )
    reader, known = next(
        (reader, known) for endings, reader, known in _READERS if file.suffix.lower() in endings
    )
    if unused := set(options) - known:
        raise ValueError(f"{listed(unused)} does not apply to {file.name}")
    try:
        return reader(file, **options)
    except (DataError, Warning, PermissionError, ImportError, MemoryError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise DataError(f"cannot read {file.name}: {error}") from error
