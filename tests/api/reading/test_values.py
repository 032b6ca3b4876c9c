"""What the cells of a text file or a sheet become."""

import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from support.files import SHEET_WRITERS, cells, contents, read_text


@pytest.fixture
def read(tmp_path):
    """Columns of cells, written as a text file."""

    def read(columns, sep=",", **options):
        return read_text(tmp_path, pd.DataFrame(columns).to_csv(sep=sep, index=False), **options)

    return read


@pytest.fixture(params=[1, 500], ids=["first", "far down"])
def column(request, read):
    """Cells that follow one whole number or many, and so meet the short cut for plain numbers too."""

    def column(written, sep=",", **options):
        above = [str(k) for k in range(5001, 5001 + request.param)]
        table = read({"x": above + written, "other": "a"}, sep, **options)
        return cells(table.x[request.param :])

    return column


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["5%", "12.5 %", "-7%", "0"], [0.05, 0.125, -0.07, 0]),
        (["5,5%", "100%"], [0.055, 1]),
        (["$1,200.50", "-$3", "$-4", "($5.25)"], [1200.5, -3, -4, -5.25]),
        (["1 200,50 €", "3 €"], [1200.5, 3]),
        (["1'200.5", "\u22122", "+3", "\uff14\uff12"], [1200.5, -2, 3, 42]),
        (["1e3", "Inf", "-inf"], [1000, np.inf, -np.inf]),
        (["01", "12"], [1, 12]),
        (["12", "12.0", "0", "0.00", ".5", "0.5"], [12, 12, 0, 0, 0.5, 0.5]),
        (["1.234,5", "2.345"], [1234.5, 2345]),
        (["1.5", "refused", "2.5"], [1.5, "refused", 2.5]),
        (["1,5", "about 2", "2,5"], [1.5, "about 2", 2.5]),
        (["1", ".a", "NaN", "null", "N/A"], [1, None, None, None, None]),
    ],
)
def test_numbers(read, written, meant):
    assert cells(read({"x": written, "other": "a"}, ";").x) == meant


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "written",
    [
        ["0389", "389"],
        ["01", "1"],
        ["00501", "10001"],
        ["038.9", "38.9"],
        ["389", "V30", "250.10"],
        ["1E2", "10E1"],
        ["12E345", "7"],
        ["202100000000000001", "202100000000000002"],
        ["9" * 25, "9" * 24 + "8"],
        ["20210000000000001.1", "20210000000000001.2"],
        ["0x1F", "31"],
        ["1,3", "1,2,4"],
    ],
)
def test_codes_and_ids_stay_as_written(column, separator, written):
    assert column(written, separator) == written


def test_long_ids_with_gaps(column):
    written = ["202100000000000001", None, "202100000000000002"]
    assert column(written) == written


def test_last_zeros_make_codes_in_a_column_of_few_values(read):
    written = ["250.1", "250.10", "401.9"]
    assert list(read({"x": written, "other": "a"}).x) == written


@pytest.mark.parametrize("rows", [50, 1000])
def test_last_zeros_give_a_warning_in_a_column_of_many_values(read, rows):
    written = [f"{k}.5" for k in range(rows)] + ["7.50"]
    with pytest.warns(hz.DataWarning, match="'7.5', '7.50' were read as one number.*text"):
        assert read({"x": written, "other": "a"}).x.iloc[-1] == 7.5


@pytest.mark.parametrize("written", [["5%", "5"], ["$5", "€5"]])
def test_mixed_units_stay_text(read, written):
    with pytest.warns(hz.DataWarning, match="'x' stays text, since it mixes units"):
        assert list(read({"x": written, "other": "a"}).x) == written


RATIOS = [f"{k / 1000:.3f}" for k in range(2001, 2601)]


