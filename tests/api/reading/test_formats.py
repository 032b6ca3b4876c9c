"""Workbooks, the formats that declare their types, and compressed files."""

import bz2
import datetime
import gzip
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import build_r_list
from rdata.unparser import unparse_file

import heckzoo as hz
from support.files import (
    DECLARED_WRITERS,
    SHEET_WRITERS,
    cells,
    contents,
    write,
    write_ods_xml,
    write_xlsx,
)

TABLE = pd.DataFrame(
    {"wage": [3.5, np.nan, 0.0], "kids": [2.0, -99.0, 0.0], "place": ["Bern", "?", "Genève"]}
)
ENDINGS = ["csv", *SHEET_WRITERS, *DECLARED_WRITERS]


@pytest.mark.parametrize("ending", ENDINGS)
def test_text_and_missing_apply_to_every_format(tmp_path, ending):
    path = write(TABLE.assign(code=[12, 7, 12]), tmp_path / f"data.{ending}")
    assert contents(hz.read_table(path, text="code", missing=[-99, "?"])) == {
        "wage": [3.5, None, 0],
        "kids": [2, None, 0],
        "place": ["Bern", None, "Genève"],
        "code": ["12", "7", "12"],
    }
    with pytest.raises(hz.DataError, match="no column 'town'"):
        hz.read_table(path, text="town")


@pytest.mark.parametrize("ending", DECLARED_WRITERS)
def test_declared_text_stays_text(tmp_path, ending):
    columns = {"icd": ["250.1", "250.10", "1,5"], "region": ["NA", ".", "null"], "id": ["1", "2", "3"]}
    path = write(pd.DataFrame(columns | {"works": ["Yes", "no", ""]}), tmp_path / f"data.{ending}")
    assert contents(hz.read_table(path)) == columns | {"works": [1, 0, None]}
    assert cells(hz.read_table(path, text="works").works) == ["Yes", "no", None]


@pytest.mark.parametrize(
    ("ending", "other"),
    [
        *(("csv", other) for other in ("tsv", "tab", "txt", "dat")),
        *[
            ("xlsx", "xlsm"),
            ("xlsx", "xls"),
            ("sav", "zsav"),
            ("xpt", "ssp"),
            ("parquet", "pq"),
            ("feather", "arrow"),
        ],
    ],
)
def test_other_endings(tmp_path, ending, other):
    path = write(TABLE, tmp_path / f"data.{ending}").rename(tmp_path / f"data.{other}")
    assert contents(hz.read_table(path)) == contents(TABLE)


def test_declared_text_that_differs_in_padding(tmp_path):
    path = write(pd.DataFrame({"place": ["Bern", " Bern"]}), tmp_path / "data.parquet")
    with pytest.warns(hz.DataWarning, match="'place' has values that differ only in padding"):
        assert list(hz.read_table(path).place) == ["Bern", "Bern"]


@pytest.mark.parametrize(
    ("ending", "save"), [("parquet", pa.parquet.write_table), ("feather", pa.feather.write_feather)]
)
def test_arrow_integers_with_gaps(tmp_path, ending, save):
    columns = {"id": [202100000000000001, None, 202100000000000002], "kids": [1, None, 2]}
    save(pa.table(columns), path := tmp_path / f"data.{ending}")
    table = hz.read_table(path)
    assert contents(table) == columns
    assert table.kids.dtype == float


def test_parquet_keeps_its_types_and_index(tmp_path):
    data = pd.DataFrame(
        {
            "level": pd.Categorical(["b", "a"], ["b", "a"], ordered=True),
            "n": pd.array([1, None], "Int8"),
            "day": pd.to_datetime(["2020-01-01", None]),
            "flag": [True, False],
        },
        index=pd.Index([7, 7], name="household"),
    )
    data.to_parquet(path := tmp_path / "data.parquet")
    pd.testing.assert_frame_equal(hz.read_table(path), data)
    assert cells(hz.read_table(path, missing="a").level) == ["b", None]


@pytest.mark.parametrize(("ending", "save"), [("dta", pyreadstat.write_dta), ("sav", pyreadstat.write_sav)])
def test_labels(tmp_path, ending, save):
    coded = pd.DataFrame({"job": [1.0, 2.0, 3.0], "age": [30.0, 99.0, 41.0]})
    labels = {"job": {1: "other", 2: "clerk", 3: "other"}, "age": {99: "refused"}}
    save(coded, str(path := tmp_path / f"data.{ending}"), variable_value_labels=labels)
    for missing in (99, "refused"):
        table = hz.read_table(path, missing=missing)
        assert contents(table) == {"job": ["other (1)", "clerk", "other (3)"], "age": [30, None, 41]}
    assert table.job.cat.ordered
    assert contents(hz.read_table(path, labels=False)) == contents(coded)


