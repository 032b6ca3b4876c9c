"""Separators, quotes, the header, row names and what is under the table."""

import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from support.files import SHEET_WRITERS, cells, contents, read_text

SEPARATORS = [",", ";", "\t", "|"]


def notes(separator, changes):
    """Lines 2 to 9 are rows, whose notes are changed by line."""
    rows = [["id", "x", "note", "y"], *([str(k), "5", changes.get(k, "ok"), "7"] for k in range(2, 10))]
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize(
    "changes",
    [
        {4: '"see file'},
        {4: '"see file', 7: '"see other'},
        {4: '"see file', 7: '5 ft 3"'},
        {4: '"', 5: '"'},
        {4: ' "see file'},
        {4: '"see file', 7: '"fine"'},
    ],
)
def test_a_stray_quote_is_an_error_at_its_line(tmp_path, separator, changes):
    with pytest.raises(hz.DataError, match=r"line 4 of data\.csv opens a quote"):
        read_text(tmp_path, notes(separator, changes))


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('5 ft 3"', '5 ft 3"'),
        ('"Big" Joe', '"Big" Joe'),
        ('"a ""b"", c;d"', 'a "b", c;d'),
        ('"two\nlines"', "two\nlines"),
        ('  "a, b; c" ', "a, b; c"),
        ('"a \\"b\\", c"', 'a "b", c'),
        ('"C:\\"', "C:\\"),
        pytest.param(f'"{"long " * 500_000}."', "long " * 500_000 + ".", id="longer than a block"),
    ],
)
def test_quotes_that_lose_nothing(tmp_path, separator, written, meant):
    table = read_text(tmp_path, notes(separator, {4: written}))
    assert list(table.note) == ["ok", "ok", meant, *["ok"] * 5]


def test_a_cell_that_may_be_two_rows_of_a_narrow_table_gives_a_warning(tmp_path):
    with pytest.warns(hz.DataWarning, match="line 2 of data.csv opens a quote"):
        table = read_text(tmp_path, 'id,address\n1,"Main St\nBern, CH"\n2,none\n')
    assert list(table.address) == ["Main St\nBern, CH", "none"]


@pytest.mark.parametrize("separator", [*SEPARATORS, " "])
@pytest.mark.parametrize("row", ["1", "north", "1,2", "1,2,3,4", "1,2,3,,5"])
@pytest.mark.parametrize("at", [1, 2, 4])
def test_a_row_of_another_length_is_an_error(tmp_path, separator, row, at):
    lines = ["a,b,c", "1,10,12", "1,11,13", "0,12,14"]
    lines.insert(at, row)
    with pytest.raises(hz.DataError, match=f"line {at + 1} of data.csv has . cell"):
        read_text(tmp_path, "\n".join(lines).replace(",", separator))


def test_lines_are_counted_as_an_editor_does(tmp_path):
    with pytest.raises(hz.DataError, match="line 8 of"):
        read_text(tmp_path, 'sep=,\nA title\n\na,b,c\n1,"x\ny",2\n\n3,4\n5,z,6\n')


def test_a_wrong_row_is_found_far_down_a_file(tmp_path):
    with pytest.raises(hz.DataError, match="line 300002 of"):
        read_text(tmp_path, "a,b\n" + "10,20\n" * 300_000 + "1,2,3\n4,5\n")


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c,\n1,x,2\n3,y,4\n",
        "a,b,c\n1,x,2,\n3,y,4,\n",
        "a,b,c\n1,x,2\n  \n,\n3,y,4,,\n",
        "  a   b   c\n  1   x   2  \n  3   y   4\n",
        "# a b c\n1 x 2\n3 y 4\n",
        "A survey of many people\na b c\n1 x 2\n3 y 4\n",
        "# saved, by, hand\na,b,c\n1,x,2\n3,y,4\n",
        "# a comment\n# and, one, more, of, them\na,b,c\n1,x,2\n3,y,4\n",
        "Exported,2024-01-31\nRows,2\na,b,c\n1,x,2\n3,y,4\n",
        "Wages, by region, in francs\n\na,b,c\n1,x,2\n3,y,4\n",
        "Wages, by region, 1975\na,b,c\n1,x,2\n3,y,4\n",
        "Person,,Work\na,b,c\n1,x,2\n3,y,4\n",
    ],
)
def test_the_table_is_found(tmp_path, text):
    assert contents(read_text(tmp_path, text)) == {"a": [1, 3], "b": ["x", "y"], "c": [2, 4]}


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize("first", ["# id", "#id", "# of kids", "#"])
def test_a_header_may_begin_with_a_hash(tmp_path, separator, first):
    text = f"{first},sex,wage\na1,F,10\na2,M,12\n".replace(",", separator)
    assert contents(read_text(tmp_path, text)) == {first: ["a1", "a2"], "sex": ["F", "M"], "wage": [10, 12]}


