"""Every kind of table gives the fit that NumPy columns give."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import heckzoo as hz

FORMULAS = "work ~ educ + age + town + young", "lwage ~ C(kids) + exper + town"


@pytest.fixture(scope="module")
def data():
    mroz = hz.datasets.mroz()
    return pd.DataFrame(
        {
            "work": np.where(mroz.inlf, "yes", "no"),
            "lwage": mroz.lwage,
            "educ": mroz.educ,
            "age": mroz.age,
            "exper": mroz.exper.where(mroz.inlf == 1),
            "town": np.array(["west", "east", "north"])[mroz.index % 3],
            "young": mroz.kidslt6 > 0,
            "kids": mroz.kidsge6.clip(0, 2),
            "home": 2**60 + mroz.index // 2,
            "n": 1.0 + mroz.city,
        }
    )


def arrow_with_nan(data):
    return pa.table({name: pa.array(list(data[name])) for name in data})


KINDS = {
    "Arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow-backed with NaN": lambda d: arrow_with_nan(d).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow-backed text": lambda d: d.astype({"educ": str}).astype({"educ": pd.ArrowDtype(pa.string())}),
    "nullable": lambda d: d.convert_dtypes(),
    "sparse": lambda d: d.astype({"lwage": "Sparse[float]", "kids": "Sparse[int]"}),
    "Arrow": pa.Table.from_pandas,
    "Arrow with NaN": arrow_with_nan,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "polars": pl.from_pandas,
    "polars, lazy": lambda d: pl.from_pandas(d).lazy(),
    "polars factors": lambda d: pl.from_pandas(d).cast({"town": pl.Categorical, "exper": pl.Int16}),
    "polars decimals": lambda d: pl.from_pandas(d).cast({"age": pl.Decimal(6, 2)}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("left", ["work", ""])
def test_other_tables_fit_and_predict_alike(data, kind, left):
    formulas = FORMULAS[0].replace("work", left), FORMULAS[1]
    mine, plain = (
        hz.Heckman(*formulas, table).estimate(cluster="home", weights="n")
        for table in (KINDS[kind](data), data)
    )
    assert str(mine) == str(plain)
    new = data.dropna().reset_index(drop=True)
    for call in ("predict", "simulate"):
        pd.testing.assert_frame_equal(getattr(mine, call)(KINDS[kind](new)), getattr(plain, call)(new))


def test_a_declared_order_of_levels_is_kept(data):
    table = pl.from_pandas(data).cast({"town": pl.Enum(["north", "west", "east"])})
    terms = hz.Heckman(*FORMULAS, table).estimate().summary().loc["outcome"].index
    assert list(terms[-2:]) == ["town[T.west]", "town[T.east]"]


def test_the_users_table_is_left_alone(data):
    table = data.convert_dtypes(dtype_backend="pyarrow")
    before = table.copy()
    hz.Heckman(*FORMULAS, table)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("other", [np.zeros((3, 3)), "wages.csv", pd.Series([1, 2])])
def test_what_is_no_table_is_refused(other):
    with pytest.raises(TypeError, match="pandas, polars or Arrow table"):
        hz.Heckman(*FORMULAS, other)
