"""Finding the table in a grid: its header, its rows, and any row names."""

import numpy as np
import pandas as pd

from heckzoo._errors import DataError
from heckzoo._reading.body import read_columns
from heckzoo._reading.footer import without_footer
from heckzoo._reading.grid import Grid
from heckzoo._reading.header import find_header
from heckzoo._reading.numerals import matches
from heckzoo._reading.options import Options
from heckzoo._reading.spellings import column_names


def _row_names(grid: Grid, rows: np.ndarray) -> pd.Index | None:
    """The first column as an index, if it has a different name or whole number for every row."""
    cells = grid.cells(0, rows)
    if len(cells) < len(rows) or cells.among([""]).any():
        return None
    if matches(cells.texts, r"^(0|-?[1-9]\d{0,17})$").all():
        return pd.Index(cells.texts.cast("int64").to_numpy()[cells.codes])
    if matches(cells.texts, r"^-?\d*[.,]\d+$").any() and not grid.quotes_words:
        return None
    return pd.Index(cells.as_text(np.zeros(len(cells), bool)))


def _lacks_a_cell_for_row_names(grid: Grid, header: list[str], rows: np.ndarray) -> bool:
    """As in R's write.table. Unless names are quoted, a comma too many is more likely a decimal comma."""
    width = len(header)
    if len(grid.columns) <= width or not (grid.widths[rows] == width + 1).all():
        return False
    if not grid.is_filled(width, rows).any() or (grid.separator == "," and not grid.quotes_words):
        return False
    return _row_names(grid, rows) is not None


def _check_widths(grid: Grid, header: list[str], rows: np.ndarray) -> None:
    """Only empty cells may be left over, and only unnamed ones lacking."""
    named = max(k for k, name in enumerate(header) if name) + 1
    is_wrong = grid.widths[rows] < named
    for column in range(len(header), len(grid.columns)):
        is_wrong |= grid.is_filled(column, rows)
    if is_wrong.any():
        row = rows[is_wrong.argmax()]
        cells = "1 cell" if grid.widths[row] == 1 else f"{grid.widths[row]} cells"
        advice = "correct it" if is_wrong.mean() < 0.5 else "set header or separator"
        raise DataError(f"{grid.place(row)} has {cells}, and the header has {len(header)}; {advice}")


def to_table(grid: Grid, options: Options) -> pd.DataFrame:
    """Blank rows and unnamed empty columns go; so, with a warning, do notes and totals under the table."""
    filled = grid.filled_rows()
    if not len(filled) and options.header is None:
        raise DataError(f"{grid.source} is empty")
    at = find_header(grid, filled, options)
    header = grid.rows([at])[0]
    if grid.separator == " " and header[0] == "#" and grid.widths[filled[-1]] < len(header):
        header = header[1:]  # as NumPy's savetxt writes it
    as_text = [k for k, name in enumerate(header) if name in options.text]
    rows = without_footer(grid, filled[filled > at], len(header), as_text)
    if not len(rows):
        raise DataError(f"{grid.source} has a header but no rows")
    if _lacks_a_cell_for_row_names(grid, header, rows):
        header = ["", *header]
    _check_widths(grid, header, rows)

    names = column_names(header, grid.source)
    kept = {name: k for k, name in enumerate(names) if header[k] or grid.is_filled(k, rows).any()}
    options.check_columns(list(kept))
    index = None if header[0] or names[0] in options.text else _row_names(grid, rows)
    if index is not None:
        del kept[names[0]]
    table = pd.DataFrame(read_columns(grid, kept, rows, options), copy=False)
    if index is not None:
        table.index = index
    return table