@pytest.mark.parametrize("ending", SHEET_WRITERS)
@pytest.mark.parametrize("at", [1, 2, 4])
@pytest.mark.parametrize("first", [1, "north"])
def test_a_note_at_the_side_is_not_the_header(tmp_path, ending, at, first):
    rows = [["a", "b"], *([first, level] for level in "wxyz")]
    rows[at] += [None, "source:", "a survey", "of 1975"]
    table = hz.read_table(SHEET_WRITERS[ending](rows, tmp_path / f"data.{ending}"))
    assert contents(table[["a", "b"]]) == {"a": [first] * 4, "b": list("wxyz")}


@pytest.mark.parametrize("text", ["1,2\n3,4\n", "a1,F,North,10\na2,M,South,12\na3,F,East,11\n"])
def test_a_row_of_data_is_not_the_header(tmp_path, text):
    with pytest.raises(hz.DataError, match=r"no header.*set header"):
        read_text(tmp_path, text)


def test_a_row_of_units_gives_a_warning(tmp_path):
    text = "age,wage\nyears,francs\n30,5\n40,6\n50,7\n"
    with pytest.warns(hz.DataWarning, match="line 2 of data.csv has words above columns of numbers"):
        assert len(read_text(tmp_path, text)) == 4
    assert list(read_text(tmp_path, text, header=2).years) == [30, 40, 50]


def test_what_is_above_a_named_header_has_no_say(tmp_path):
    text = '"unclosed\n' + "a;b;c\n" * 200 + "x,y\n1,2\n"
    assert contents(read_text(tmp_path, text, header=202)) == {"x": [1], "y": [2]}


def test_the_separator_that_leaves_numbers_whole_wins_a_tie(tmp_path):
    table = read_text(tmp_path, "wage, francs;time, hours\n1,25;2,75\n")
    assert contents(table) == {"wage, francs": [1.25], "time, hours": [2.75]}


def test_header_and_separator(tmp_path):
    text = "x:y:z\n\ncountry:2019:2020\nCH:1,5:2\n"
    table = read_text(tmp_path, text, header=3, separator=":", decimal=",")
    assert contents(table) == {"country": ["CH"], "2019": [1.5], "2020": [2]}
    assert list(read_text(tmp_path, "a,b\tc\n1,2\t3\n", separator=",")) == ["a", "b c"]
    assert list(read_text(tmp_path, "a,b,c\td\nx,y,z\t3\n", separator="tab")) == ["a,b,c", "d"]
    for row in (2, 9):
        with pytest.raises(hz.DataError, match=f"header is {row}, but that row"):
            read_text(tmp_path, text, header=row)


@pytest.mark.parametrize("ending", SHEET_WRITERS)
def test_header_counts_the_rows_of_a_sheet(tmp_path, ending):
    path = SHEET_WRITERS[ending]([[], ["x", "y"], [2019, 2020], [1, 2]], tmp_path / f"data.{ending}")
    assert contents(hz.read_table(path, header=3)) == {"2019": [1], "2020": [2]}


