"""Excel and OpenDocument workbooks: choosing the sheet, and reading Excel's two formats."""

import io
import re
import warnings
import zipfile
from typing import Any

import pandas as pd

from heckzoo._errors import DataError, choose, listed
from heckzoo._reading.compression import File
from heckzoo._reading.grid import sheet_grid
from heckzoo._reading.layout import to_table
from heckzoo._reading.opendocument import Sheets, opendocument_sheets
from heckzoo._reading.options import Options
from heckzoo._reading.spellings import UNCOMPUTED


def _xlsx_cells(content: bytes, values: bool) -> dict[str, list[Any]]:
    """Each sheet's rows of cells, with either the stored values of formulas or the formulas themselves."""
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(extension is not supported|no default style)")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            sheets[sheet.title] = list(sheet.rows)
    return sheets


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        return any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in parts)


def _xlsx_sheets(content: bytes) -> Sheets:
    cells = _xlsx_cells(content, values=True)
    sheets = {name: [[cell.value for cell in row] for row in rows] for name, rows in cells.items()}
    if not _has_formulas(content):
        return sheets
    for name, rows in _xlsx_cells(content, values=False).items():
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                result = cells[name][i][j]
                gave_empty_text = result.data_type == "str"
                if cell.data_type == "f" and result.value is None and not gave_empty_text:
                    sheets[name][i][j] = UNCOMPUTED
    return sheets


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        return cell.value

    return {sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in book.sheets()}


def _sheets(content: bytes) -> Sheets:
    """By what the file is, since workbooks often have another kind's ending."""
    if not content.startswith(b"PK"):
        return _xls_sheets(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return opendocument_sheets(archive.open("content.xml"))
    return _xlsx_sheets(content)


def _trimmed(rows: list[list[Any]]) -> list[list[Any]]:
    """Without the empty cells, right of the table and under it, that formatting leaves behind."""
    for row in rows:
        while row and row[-1] in (None, ""):
            row.pop()
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _only_table(sheets: Sheets, source: str) -> str:
    tables = [name for name, rows in sheets.items() if len(rows) > 1 and max(map(len, rows)) > 1]
    if len(tables) > 1:
        raise DataError(f"{source} has tables on the sheets {listed(tables)}; set sheet to one of them")
    return (tables or [name for name, rows in sheets.items() if rows] or list(sheets))[0]


def read_workbook(file: File, options: Options) -> pd.DataFrame:
    content = file.path.read_bytes()
    if not content:
        raise DataError(f"{file.name} is empty")
    sheets = {name: _trimmed(rows) for name, rows in _sheets(content).items()}
    sheet = _only_table(sheets, file.name) if options.sheet is None else options.sheet
    choose("sheet", sheet, sheets)
    return to_table(sheet_grid(sheets[sheet], file.name), options)
