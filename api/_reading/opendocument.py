"""The cells of an OpenDocument spreadsheet, as LibreOffice saves it.

pandas' readers of this format make an error cell an empty one, so its XML is read here.
"""

import datetime
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

import pandas as pd

from heckzoo._reading.spellings import ERRORS, UNCOMPUTED

Sheets = dict[str, list[list[Any]]]  # each sheet's rows of values, with None for an empty cell

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_BLANKS = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}


def _text(element: Element) -> str:
    if element.tag in _BLANKS:
        return _BLANKS[element.tag] * int(element.get(f"{_TEXT}c", 1))
    return (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)


def _value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    shown = "\n".join(map(_text, cell.findall(f"{_TEXT}p")))
    if cell.get(f"{_CALC}value-type") == "error" or shown in ERRORS:
        return shown if shown in (*ERRORS, "#N/A") else "#ERROR!"
    if kind in ("float", "percentage", "currency"):
        number = cell.attrib[f"{_OFFICE}value"]
        return int(number) if number.lstrip("-").isdecimal() else float(number)
    if kind == "boolean":
        return cell.attrib[f"{_OFFICE}boolean-value"].lower() == "true"
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "time":
        return pd.Timedelta(cell.attrib[f"{_OFFICE}time-value"]).to_pytimedelta()
    if kind is None and cell.get(f"{_TABLE}formula") and cell.find(f"{_TEXT}p") is None:
        return UNCOMPUTED
    return shown or cell.get(f"{_OFFICE}string-value") or None


def _row(row: Element) -> list[Any]:
    """A run of empty cells is written out only if something follows it, since the last fills the sheet."""
    values: list[Any] = []
    empty = 0
    for cell in row:
        value = _value(cell)
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if value is None:
            empty += repeats
        else:
            values += [None] * empty + [value] * repeats
            empty = 0
    return values


def opendocument_sheets(content: IO[bytes]) -> Sheets:
    sheets = {}
    rows: list[list[Any]] = []
    empty = 0
    for _, element in iterparse(content):
        if element.tag == f"{_TABLE}table-row":
            values = _row(element)
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
            if values:
                rows += [[]] * empty + [values] * repeats
                empty = 0
            else:
                empty += repeats
        elif element.tag == f"{_TABLE}table":
            sheets[element.attrib[f"{_TABLE}name"]] = rows
            rows = []
            empty = 0
    return sheets
