"""Writing small data files, and looking at what is read."""

import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import rdata
import xlwt

import heckzoo as hz


def cells(values):
    """As a list, with None for whatever is missing."""
    return [None if pd.isna(value) else value for value in values]


def contents(table):
    return {name: cells(values) for name, values in table.items()}


def read_text(folder, content, **options):
    (path := folder / "data.csv").write_bytes(content.encode())
    return hz.read_table(path, **options)


def write_xlsx(rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def write_xls(rows, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            elif hasattr(value, "year"):
                sheet.write(i, j, value, xlwt.easyxf(num_format_str="YYYY-MM-DD"))
            elif value is not None:
                sheet.write(i, j, value)
    book.save(path)
    return path


def write_ods(rows, path):
    width = max(map(len, rows))
    padded = [[*row, *[None] * (width - len(row))] for row in rows]
    pd.DataFrame(padded, dtype=object).to_excel(path, header=False, index=False, engine="odf")
    return path


def write_ods_xml(rows, path):
    """From the XML of its rows, for what only LibreOffice writes."""
    spaces = {
        name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "table", "text")
    }
    spaces["calcext"] = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    declarations = " ".join(f'xmlns:{name}="{space}"' for name, space in spaces.items())
    table = f'<table:table table:name="data">{rows}</table:table>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f"<office:document {declarations}>{table}</office:document>")
    return path


def write_sas7bdat(table, path):
    """One uncompressed page, in the 32-bit little-endian layout. No library for Python writes this format."""
    page_size = 1 << 16
    width = 32  # of a text
    is_text = [values.dtype.kind not in "if" for _, values in table.items()]
    sizes = [width if each else 8 for each in is_text]
    rows = b"".join(
        cell.encode().ljust(width) if text else struct.pack("<d", cell)
        for row in table.itertuples(index=False)
        for cell, text in zip(row, is_text, strict=True)
    )

    def subheader(signature, body):
        return struct.pack("<IH6x", signature, len(body) + 8) + body + bytes(8)

    row_size = bytearray(480)
    struct.pack_into("<I16xII", row_size, 0, 0xF7F7F7F7, sum(sizes), len(table))
    struct.pack_into("<I", row_size, 60, len(table))
    names = [name.encode() for name in table.columns]
    name_starts = 32 + np.cumsum([0, *map(len, names)])
    offsets = np.cumsum([0, *sizes])
    subheaders = [
        bytes(row_size),
        struct.pack("<II4x", 0xF6F6F6F6, len(names)),
        subheader(0xFFFFFFFD, bytes(24) + b"".join(names)),
        subheader(
            0xFFFFFFFF, b"".join(struct.pack("<2xHH2x", name_starts[k], len(n)) for k, n in enumerate(names))
        ),
        subheader(
            0xFFFFFFFC,
            b"".join(struct.pack("<II2xBx", offsets[k], n, 1 + is_text[k]) for k, n in enumerate(sizes)),
        ),
        *[struct.pack("<I48x", 0xFFFFFBFE)] * len(names),
    ]
    meta = bytearray(page_size)
    struct.pack_into("<HHH", meta, 16, 0, len(subheaders), len(subheaders))
    end = page_size
    for k, each in enumerate(subheaders):
        end -= len(each)
        meta[end : end + len(each)] = each
        struct.pack_into("<II", meta, 24 + 12 * k, end, len(each))
    data = (struct.pack("<16xHH4x", 0x100, len(table)) + rows).ljust(page_size, b"\0")
    head = bytearray(1024)
    head[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    head[37] = 1  # little-endian
    head[70] = 20  # UTF-8
    struct.pack_into("<III", head, 196, len(head), page_size, 2)
    head[216:224] = b"9.0401M0"
    path.write_bytes(head + meta + data)


def _for_r(table):
    text = [name for name, values in table.items() if pd.api.types.infer_dtype(values) == "string"]
    return table.astype(dict.fromkeys(text, "string[python]")).set_axis(pd.RangeIndex(1, len(table) + 1))


SHEET_WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}
DECLARED_WRITERS = {
    "dta": lambda table, path: pyreadstat.write_dta(table, str(path)),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "sas7bdat": write_sas7bdat,
    "rds": lambda table, path: rdata.write_rds(path, _for_r(table)),
    "rda": lambda table, path: rdata.write_rda(path, {"survey": _for_r(table)}),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
}


def write(table, path):
    """In the format that the ending names."""
    ending = path.suffix[1:]
    if ending in SHEET_WRITERS:
        SHEET_WRITERS[ending]([list(table.columns), *map(cells, table.astype(object).to_numpy())], path)
    elif ending in DECLARED_WRITERS:
        DECLARED_WRITERS[ending](table, path)
    else:
        table.to_csv(path, index=False)
    return path
