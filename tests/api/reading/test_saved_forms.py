"""Files as people save them."""

import unicodedata

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import heckzoo as hz

CLEAN = pd.DataFrame(
    {
        "works": [1, 0, 1],
        "hourly wage": [3.5, np.nan, 12.25],
        "revenu ménage": [16310, 950, 1234567],
        "région": ["nord", "süd", "nord"],
    }
)
TEXT = "works,hourly wage,revenu ménage,région\n1,3.5,16310,nord\n0,,950,süd\n1,12.25,1234567,nord\n"
SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")


def assert_clean(table):
    pd.testing.assert_frame_equal(
        table.astype({"région": object}),
        CLEAN.astype({"région": object}),
        check_dtype=False,
        check_column_type=False,
    )


FORMS = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "decomposed accents": unicodedata.normalize("NFD", TEXT).encode(),
    "semicolons and decimal commas": SEMICOLONS.encode(),
    "a declared separator": ("sep=;\n" + SEMICOLONS).encode(),
    "thousands by commas": TEXT.replace("16310", '"16,310"').replace("1234567", '"1,234,567"').encode(),
    "thousands by points": SEMICOLONS.replace("16310", "16.310").replace("1234567", "1.234.567").encode(),
    "thousands by spaces": SEMICOLONS.replace("16310", "16\u00a0310").encode(),
    **{
        f"{mark} for missing": TEXT.replace(",,", f",{mark},").encode() for mark in (".", "NA", "n/a", "#N/A")
    },
    "yes and no": TEXT.replace("\n1,3", "\nYes,3").replace("\n0", "\nNO").replace("\n1,", "\nyes,").encode(),
    "padded cells": TEXT.replace(",", " ,  ").encode(),
    "blank rows": ("\n" + TEXT.replace("\n", "\n,,,\n\n")).encode(),
    "a title": ("Wages, 1975\n\n" + TEXT).encode(),
    "a padded title and an empty column": ("Wages,,,,\n" + TEXT.replace("\n", ",\n")).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(form, tmp_path):
    (tmp_path / "data.csv").write_bytes(FORMS[form])
    assert_clean(hz.read_table(tmp_path / "data.csv"))


def test_windows_code_pages(tmp_path):
    (path := tmp_path / "data.csv").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(hz.DataWarning, match="read as Windows-1252"):
        assert_clean(hz.read_table(path))
    path.write_bytes(TEXT.encode().replace("ü".encode(), b"\xfc"))
    with pytest.warns(hz.DataWarning, match="line 3"):
        assert_clean(hz.read_table(path))
    path.write_bytes(TEXT.encode("cp1250"))
    assert_clean(hz.read_table(path, encoding="cp1250"))


def test_a_total_under_the_table_is_left_out_with_a_warning(tmp_path):
    (path := tmp_path / "data.csv").write_text(
        TEXT + "Total,15.75,1251827,\nSource: a survey\n", encoding="utf-8"
    )
    with pytest.warns(hz.DataWarning, match="left out the last row"):
        assert_clean(hz.read_table(path))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1.234;2\n5;3\n", "'a', '1.234' may have a decimal mark or a thousands separator"),
        ("a\tb\n1,5\t2\n2.5\t3\n", "'a' mixes decimal points and commas"),
        ("a,b,c\n1,2,3\n1,234,5,6\n", "line 3 of data.csv has 4 cells"),
        ("a,b,c\n1,2,3\n4,5", "line 3 of data.csv has 2 cells"),
        ("a,a \n1,2\n", "more than one column named 'a'"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_ambiguous_or_broken_text(tmp_path, text, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(hz.DataError, match=message):
        hz.read_table(tmp_path / "data.csv")


@pytest.mark.parametrize("seed", range(10))
def test_numbers_survive_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    data, (separator, mark) = (
        pd.DataFrame(rng.standard_normal((20, 3)) * 10.0 ** rng.integers(-9, 9, 3), columns=list("abc")),
        [",.", ";,", "\t,"][seed % 3],
    )
    data.to_csv(tmp_path / "data.csv", sep=separator, decimal=mark, index=False)
    np.testing.assert_array_equal(hz.read_table(tmp_path / "data.csv"), data)


def test_excel(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "data.xlsx") as book:
        CLEAN.assign(works=["Yes", "no", " YES"]).to_excel(
            book, sheet_name="data", index=False, startrow=2, startcol=1, na_rep="."
        )
        book.sheets["data"]["A1"] = "Wages"
    assert_clean(hz.read_table(path))
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN.to_excel(book, sheet_name="other")
    with pytest.raises(hz.DataError, match="set sheet"):
        hz.read_table(path)
    assert_clean(hz.read_table(path, sheet="data"))


@pytest.mark.parametrize(
    ("name", "write"), [("data.dta", pyreadstat.write_dta), ("data.sav", pyreadstat.write_sav)]
)
def test_value_labels(tmp_path, name, write):
    coded = pd.DataFrame(
        {"works": [1, 2, 1], "wage": CLEAN["hourly wage"], "region": [3, 7, 3], "age": [30, 99, 41]}
    )
    write(
        coded,
        str(tmp_path / name),
        variable_value_labels={
            "works": {1: "Yes", 2: "No"},
            "region": {3: "nord", 7: "süd"},
            "age": {99: "refused"},
        },
    )
    with pytest.warns(hz.DataWarning, match="'age' keeps its numbers.*99 = refused"):
        table = hz.read_table(tmp_path / name)
    assert (list(table.works), list(table.region)) == ([1, 0, 1], ["nord", "süd", "nord"])
    np.testing.assert_array_equal(hz.read_table(tmp_path / name, labels=False).astype(float), coded)


def test_parquet_and_wrong_files(tmp_path):
    CLEAN.to_parquet(path := tmp_path / "data.parquet")
    assert_clean(hz.read_table(path))
    with pytest.raises(ValueError, match="'sheet' does not apply"):
        hz.read_table(path, sheet="a")
    with pytest.raises(hz.DataError, match=r"cannot read data\.dta"):
        hz.read_table(path.rename(tmp_path / "data.dta"))
