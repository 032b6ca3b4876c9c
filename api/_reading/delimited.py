"""Text files, which Arrow's parser splits into a grid."""

import csv
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from heckzoo._reading.compression import File
from heckzoo._reading.decoding import as_utf8
from heckzoo._reading.grid import Grid
from heckzoo._reading.layout import to_table
from heckzoo._reading.options import Options
from heckzoo._reading.quotes import with_regular_quotes
from heckzoo._reading.separators import agreement, find_separator, first_rows, without_alignment

_BLOCK = 1 << 20


def _parse(data: bytes, separator: str, width: int, block: int) -> tuple[pa.Table, dict[int, list[str]]]:
    """The rows that have ``width`` cells or are empty, and the others by their position among all."""
    ragged = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(k) for k in range(width)]
    table = pa.csv.read_csv(
        pa.BufferReader(data),
        pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
        pa.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return table, {at: next(csv.reader([text], delimiter=separator), []) for at, text in ragged.items()}


def _split(data: bytes, separator: str, width: int) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """The columns, and the number of cells in each row."""
    try:
        table, ragged = _parse(data, separator, width, _BLOCK)
    except pa.ArrowInvalid:  # a row is longer than a block
        table, ragged = _parse(data, separator, width, len(data) + 1)
    widths = np.full(len(table) + len(ragged), width)
    if not ragged:
        return table.columns, widths
    widths[list(ragged)] = [len(row) for row in ragged.values()]
    order = np.argsort(np.append(np.delete(np.arange(len(widths)), list(ragged)), list(ragged)))
    used = max((k + 1 for row in ragged.values() for k, cell in enumerate(row) if cell), default=0)
    regular = table.columns + [pa.chunked_array([pa.repeat("", len(table))])] * (used - width)
    del table  # so that each column is freed as soon as it is copied
    columns = []
    for k in range(len(regular)):
        others = pa.array([row[k] if k < len(row) else "" for row in ragged.values()], pa.string())
        columns.append(pa.chunked_array([*regular.pop(0).chunks, others]).take(order))
    return columns, widths


def _line_numbers(data: bytes, columns: list[pa.ChunkedArray]) -> np.ndarray:
    lines = np.arange(len(columns[0])) + 1
    if b'"' in data and data.count(b"\n") > len(lines):
        breaks = np.sum([pc.count_substring(column, "\n").to_numpy() for column in columns], axis=0)
        lines[1:] += np.cumsum(breaks)[:-1]
    return lines


def _from_line(data: bytes, line: int) -> bytes:
    """With the lines above emptied, so that they have no say in the separator."""
    *above, rest = data.split(b"\n", line - 1)
    return b"\n" * len(above) + rest


def _grid(file: File, options: Options) -> Grid:
    data = as_utf8(file.path.read_bytes(), options.encoding, file.name)
    separator = options.separator
    if for_excel := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', data):
        separator = separator or for_excel[1].decode()
        data = data[for_excel.end() :]
    if options.header:
        data = _from_line(data, options.header)
    separator = separator or find_separator(data)
    if separator == " ":
        data = without_alignment(data)
    width = max(agreement(first_rows(data, separator, padded=separator != " ")).width, 1)
    data = with_regular_quotes(data, separator, width, file.name)
    columns, widths = _split(data, separator, width)
    return Grid(
        file.name,
        columns,
        _line_numbers(data, columns),
        widths,
        separator,
        quotes_words=b'\n"' in data[:_BLOCK],
        quotes_na=b'"' in data and b'"NA"' in data,
    )


def read_delimited(file: File, options: Options) -> pd.DataFrame:
    return to_table(_grid(file, options), options)
