import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import heckzoo as hz
from heckzoo._results.arviz_versions import arviz
from support import saved
from support.data import quietly, reference_model
from support.scripts import python

TESTS = Path(__file__).parents[2]
NAMES = ["heckman", "heckman-ml", "two-part", "system", "smooth", "multivariate"]


@pytest.fixture(scope="module")
def fit():
    return reference_model("mroz").sample(draws=300)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("name", NAMES)
def test_files_of_format_1_open(name):
    saved.assert_opens(TESTS / "saved" / "1" / f"{name}.nc")


@pytest.mark.parametrize("path", sorted((TESTS / "saved" / "2").glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_format_2_open(path):
    saved.assert_opens(path)


@pytest.mark.parametrize("path", sorted((TESTS / "saved" / "3").glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_format_3_open(path):
    """With those of models that came with that format, and have no need of it."""
    saved.assert_opens(path)


@pytest.mark.slow
def test_every_model_class_from_another_process(tmp_path):
    subprocess.run([sys.executable, "-P", saved.__file__, tmp_path], check=True)
    for path in (TESTS / "saved").glob("[23]/*.nc"):
        saved.assert_opens(tmp_path / path.name)


def test_a_loaded_fit_behaves_as_before(fit, path):
    loaded = hz.load(path)
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(
        loaded.predict(kind="conditional"), fit.predict(kind="conditional"), check_exact=True
    )
    pd.testing.assert_frame_equal(loaded.extend(50).summary(), fit.extend(50).summary())
    with quietly():
        assert (hz.compare({"a": fit, "b": loaded}).elpd_diff == 0).all()
    opened = arviz().from_netcdf(path)
    np.testing.assert_array_equal(opened.posterior["rho"], fit.idata.posterior["rho"])
    assert "huswage" not in loaded.model.entry.table


def test_an_interrupted_save_leaves_the_old_file(fit, path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.extend(20).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_raises_one_error_and_loses_nothing(path):
    pytest.importorskip("resource")
    before = path.read_bytes()
    program = """
import resource, heckzoo
fit = heckzoo.load("fit.nc")
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
try:
    fit.save("fit.nc")
except OSError as error:
    print(error, error.__context__ is None or error.__suppress_context__)
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
fit.save("again.nc")
"""
    assert re.search(r"cannot write .*fit.nc: .* True", python("-c", program, cwd=path.parent))
    assert path.read_bytes() == before
    assert sorted(each.name for each in path.parent.iterdir()) == ["again.nc", "fit.nc"]
    assert str(hz.load(path.with_name("again.nc"))) == str(hz.load(path))


def test_a_path_may_begin_with_the_home_folder(fit, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    fit.save("~/fit.nc")
    assert (tmp_path / "fit.nc").exists()
    assert str(hz.load("~/fit.nc")) == str(fit)


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["heckzoo_format"] = 99


def altered(path):
    with h5py.File(path, "r+") as file:
        file["heckzoo/site.rho"][0, 0] += 1e-9


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (newer, "has format 99.*upgrade"),
        (altered, "do not match their checksum"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "is damaged"),
        (lambda path: path.write_text("a,b\n"), "not a netCDF file"),
        (lambda path: xr.Dataset().to_netcdf(path, engine="h5netcdf"), "not saved by heckzoo"),
    ],
)
def test_bad_files(path, harm, message):
    harm(path)
    with pytest.raises(hz.DataError, match=message):
        hz.load(path)


@pytest.mark.parametrize(
    "term",
    ["note(educ)", "I(educ.pipe(note))", "I(educ.values * 2)", "I(np.lib.scimath.log(educ))", "I(educ[:])"],
)
def test_only_a_trusted_file_runs_other_code(mroz, tmp_path, term):
    calls = []

    def note(values):
        calls.append(1)
        return values

    fit = hz.Heckman("inlf ~ age", f"lwage ~ {term}", mroz).estimate()
    fit.save(tmp_path / "fit.nc")
    calls.clear()
    with pytest.raises(ValueError, match="not a known transform; pass trusted=True"):
        hz.load(tmp_path / "fit.nc")
    assert not calls
    pd.testing.assert_frame_equal(hz.load(tmp_path / "fit.nc", trusted=True).summary(), fit.summary())


def test_constants_and_odd_columns_survive(mroz, tmp_path):
    limit = 40
    data = mroz.assign(
        **{
            "in work": mroz.inlf.astype("boolean"),
            "âge/an": mroz.age,
            "lwage": mroz.lwage.astype(object).fillna("."),
        }
    )
    fit = hz.Heckman(
        "in work ~ I(`âge/an` > limit) + educ + kidslt6",
        "lwage ~ educ",
        data.set_axis([f"r{i}" for i in range(753)]),
    ).estimate("two-step")
    fit.save(tmp_path / "fit.nc")
    limit += 5
    pd.testing.assert_frame_equal(
        hz.load(tmp_path / "fit.nc").predict(kind="conditional"),
        fit.predict(kind="conditional"),
        check_index_type=False,
    )


@pytest.mark.slow
def test_a_users_prior_must_be_given_again(tmp_path):
    ridge = runpy.run_path(str(TESTS.parent / "examples" / "new_prior.py"))["Ridge"]()
    fit = reference_model("mroz", priors=hz.Priors(coefficients=ridge)).sample()
    fit.save(tmp_path / "fit.nc")
    bare = hz.load(tmp_path / "fit.nc")
    with quietly():
        assert bare.loo().elpd == pytest.approx(fit.loo().elpd)
    with pytest.raises(ValueError, match="cannot hold your Ridge"):
        bare.log_marginal_likelihood()
    assert (
        hz.load(tmp_path / "fit.nc", prior=ridge).log_marginal_likelihood() == fit.log_marginal_likelihood()
    )
