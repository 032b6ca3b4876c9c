"""The judge of calibration ranks can fail, and does so no more often than it says."""

import importlib

import numpy as np
import pandas as pd
import pytest

from support.scripts import ROOT


@pytest.fixture
def calibration(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("calibration")


@pytest.mark.parametrize(
    ("shift", "scale", "passes"), [(0, 1, True), (0.4, 1, False), (0, 0.6, False), (0, 1.7, False)]
)
def test_biased_narrow_or_wide_posteriors_leave_the_band(calibration, shift, scale, passes):
    rng = np.random.default_rng(0)
    truth, draws = rng.standard_normal((200, 8)), rng.standard_normal((99, 200, 8))
    draws[..., 0] = shift + scale * draws[..., 0]
    assert calibration.judge(pd.DataFrame((draws < truth).sum(0))).is_uniform == passes


def test_the_band_holds_uniform_ranks_as_often_as_it_says(calibration):
    ranks = np.random.default_rng(1).integers(0, 100, (5000, 200, 4))
    low, high = calibration.judge(pd.DataFrame(ranks[0])).band
    curves = np.stack([(ranks <= k).mean(1) - (k + 1) / 100 for k in range(99)], axis=-1)
    inside = ((curves >= low) & (curves <= high)).all((1, 2))
    assert inside.mean() == pytest.approx(0.99, abs=3.5 * (0.99 * 0.01 / 5000) ** 0.5)
