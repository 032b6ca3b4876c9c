"""Generated tables with awkward names, codes, long IDs and text are read back equal, or refused with a cause."""

import csv
import io
import re
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import heckzoo as hz
from support.files import DECLARED_WRITERS, SHEET_WRITERS, contents, write

SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

PLAIN_NAMES = st.text("ab_019", max_size=5).map(lambda middle: f"v{middle}x")  # as Stata, SPSS and SAS ask
AWKWARD_NAMES = PLAIN_NAMES | st.sampled_from(
    ["# id", "a,b", "c;d", 'the "x"', "é ü", "收入", "Total", "NA", "x|y", "it's", "log(w)", "50%+", "`q`"]
)
WORDS = st.sampled_from(["Average", "None", "São Paulo", 'say "a"', "a, b", "c;d", "two\nlines", "a|b"])
TEXT = WORDS | st.text("abc,;|\"' #%é江", max_size=8).map(lambda middle: f"k{middle}z")
WHOLE = st.integers(-(10**9), 10**9)
DECIMALS = st.floats(-1e9, 1e9).map(lambda x: round(x, 6)) | st.integers(1000, 9999).map(lambda n: n / 1000)
LONG_IDS = st.integers(0, 9).map(lambda n: str(202100000000000000 + n))
CODES = st.sampled_from(["0389", "389", "250.1", "250.10", "038.9", "V30", "007"])
# A column's first cell, and its others. The first shows what kind of column it is.
KINDS = [
    (WHOLE, WHOLE),
    (DECIMALS, DECIMALS | st.none()),
    (LONG_IDS, LONG_IDS | st.none()),
    (st.just("0389"), CODES),
    (TEXT, TEXT | st.sampled_from(["Nan", None])),
]


@st.composite
def tables(draw, names):
    """Columns by name. One has a value in each row, since a blank row is no row."""
    rows = draw(st.integers(2, 8))
    columns = [draw(st.lists(WHOLE, min_size=rows, max_size=rows))]
    for first, others in draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=4)):
        columns.append([draw(first), *draw(st.lists(others, min_size=rows - 1, max_size=rows - 1))])
    header = draw(st.lists(names, min_size=len(columns), max_size=len(columns), unique=True))
    return dict(zip(header, draw(st.permutations(columns)), strict=True))


def as_text(columns, separator, mark, quoting, line_end):
    def typed(cell):
        return repr(cell).replace(".", mark) if isinstance(cell, float) else cell

    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerows([list(columns), *(map(typed, row) for row in zip(*columns.values(), strict=True))])
    return stream.getvalue()


def has_only_three_decimals(values):
    """As in 1.234, which could be a thousand times more."""
    fractions = [repr(value) for value in values if isinstance(value, float)]
    return bool(fractions) and all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", each) for each in fractions)


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", ";.", "\t.", "\t,", "|.", " ."])
@settings(SEEDED, max_examples=40)
@given(
    columns=tables(AWKWARD_NAMES),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_text_files(separator, mark, columns, quoting, line_end, encoding):
    """Only a column like 1.234 may be refused, and then the option that the error names must settle it."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(unless that cell has several lines|read with a decimal comma)")
        path = Path(folder, "data.csv")
        path.write_bytes(as_text(columns, separator, mark, quoting, line_end).encode(encoding))
        # Spaces are the last guess, so they have to be named if cells hold another separator.
        has_rival = separator == " " and re.search("[,;|]", path.read_text(encoding))
        options = {"separator": " "} if has_rival else {}
        try:
            table = hz.read_table(path, **options)
        except hz.DataError as error:
            assert "set decimal" in str(error)
            assert any(map(has_only_three_decimals, columns.values()))
            table = hz.read_table(path, decimal=mark, **options)
    assert list(contents(table).items()) == list(columns.items())


@pytest.mark.parametrize("ending", [*SHEET_WRITERS, *DECLARED_WRITERS])
@settings(SEEDED, max_examples=15)
@given(data=st.data())
def test_other_formats(ending, data):
    """None may be refused."""
    is_strict = ending in ("dta", "sav", "xpt")
    columns = data.draw(tables(PLAIN_NAMES if is_strict else AWKWARD_NAMES))
    table = pd.DataFrame(columns)
    if ending in ("dta", "sav", "xpt", "sas7bdat"):  # whose missing text is empty
        table = table.apply(lambda values: values if values.dtype.kind in "if" else values.fillna(""))
    with tempfile.TemporaryDirectory() as folder:
        table = hz.read_table(write(table, Path(folder, f"data.{ending}")))
    assert list(contents(table).items()) == list(columns.items())