@pytest.mark.parametrize(
    ("text", "values"), [("name\nAnn Lee\nBob Ray\n", ["Ann Lee", "Bob Ray"]), ("x\n1.5\n2\n", [1.5, 2])]
)
def test_one_column(tmp_path, text, values):
    assert list(contents(read_text(tmp_path, text)).values()) == [values]


@pytest.mark.parametrize(
    "text",
    [
        '"","place","wage"\n"1","a, b",NA\n"3","c, d",2.5\n',
        '"";"place";"wage"\n"1";"a, b";NA\n"3";"c, d";2,5\n',
        '"place" "wage"\n"1" "a, b" NA\n"3" "c, d" 2.5\n',
        '"place" "wage"\n"1" "a, b" NA\n"3" "c, d" 2,5\n',
        '"place","wage"\n"1","a, b",NA\n"3","c, d",2.5\n',
        "place\twage\n1\ta, b\tNA\n3\tc, d\t2.5\n",
        ',place,wage\n1,"a, b",\n3,"c, d",2.5\n',
    ],
)
def test_row_names_become_the_index(tmp_path, text):
    table = read_text(tmp_path, text)
    assert contents(table) == {"place": ["a, b", "c, d"], "wage": [None, 2.5]}
    assert list(table.index) == [1, 3]


@pytest.mark.parametrize("text", ['"x"\n"Fiat 128" 1\n"Volvo" 2\n', '"","x"\n"Fiat 128",1\n"Volvo",2\n'])
def test_row_names_beside_one_column(tmp_path, text):
    assert read_text(tmp_path, text).x.to_dict() == {"Fiat 128": 1, "Volvo": 2}


def test_what_is_not_row_names(tmp_path):
    assert list(read_text(tmp_path, ",a,b\n1,2,3\n1,4,5\n")) == ["column_1", "a", "b"]
    with pytest.raises(hz.DataError, match=r"line 2 of data\.csv has 3 cells"):
        read_text(tmp_path, "id,wage\n1,2,5\n2,3,5\n")


def test_a_row_of_missing_values_is_a_row(tmp_path):
    assert cells(read_text(tmp_path, "a,b\n1,2\nNA,NA\n3,4\n").a) == [1, None, 3]


@pytest.mark.parametrize(
    "last",
    [
        "Total,60,3.5",
        "Average,20,1.17",
        "\nMean,1,1",
        "Sum,,9",
        "Source: a survey,,",
        "Note: a, b",
        "From the survey",
    ],
)
def test_totals_and_notes_are_left_out(tmp_path, last):
    with pytest.warns(hz.DataWarning, match="left out the last row"):
        table = read_text(tmp_path, f"place,n,x\nBern,10,1\nRome,20,0.5\nOslo,30,2\n{last}\n")
    assert list(table.n) == [10, 20, 30]


@pytest.mark.parametrize("last", ["Average,20,1.17", "Total,60,3.5", "Mean,31,4", "Very good,,"])
def test_a_last_row_with_a_real_level_is_kept(tmp_path, last):
    table = read_text(tmp_path, f"health,n,x\nAverage,10,1\nTotal,20,0.5\nGood,30,2\n{last}\n")
    assert list(table.health) == ["Average", "Total", "Good", last.split(",")[0]]


def test_a_total_that_does_not_add_up(tmp_path):
    text = "disability,age\nNone,30\nPartial,40\nTotal,50\n"
    with pytest.warns(hz.DataWarning, match="kept line 4"):
        assert len(read_text(tmp_path, text)) == 3
    assert len(read_text(tmp_path, text.replace("50", "70"), text="disability")) == 3


def test_the_table_can_be_changed(tmp_path):
    data = pd.DataFrame({"x": np.arange(1000) / 7, "n": np.arange(1000), "k": 1, "word": "a"})
    table = read_text(tmp_path, data.to_csv(index=False))
    table.iloc[0] = [0.5, 5, 5, "b"]
    assert list(table.iloc[0]) == [0.5, 5, 5, "b"]