def test_a_transport_file_with_two_data_sets(tmp_path):
    content = write(TABLE, path := tmp_path / "data.xpt").read_bytes()
    path.write_bytes(content + content[240:])
    with pytest.raises(hz.DataError, match="several data sets"):
        hz.read_table(path)


def test_r_types_and_row_names(tmp_path):
    data = pd.DataFrame(
        {
            "level": pd.Categorical(["b", None, "NA"], ["b", "NA"]),
            "n": pd.array([1, None, 3], "Int32"),
            "flag": [True, False, True],
            "word": pd.array(["a", None, "NA"], "string[python]"),
        },
        index=pd.Index(["x", "y", "z"], dtype=object),
    )
    rdata.write_rds(path := tmp_path / "data.rds", data)
    table = hz.read_table(path)
    assert contents(table) == contents(data)
    assert (list(table.index), list(table.level.cat.categories)) == (["x", "y", "z"], ["b", "NA"])
    assert cells(hz.read_table(path, labels=False).level) == [1, None, 2]


def r_object(value, **attributes):
    node = convert_python_to_r_data(value).object
    if attributes:
        pairs = [(r_symbol(name), each) for name, each in attributes.items()]
        node.attributes = build_r_list(pairs)
        node.info.attributes = True
    return node


def r_symbol(name):
    return convert_python_to_r_data({name: 0}, file_type="rda").object.tag


def test_r_classes(tmp_path):
    def of_class(name, values, **attributes):
        return r_object(np.array(values), **{"class": r_object(name)}, **attributes)

    labels = r_object(np.array([1.0, 2.0]), names=r_object(np.array(["clerk", "nurse"])))
    columns = {
        "day": of_class("Date", [1.0, np.nan]),
        "time": of_class("POSIXct", [0.0, 90.0], tzone=r_object("Europe/Zurich")),
        "job": of_class("haven_labelled", [2.0, 9.0], labels=labels, na_values=r_object(9.0)),
        "id": of_class("integer64", np.array([2**60 + 1, -(2**63)]).view(float)),
        "nested": r_object([1.0, "a"]),
    }
    saved = convert_python_to_r_data(pd.DataFrame(dict.fromkeys(columns, (0.0, 0.0)), index=[1, 2]))
    saved.object.value = list(columns.values())
    unparse_file(path := tmp_path / "data.rds", saved, file_type="rds")
    with pytest.warns(hz.DataWarning, match="left out column 'nested'"):
        table = hz.read_table(path)
    assert contents(table) == {
        "day": [pd.Timestamp("1970-01-02"), None],
        "time": [pd.Timestamp(f"1970-01-01 {time}", tz="Europe/Zurich") for time in ("01:00", "01:01:30")],
        "job": ["nurse", None],
        "id": [2**60 + 1, None],
    }


def test_a_workspace_with_what_fitted_models_hold():
    """R saved a promise, raw bytes, the base namespace and a package beside ``data.frame(y=c(0, 1))``."""
    assert contents(hz.read_table(Path(__file__).parents[2] / "reference" / "workspace.RData")) == {
        "y": [0, 1]
    }


@pytest.mark.parametrize("encoding", ["latin-1", "latin1", "L1", "ISO-8859-1", "cp1252", "windows_1252"])
@pytest.mark.parametrize("ending", ["dta", "xpt", "sas7bdat"])
def test_any_spelling_of_an_encoding(tmp_path, ending, encoding):
    path = write(pd.DataFrame({"place": ["GenXve"]}), tmp_path / f"data.{ending}")
    path.write_bytes(path.read_bytes().replace(b"GenXve", "Genève".encode("latin-1")))
    assert cells(hz.read_table(path, encoding=encoding).place) == ["Genève"]


