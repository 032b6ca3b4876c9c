"""The shortcuts for many rows give what the plain routes do. Their thresholds are lowered, to keep this quick."""

import numpy as np
import pytest
from scipy.special import log_ndtr

import heckzoo as hz
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.probit_sums import ProbitSums
from heckzoo.samplers.heckman import screening
from heckzoo.samplers.heckman.search import search
from support import exactness
from support.data import MROZ, simulate


@pytest.fixture
def screened(monkeypatch):
    def lower():
        monkeypatch.setattr(screening, "MANY_ROWS", 1000)
        monkeypatch.setattr(screening, "_SAMPLED", 300)

    return lower


def awkward(seed):
    """Skewed errors and no instrument give several maxima. There is a level of 12 rows, and some have outliers."""
    rng = np.random.default_rng(seed)
    x, u, e = rng.standard_normal((3, 6000))
    rho = rng.choice([-0.9, -0.3, 0.0, 0.5, 0.98, 1.0])
    error = rho * u + np.sqrt(1 - rho**2) * (e + rng.uniform(-0.25, 0.25) * e**2)
    error[: 3 * (seed % 2)] += 8
    design = np.c_[np.ones(6000), x, np.arange(6000) % 500 == 7]
    selected = np.where(design[:, 2], np.arange(6000) < 3500, 0.3 + 0.7 * x + u > 0)
    weights = rng.lognormal(0, 1, 6000) if seed % 3 == 0 else None
    return HeckmanLikelihood(design, design, np.where(selected, 0.5 * x + error, np.nan), weights)


def test_a_sample_loses_no_maximum_and_no_edge(screened):
    likelihoods = [awkward(seed) for seed in range(24)]
    plain = [search(likelihood, likelihood.start()) for likelihood in likelihoods]
    assert sum(len(found.maxima) > 1 for found in plain) >= 3
    assert any(found.edge is not None for found in plain)
    screened()
    for likelihood, expected in zip(likelihoods, plain, strict=True):
        assert len(screening.sample_of(likelihood).selected) < 800
        found = search(likelihood, likelihood.start())
        assert (found.edge is None) == (expected.edge is None)
        values = [[at.value for at in (*each.maxima, each.independent)] for each in (found, expected)]
        assert values[0] == pytest.approx(values[1], abs=1e-5)


def test_the_posterior_is_the_same(screened):
    model = hz.Heckman("s ~ x + z", "y ~ x", simulate(6000, 0.5, 0))
    plain = model.sample()
    screened()
    fit = model.sample(seed=1)
    sites = [
        {name: values.values for name, values in f.idata.posterior.data_vars.items()} for f in (fit, plain)
    ]
    assert exactness.disagreement(*sites, ["selection", "outcome", "sigma", "rho"]) < 1
    assert fit.summary().inefficiency.max() < 2


def test_compiled_values_equal_numpys_even_far_into_the_tail():
    data = simulate(9001, 0.5, 0)
    likelihood = HeckmanLikelihood(data[["x", "z"]].values, data[["x"]].values, data.y.values)
    points = np.random.default_rng(0).standard_normal((230, 5)) * np.geomspace(0.01, 5, 230)[:, None]
    np.testing.assert_allclose(
        likelihood.value(points), [likelihood.value(point) for point in points], rtol=1e-11
    )


def test_separation_in_rows_that_the_screen_skips_is_still_found():
    data = simulate(61_000, 0.5, 0).assign(rare=lambda d: d.s & (d.index % 3000 == 1))
    with pytest.warns(hz.FitWarning, match=r"rare.* predicts selection perfectly"):
        hz.Heckman("s ~ x + z + rare", "y ~ x", data).estimate()


def test_loo_and_predictions_show_progress_when_asked(mroz, capsys):
    fit = hz.Heckman(**MROZ, data=mroz.assign(agesq=mroz.age**2, kids=mroz.kidslt6)).sample(draws=2000)
    fit.predict(), fit.loo(progress=False)
    assert not capsys.readouterr().err
    fit.predict(progress=True), fit.loo(progress=True)
    shown = capsys.readouterr().err
    assert "predicting" in shown
    assert "leaving one out" in shown


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (256, 24), (700, 25), (9000, 60), (300, 1600)])
def test_sums_over_pages_of_any_shape(rows, columns):
    rng = np.random.default_rng(0)
    matrix, points = rng.standard_normal((rows, columns)), rng.standard_normal((130, columns)) / columns**0.5
    found = ProbitSums([matrix[:0], matrix])([points, points])
    np.testing.assert_allclose(found, log_ndtr(matrix @ points.T).sum(0), rtol=1e-9, atol=1e-11)
