"""Fits and studies of format 1 keep the default priors of their day."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import jax
import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from heckzoo.priors import Smoothness
from support import saved
from support.data import quietly
from support.studies import mean, noise

SAVED = Path(__file__).parents[1] / "saved"
SMOOTH = SAVED / "1" / "smooth.nc"  # written by 53cdc98: s(age) has a stated prior, and s(exper) the default


def smooth_model(**smoothness):
    priors = hz.Priors(smoothness={"s(age)": Smoothness()} | smoothness)
    with quietly():
        return hz.Heckman(
            "inlf ~ s(age) + kidslt6", "lwage ~ s(exper)", hz.datasets.mroz().iloc[::4], priors=priors
        )


def assert_has_the_former_prior(model):
    """The numbers are those of 53cdc98."""
    smooth = model.kwargs["prior"].smooths[1]
    assert smooth.typical == pytest.approx(0.00016250846184363388, rel=1e-12)
    np.testing.assert_allclose(smooth.step_sd[:3], [0.51790537, 0.01709339, 0.01709339], rtol=1e-6)


def test_a_former_default_survives_saving_again(tmp_path):
    hz.load(SMOOTH).save(tmp_path / "again.nc")
    with h5py.File(tmp_path / "again.nc") as file:
        assert file.attrs["heckzoo_format"] == 2
    shutil.copy(SMOOTH.with_suffix(".json"), tmp_path / "again.json")
    saved.assert_opens(tmp_path / "again.nc")
    assert_has_the_former_prior(hz.load(tmp_path / "again.nc").model)


def test_the_manual_states_the_former_default():
    stated = smooth_model(outcome=Smoothness(1, None))
    assert_has_the_former_prior(stated)
    jax.tree.map(np.testing.assert_array_equal, stated.kwargs, hz.load(SMOOTH).model.kwargs)


@pytest.mark.slow
def test_a_fit_is_extended_under_its_former_default(tmp_path):
    with quietly():
        longer = hz.load(SMOOTH).extend(20)
        longer.save(tmp_path / "longer.nc")
        reopened = hz.load(tmp_path / "longer.nc")
        pd.testing.assert_frame_equal(reopened.extend(20).summary(), longer.extend(20).summary())
    pd.testing.assert_frame_equal(reopened.smooth("s(exper)"), longer.smooth("s(exper)"))
    assert_has_the_former_prior(reopened.model)


def has_former_prior(values, seed):
    return {"former": "outcome" in smooth_model().priors.smoothness}


@pytest.mark.parametrize("lost", [[], [0]])
def test_a_study_goes_on_under_its_former_defaults(tmp_path, lost):
    shutil.copytree(SAVED / "study-1", tmp_path, dirs_exist_ok=True)
    for number in lost:
        (tmp_path / f"replicate-{number}.parquet").unlink()
    with quietly(), ThreadPoolExecutor(1) as pool:
        hz.study(noise, has_former_prior, 1, folder=tmp_path)
        hz.study(noise, has_former_prior, 3, folder=tmp_path, executor=pool)
        results = hz.study(noise, has_former_prior, 4, folder=tmp_path)
    assert results["former"].dropna().to_dict() == dict.fromkeys([*lost, 2, 3], True)
    assert not hz.study(noise, has_former_prior, 1, folder=tmp_path / "new")["former"].any()


def test_a_study_of_two_formats_is_refused(tmp_path):
    hz.study(noise, mean, 2, folder=tmp_path)
    shutil.copy(SAVED / "study-1" / "replicate-1.parquet", tmp_path)
    with quietly(), pytest.raises(ValueError, match=r"formats \[1, 2\]"):
        hz.study(noise, mean, 3, folder=tmp_path)