@pytest.mark.parametrize("rows", [3, 600])
@pytest.mark.parametrize("separator", [",", "\t", "|"])
def test_text_is_no_evidence_of_a_decimal_mark(read, separator, rows):
    table = read({"ratio": RATIOS[:rows], "note": ["ok", "ok", "1,2"] * (rows // 3)}, separator)
    assert (table.ratio[0], table.note[2]) == (2.001, "1,2")


@pytest.mark.parametrize("rows", [3, 600])
@pytest.mark.parametrize(
    ("separator", "other"), [(",", "1,3"), ("\t", "1,3"), (";", "1,3"), (",", "12,5"), (",", "1.234.567")]
)
def test_another_column_does_not_turn_a_point_into_a_thousands_separator(read, separator, other, rows):
    columns = {"ratio": RATIOS[:rows], "other": ["2", "1", other] * (rows // 3)}
    with pytest.raises(hz.DataError, match=r"'ratio', '2\.001' may have.*set decimal"):
        read(columns, separator)
    table = read(columns, separator, decimal=".")
    assert (table.ratio[0], table.other[2]) == (2.001, other)


@pytest.mark.parametrize("rows", [3, 600])
@pytest.mark.parametrize("wage", ["12,3", "2,5"])
def test_decimal_commas_settle_other_columns(read, rows, wage):
    columns = {"income": RATIOS[:rows], "wage": wage}
    assert read(columns, ";").income[0] == 2001
    with pytest.warns(hz.DataWarning, match="'income', '2.001' was read with a thousands separator"):
        assert read(columns, "\t").income[0] == 2001


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_point_is_a_decimal_point_unless_semicolons_leave_it_open(read, separator):
    assert read({"ratio": RATIOS, "wage": "12.5"}, separator).ratio[0] == 2.001
    if separator == ";":
        with pytest.raises(hz.DataError, match="set decimal"):
            read({"ratio": RATIOS, "kids": "2"}, separator)
    else:
        assert read({"ratio": RATIOS, "kids": "2"}, separator).ratio[0] == 2.001


def test_decimal_points_settle_other_columns(read):
    columns = {"income": ["1,234", "950"], "wage": "12.5", "reasons": ["1,3", "2"]}
    assert contents(read(columns, text="reasons"))["income"] == [1234, 950]
    del columns["income"]
    assert list(read(columns).reasons) == ["1,3", "2"]
    del columns["wage"]
    with pytest.warns(hz.DataWarning, match="'1,3' was read with a decimal comma"):
        read(columns | {"other": "a"})


def test_one_cell_does_not_rescale_its_column(read):
    with pytest.raises(hz.DataError, match="set decimal"):
        read({"ratio": [*RATIOS, "2,5"], "other": "a"})


@pytest.mark.parametrize("ending", SHEET_WRITERS)
def test_numbers_in_a_sheet_need_no_decimal_mark(tmp_path, ending):
    rows = [["x", "code"], [1.234, 389], ["1.234", "0389"], ["2.000,5", 7]]
    table = hz.read_table(SHEET_WRITERS[ending](rows, tmp_path / f"data.{ending}"))
    assert contents(table) == {"x": [1.234, 1234, 2000.5], "code": ["389", "0389", "7"]}


@pytest.mark.parametrize("ending", SHEET_WRITERS)
def test_large_numbers_in_a_sheet_are_not_ids(tmp_path, ending):
    path = SHEET_WRITERS[ending](
        [["gdp", "n"], [1.5e16, 1], [2.5e22, 2], [7, 3]], tmp_path / f"data.{ending}"
    )
    assert list(hz.read_table(path).gdp) == [1.5e16, 2.5e22, 7]


def test_text(read):
    columns = {"code": ["1.0", "NA", None], "answer": ["yes", "no", "no"], "n": [1, 2, 3]}
    assert contents(read(columns, text=["code", "answer"])) == columns
    with pytest.raises(hz.DataError, match="no column 'cod'; did you mean 'code'"):
        read(columns, text="cod")


def test_missing_replaces_the_usual_spellings(read):
    columns = {"x": ["-99", "-99.0", "?", "1"], "region": ["NA", "EU", "?", None]}
    expected = {"x": [None, None, None, 1], "region": ["NA", "EU", None, None]}
    assert contents(read(columns, missing=[-99, "?"])) == expected
    assert cells(read(columns, missing=[]).region) == ["NA", "EU", "?", None]


@pytest.mark.parametrize(
    "text",
    ["x,region\n1,NA\n2,EU\n", "x,region\n,NA\n2,Europe\n", '"x","region"\nNA,"NA"\n2,"Europe"\n'],
    ids=["among such codes", "where numbers are missing otherwise", "quoted"],
)
def test_na_that_may_be_a_level_gives_a_warning(tmp_path, text):
    with pytest.warns(hz.DataWarning, match="'region' has 'NA' in 1 of its rows, read as missing"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, text="region").region[0] == "NA"


def test_missing_among_words(tmp_path):
    table = read_text(tmp_path, "x,name\nNA,NA\n2,Nan\n3,Ann\n")
    assert contents(table) == {"x": [None, 2, 3], "name": [None, "Nan", "Ann"]}


def test_levels_that_differ_in_case_give_a_warning(read):
    with pytest.warns(hz.DataWarning, match="differ only in case: 'Bern', 'bern'"):
        assert read({"x": ["Bern", "Rome", "bern"], "other": 1}).x.nunique() == 3


def test_a_spreadsheet_error_in_a_text_file(read):
    columns = {"x": ["1", "#DIV/0!", "#DIV/0!"], "other": 1}
    with pytest.warns(hz.DataWarning, match="'x' has a spreadsheet error .* in 2 of its rows"):
        assert cells(read(columns).x) == [1, None, None]
    assert cells(read(columns, missing="#DIV/0!").x) == [1, None, None]


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,"])
@pytest.mark.parametrize("style", [None, "%.2f", "%.3f", "%.6e"])
def test_long_columns_of_plain_numbers(tmp_path, separator, mark, style):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(0, 50, 1000), "n": rng.integers(-9999, 9999, 1000)})
    data["gaps"] = data.x.mask(data.n < -5000)
    data["late gap"] = data.x.mask(data.index == 900)
    data.to_csv(path := tmp_path / "data.csv", sep=separator, decimal=mark, float_format=style, index=False)
    expected = pd.read_csv(path, sep=separator, dtype=str)
    expected = expected.apply(lambda texts: texts.str.replace(",", ".")).astype(float).astype({"n": int})
    pd.testing.assert_frame_equal(hz.read_table(path), expected, check_exact=True)
