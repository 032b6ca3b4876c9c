"""Any column's name, in any term, behaves as a plain one does, and is never run."""

import builtins

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import heckzoo as hz
from support.data import quietly, simulate

DATA = simulate(150, 0.3, 0).assign(v=np.random.default_rng(1).integers(1, 6, 150))
TERMS = [
    "{}",
    "C({})",
    "log({})",
    "I({}**2) + x:{}",
    "center({}) + I({}^2)",
    "C({}, contr.diff)",
    "C({} > 2)",
    "poly({}, 2)",
    "{}.clip(2, 4)",
    "C(pd.cut({}, [0, 2, 9]))",
]
AWKWARD = [
    "home region", "tripped()", "tripped() or x", "x` + tripped() + `x", "x) + tripped(", "'+tripped()+'", "C", "I",
    "log", "np", "pd", "contr", "center", "Intercept", "self", "class", "True", "1", "1e5", "-x", "x:z", "log(x)", ".",
    "a.b", "x.clip", "~", "{x}", "a\\", 'a"b', "a\nb", "#", "%in%", "µ", "ﬁ", " x", "a/b", "$x$", "__import__('os')",
]  # fmt: skip
NAMES = st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8"), min_size=1, max_size=8)


@pytest.fixture(autouse=True, scope="module")
def tripwire():
    calls = []
    builtins.tripped = lambda *_: calls.append(1)
    yield
    del builtins.tripped
    assert not calls


def results(name, term, folder):
    data = DATA.rename(columns={"v": name})
    written = term.replace("{}", f"`{name}`")
    fit = hz.Heckman(f"s ~ z + {written}", f"y ~ x + {written}", data).estimate("two-step")
    fit.save(folder / "fit.nc")
    loaded = hz.load(folder / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    tables = [
        loaded.summary(),
        loaded.predict(data[:5], "conditional"),
        loaded.marginal_effects().iloc[:, :6],
    ]
    return [table.to_numpy() for table in tables]


def assert_like_a_plain_name(name, term, folder):
    with quietly():
        for odd, plain in zip(results(name, term, folder), results("v", term, folder), strict=True):
            np.testing.assert_allclose(odd, plain, rtol=1e-9)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(name=NAMES.filter(lambda name: name not in DATA), term=st.sampled_from(TERMS))
@example("home region", "C({})")
@example("tripped()", "C({})")
def test_any_name_in_any_term(tmp_path_factory, name, term):
    assert_like_a_plain_name(name, term, tmp_path_factory.getbasetemp())


def arguments(name):
    data = DATA.rename(columns={"v": name})
    pairs = [
        ("s ~ C({}, contr.diff)", "y ~ log({}) + I({}^2) + x:{} + {}.clip(2, 4)"),
        ("s ~ .", "y ~ poly({}, 2) + C(pd.cut({}, [0, 2, 9]))"),
        ("s ~ z", "{} ~ x"),
        ("{} > 2 ~ z", "x ~ 1"),
    ]
    models = [hz.TwoPart(*(text.replace("{}", f"`{name}`") for text in pair), data) for pair in pairs]
    return [model.kwargs[part] for model in models for part in "wxy"]


@pytest.fixture(scope="module")
def plain():
    return arguments("v")


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_names_in_each_kind_of_term_and_as_responses(name, plain):
    for odd, expected in zip(arguments(name), plain, strict=True):
        np.testing.assert_array_equal(odd, expected)


def test_cells_are_never_run(tmp_path):
    data = DATA.assign(g=np.where(DATA.v > 2, "tripped()", "{tripped()}`+tripped()+`"))
    hz.Heckman("s ~ z + g", "y ~ C(g):x", data).estimate().save(tmp_path / "fit.nc")
    assert hz.load(tmp_path / "fit.nc").predict(data).notna().all(axis=None)


def test_labels_are_the_names_as_written():
    data = DATA.assign(**{"a b": DATA.v, "Intercept": DATA.v**2, "Sepal.Length": DATA.v**3})
    model = hz.Heckman("s ~ z", "y ~ a b + log(a b) + Intercept + sqrt(Sepal.Length):`x`", data)
    assert list(model.estimate().summary().loc["outcome"].index) == [
        "Intercept",
        "a b",
        "log(`a b`)",
        "`Intercept`",
        "sqrt(`Sepal.Length`):x",
    ]
