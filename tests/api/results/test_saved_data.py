"""The table in a saved fit: it comes back as it was, and holds nothing that the model ignores."""

import os
import stat
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from heckzoo._results.arviz_versions import arviz
from support.data import quietly

RULE = "inlf ~ educ + age + kidslt6"
DAYS = pd.date_range("2020-03-27", periods=753)
KINDS = {
    "Int64": lambda k: k.astype("Int64"),
    "UInt8": lambda k: k.astype("UInt8"),
    "long": lambda k: k.astype("Int64") + 2**60,
    "boolean": lambda k: (k > 0).astype("boolean"),
    "object booleans": lambda k: (k > 0).astype(object),
    "float32": lambda k: (k / 10).astype("float32"),
    "Float64": lambda k: (k / 10).astype("Float64"),
    "Arrow": lambda k: k.astype("int16[pyarrow]"),
    "string": lambda k: k.map({0: "z", 1: "NA", 2: "é"}).astype("string"),
    "objects": lambda k: k.astype(object),
    "decimals": lambda k: k.map(Decimal),
    "dates": lambda k: k.map(lambda day: DAYS[day].date()),
    "periods": lambda k: pd.Series(DAYS.to_period("M")[40 * k.to_numpy()]),
    "category": lambda k: pd.Series(pd.Categorical(k, [2, 9, 0, 1])),
    "ordered": lambda k: pd.Series(pd.Categorical.from_codes(k, ["low", "mid", "high"], ordered=True)),
    "bins": lambda k: pd.cut(k * 6, [-1, 2, 10, 20]),
    "intervals": lambda k: pd.cut(k * 6, [-1, 2, 10, 20]).astype("interval"),
}


def assert_comes_back(fit, path):
    fit.save(path)
    loaded = hz.load(path)
    assert str(loaded) == str(fit)
    with quietly():
        for call in ("summary", "predict", "marginal_effects"):
            pd.testing.assert_frame_equal(getattr(loaded, call)(), getattr(fit, call)(), check_exact=True)
    return loaded


@pytest.mark.parametrize("kind", KINDS)
def test_every_type_of_column(mroz, tmp_path, kind):
    data = mroz.assign(k=KINDS[kind](mroz.kidsge6.clip(0, 2)).where(mroz.index < 700))
    fit = hz.Heckman(RULE, "lwage ~ C(k)", data).estimate()
    loaded = assert_comes_back(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(data[:20]), fit.predict(data[:20]))


@pytest.mark.parametrize(
    "contrast",
    [
        *("contr.diff", "contr.SAS", "contr.sum", "contr.helmert(reverse=False)", "contr.poly", "contr.treatment(1)"),
        *("Diff", "Helmert", "Poly", "Sum", "Treatment(2)", "levels=[2, 1, 0]", "contr.custom([[1], [0], [-1]])"),
        "{'trend': [-1, 0, 1]}",
    ],
)  # fmt: skip
def test_every_contrast(mroz, tmp_path, contrast):
    data = mroz.assign(k=mroz.kidsge6.clip(0, 2))
    assert_comes_back(hz.Heckman(RULE, f"lwage ~ C(k, {contrast})", data).estimate(), tmp_path / "fit.nc")


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{k}" for k in range(753)], name="person"),
        pd.Index(np.arange(753, dtype=np.uint64) + 2**63),
        pd.MultiIndex.from_product([range(251), list("abc")], names=["id", "wave"]),
        pd.DatetimeIndex(DAYS, freq=None),
        pd.DatetimeIndex(DAYS.tz_localize("Europe/Paris"), freq=None),
        DAYS.to_period("D"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_every_index(mroz, tmp_path, index):
    assert_comes_back(hz.Heckman(RULE, "lwage ~ educ", mroz.set_axis(index)).estimate(), tmp_path / "fit.nc")


def test_values_that_the_model_ignores_are_left_out(mroz, tmp_path):
    unseen = mroz.inlf == 0
    data = mroz.assign(
        lwage=mroz.lwage.mask(unseen, 987654.0),
        job=pd.Categorical(np.where(unseen, "secret job", np.where(mroz.city, "a", "b"))),
        home=[f"secret home {k // 2}" for k in mroz.index],
        other="secret column",
    )
    assert_comes_back(hz.Heckman(RULE, "lwage ~ job", data).estimate(cluster="home"), tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert b"secret" not in file["heckzoo/record"][:].tobytes()
        assert not any((values[:] == 987654).any() for values in file["heckzoo"].values())


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes of files")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_saving_over_a_file_keeps_its_mode(mroz, tmp_path, mode):
    path = tmp_path / "fit.nc"
    path.touch()
    path.chmod(mode)
    hz.Heckman(RULE, "lwage ~ educ", mroz).estimate().save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_file_that_was_replaced_while_open_gives_the_new_fit(mroz, tmp_path):
    path = tmp_path / "fit.nc"
    first, second = (hz.Heckman(RULE, f"lwage ~ {term}", mroz).sample() for term in ("educ", "exper"))
    first.save(path)
    opened = arviz().from_netcdf(path)
    second.save(path)
    assert str(hz.load(path)) == str(second)
    assert "educ" in opened.posterior["outcome_term"]