@pytest.mark.parametrize(
    ("ending", "save", "clock", "calendar", "second", "day"),
    [
        ("xpt", pyreadstat.write_xport, "TIME8.", "DATE9.", 1, 21000),
        ("dta", pyreadstat.write_dta, "%tcHH:MM", "%td", 1000, 21000),
        ("sav", pyreadstat.write_sav, "TIME8", "DATE11", 1, 158775 * 86400),
    ],
)
def test_long_times_and_impossible_dates(tmp_path, ending, save, clock, calendar, second, day):
    stored = {
        "stay": [3600.0 * second, 90000.0 * second, np.nan],
        "wakes": [3600.0 * second, 0, np.nan],
        "start": [day, day, np.nan],
        "end": [day, day * 9999.0, np.nan],
    }
    forms = {"stay": clock, "wakes": clock, "start": calendar, "end": calendar}
    save(pd.DataFrame(stored), str(path := tmp_path / f"data.{ending}"), variable_format=forms)
    with pytest.warns(
        hz.DataWarning, match="'end' has a date outside the years 1 to 9999.* in 1 of its rows"
    ):
        table = hz.read_table(path)
    date = datetime.date(2017, 6, 30)
    assert contents(table) == {
        "stay": [pd.Timedelta(hours=1), pd.Timedelta(hours=25), None],
        "wakes": [datetime.time(1), datetime.time(0), None],
        "start": [date, date, None],
        "end": [date, None, None],
    }


@pytest.mark.parametrize("ending", ENDINGS)
def test_missing_in_one_column(tmp_path, ending):
    data = pd.DataFrame(
        {"answer": [1.0, 9.0, np.nan], "educ": [9.0, 12.0, 9.0], "place": ["?", "Bern", "Chur"]}
    )
    path = write(data, tmp_path / f"data.{ending}")
    assert contents(hz.read_table(path, missing={"answer": 9, "place": ["?"]})) == {
        "answer": [1, None, None],
        "educ": [9, 12, 9],
        "place": [None, "Bern", "Chur"],
    }
    with pytest.warns(hz.DataWarning, match="'answer' has no cell that holds '12'"):
        hz.read_table(path, missing={"answer": [9, 12]})
    with pytest.warns(hz.DataWarning, match="missing lists '99', which no cell"):
        hz.read_table(path, missing=[9, 99, "NA"])
    with pytest.raises(hz.DataError, match="no column 'answr'"):
        hz.read_table(path, missing={"answr": 9})


def test_a_path_may_begin_with_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    write(TABLE, tmp_path / "data.csv")
    assert contents(hz.read_table("~/data.csv")) == contents(TABLE)


def test_r_workspaces(tmp_path):
    path = tmp_path / "data.RData"
    rdata.write_rda(path, {"a": TABLE[["wage"]], "seed": 1, "b": TABLE[["kids"]]})
    with pytest.raises(hz.DataError, match="the data frames 'a', 'b'; set sheet"):
        hz.read_table(path)
    assert list(hz.read_table(path, sheet="b")) == ["kids"]
    rdata.write_rda(path, {"seed": 1})
    with pytest.raises(hz.DataError, match="holds no data frame"):
        hz.read_table(path)


@pytest.mark.parametrize("ending", SHEET_WRITERS)
def test_dates_booleans_and_errors_in_a_sheet(tmp_path, ending):
    day = datetime.datetime(2020, 1, 31)
    rows = [["day", "works", "wage"], [day, True, "#DIV/0!"], [None, False, 2.5], [day, True, "#DIV/0!"]]
    with pytest.warns(hz.DataWarning, match=r"'wage' has a spreadsheet error \('#DIV/0!'\) in 2 of its rows"):
        table = hz.read_table(SHEET_WRITERS[ending](rows, tmp_path / f"data.{ending}"))
    assert contents(table) == {"day": [day, None, day], "works": [1, 0, 1], "wage": [None, 2.5, None]}
    assert table.day.dtype.kind == "M"


@pytest.mark.parametrize(
    ("cell", "message"), [("=A2*2", "a formula with no stored value"), ("#N/A", "a spreadsheet error")]
)
def test_excel_cells_without_a_value(tmp_path, cell, message):
    path = write_xlsx([["a", "b"], [1, cell], [2, None], [3, 4]], tmp_path / "data.xlsx")
    with pytest.warns(hz.DataWarning, match=f"'b' has {message}.* in 1 of its rows"):
        assert cells(hz.read_table(path).b) == [None, None, 4]


def test_excel_formulas_with_a_value(tmp_path):
    plain = write_xlsx([["a", "b"], [1, "=1"], [2, "=2"]], tmp_path / "plain.xlsx")
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path := tmp_path / "data.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<f>1</f>", b"<f>1</f><v>7</v>")
            new.writestr(name, part.replace(b'<c r="B3"', b'<c r="B3" t="str"'))
    assert cells(hz.read_table(path).b) == [7, None]


def test_what_libreoffice_writes(tmp_path):
    def row(content, repeats=1):
        rest = '<table:table-cell table:number-columns-repeated="16000"/>'
        return f'<table:table-row table:number-rows-repeated="{repeats}">{content}{rest}</table:table-row>'

    def cell(shown, attributes='office:value-type="string"'):
        return f"<table:table-cell {attributes}><text:p>{shown}</text:p></table:table-cell>"

    share = cell("5%", 'office:value-type="percentage" office:value="0.05" table:number-columns-repeated="2"')
    error = cell("Err:502", 'office:value-type="string" calcext:value-type="error"')
    rows = (
        row(cell("a") + cell("b<text:s/><text:span>c</text:span>")) + row(share, 2) + row(cell("1") + error)
    )
    with pytest.warns(hz.DataWarning, match="'b c' has a spreadsheet error"):
        table = hz.read_table(write_ods_xml(rows + row("", 1_000_000), tmp_path / "data.ods"))
    assert contents(table) == {"a": [0.05, 0.05, 1], "b c": [0.05, 0.05, None]}


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("ending", ENDINGS)
def test_compressed_files(tmp_path, ending):
    content = write(TABLE, tmp_path / f"data.{ending}").read_bytes()
    packed = {
        "gz": gzip.compress(content),
        "BZ2": bz2.compress(content),
        "xz": lzma.compress(content),
        "zst": pa.compress(content, "zstd", asbytes=True),
    }
    for compression, each in packed.items():
        (path := tmp_path / f"data.{ending}.{compression}").write_bytes(each)
        assert contents(hz.read_table(path)) == contents(TABLE)
    members = {
        f"a/data.{ending}": content,
        "README.txt": "",
        "notes.pdf": "",
        f"__MACOSX/._data.{ending}": "",
    }
    assert contents(hz.read_table(zipped(tmp_path / "data.zip", members))) == contents(TABLE)


def test_archives_that_cannot_be_read(tmp_path):
    with pytest.raises(hz.DataError, match=r"one data file, but holds 'a\.csv', 'b\.dta'"):
        hz.read_table(zipped(tmp_path / "data.zip", {"a.csv": "", "b.dta": ""}))
    (path := tmp_path / "data.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n" * 100)[:-10])
    with pytest.raises(hz.DataError, match=r"cannot read data\.csv\.gz"):
        hz.read_table(path)


@pytest.mark.parametrize("ending", ENDINGS[1:])
def test_a_file_that_is_not_of_its_format(tmp_path, ending):
    (path := tmp_path / f"data.{ending}").write_text("a,b\n1,2\n" * 50)
    with pytest.raises(hz.DataError, match=f"cannot read data.{ending}"):
        hz.read_table(path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("data.csv", {"labels": False}, "'labels' does not apply"),
        ("data.csv", {"sheet": "a"}, "'sheet' does not apply"),
        ("data.xlsx", {"separator": ";"}, "'separator' does not apply"),
        ("data.dta", {"header": 1}, "'header' does not apply"),
        ("data.xpt", {"labels": True}, "'labels' does not apply"),
        ("data.rds", {"decimal": ","}, "'decimal' does not apply"),
        ("data.feather", {"encoding": "cp1250"}, "'encoding' does not apply"),
        ("data.csv", {"header": 0}, "counts rows from 1"),
        ("data.csv", {"separator": ";;"}, "separator must be one"),
        ("data.csv", {"decimal": ""}, "decimal must be one of"),
        ("data.csv", {"encoding": "klingon"}, "encoding must be"),
        ("data.csv", {"text": True}, "text must be"),
        ("data.csv", {"missing": {"a": {1: 2}}}, r"missing\['a'\] must be"),
        ("data.dta", {"labels": "no"}, "labels must be"),
        ("data.pdf", {}, "ending must be one of"),
    ],
)
def test_options_are_honoured_or_refused(tmp_path, name, options, message):
    (tmp_path / name).touch()
    with pytest.raises(ValueError, match=message):
        hz.read_table(tmp_path / name, **options)


def test_reading_does_not_import_jax():
    code = "import sys, heckzoo; heckzoo.read_table; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
