"""The default prior of a smooth: what it does not depend on, and whether its intervals cover."""

import runpy

import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from heckzoo.priors import Smoothness
from support.data import quietly
from support.scripts import ROOT

GRID = np.repeat(np.linspace(0, 3, 31), 8)


def model(x, prior=None):
    y = np.sin(2 * GRID) + 0.3 * np.random.default_rng(0).standard_normal(len(GRID))
    return hz.System(["y ~ s(x)"], data=pd.DataFrame({"x": x, "y": y}), priors=hz.Priors(smoothness=prior))


def sample(x):
    with quietly():
        return model(x).sample(draws=400, warmup=100, chains=2)


def nudged(rows, size):
    x = GRID.copy()
    x[rows] += size * np.random.default_rng(1).uniform(-1, 1, x[rows].shape)
    return x


@pytest.fixture(scope="module")
def fit():
    return sample(GRID)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", [(1, 1), (0.6, 3), (3, 0.6), (0.3, 0.3)])
def test_bending_does_not_depend_on_where_the_data_fall(shape, seed):
    """About the line on which it starts, an integrated Brownian motion has the variance tau^2 x^3 / 3."""
    x = np.append(np.linspace(0, 3, 31), 3 * np.random.default_rng(seed).beta(*shape, len(GRID) - 31))
    term = model(x).entry.smooths[0]
    bends = term.spread * term.smooth.function(np.eye(len(term.smooth.gaps))[1:], np)
    far = term.smooth.knots > 1.5
    np.testing.assert_allclose(
        (bends**2).sum(0)[far], term.smooth.typical * term.smooth.knots[far] ** 3 / 3, rtol=0.11
    )


@pytest.mark.parametrize(
    "x",
    [
        *(nudged(rows, size) for rows in ([0], [-1], [100], slice(None)) for size in (1e-15, 1e-11, 1e-7)),
        np.where(np.arange(len(GRID)) % 2, GRID, GRID.astype(np.float32)),
    ],
)
def test_nearly_tied_values_are_tied(fit, x):
    near = sample(x)
    assert len(near.smooth("s(x)")) == 31
    np.testing.assert_allclose(near.predict(), fit.predict(), atol=1e-4)
    columns = ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(near.marginal_effects()[columns], fit.marginal_effects()[columns], atol=1e-3)


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e5), (86400, 1.7e9)])
def test_units_change_nothing(fit, factor, shift):
    other = sample(factor * GRID + shift)
    np.testing.assert_allclose(other.predict(), fit.predict(), atol=1e-6)
    for column in ("estimate", "std_error"):
        assert factor * other.marginal_effects()[column]["x"] == pytest.approx(
            fit.marginal_effects()[column]["x"], abs=1e-4
        )


def assert_alike(first, second, x, widest):
    """In predictions, and in the effect, whose SD may be ``widest`` times as large."""
    rows = pd.DataFrame({"x": x}).dropna()
    with quietly():
        pairs = [
            (first.predict(rows), second.predict(rows), 1.15),
            (first.marginal_effects(data=rows), second.marginal_effects(data=rows), widest),
        ]
    for found, wanted, most in pairs:
        assert ((found.estimate - wanted.estimate).abs() < 0.3 * wanted.std_error).all()
        assert (found.std_error / wanted.std_error).between(0.85, most).all()


@pytest.mark.slow
def test_clumps_are_much_like_ties(fit):
    """The slope within each clump is one more unknown."""
    x = nudged(slice(None), 1e-4)
    assert_alike(sample(x), fit, x, widest=1.7)


@pytest.mark.slow
@pytest.mark.parametrize("far", [-200, 200])
def test_an_outlier_leaves_the_rest_alone(far):
    others = np.where(np.arange(len(GRID)) == 100, np.nan, GRID)
    assert_alike(sample(np.nan_to_num(others, nan=far)), sample(others), others, widest=1.15)


def test_past_its_knots_a_function_follows_its_prior(fit):
    with pytest.warns(hz.DataWarning, match="a band from the prior alone"):
        table = fit.smooth("s(x)", at=[-6, 0, 0.1, 2.9, 3, 9])
    values = fit.idata.posterior["y:s(x)"].to_numpy().reshape(-1, 31)
    tau2 = fit.summary().estimate["y", "tau2[s(x)]"]
    for point, end, neighbour in ((-6, 0, 1), (9, -1, -2)):
        line = values[:, end] + 60 * (values[:, end] - values[:, neighbour])
        assert table.estimate[point] == pytest.approx(line.mean(), abs=0.15 * table.std_error[point])
        assert table.std_error[point] == pytest.approx(np.sqrt(line.var() + tau2 * 6**3 / 3), rel=0.15)


def test_doubtful_covariates():
    with pytest.warns(hz.DataWarning, match="no value between 3 and 999.*missing-value code"):
        model(np.append(GRID[:-1], 999))
    with pytest.raises(hz.DataError, match="no value between -1e\\+09 and 0"):
        model(np.append(-1e9, GRID[1:]))
    with pytest.raises(hz.DataError, match="differ by more than rounding error"):
        model((GRID > 1) + nudged(slice(None), 1e-14) - GRID)


def test_the_papers_prior_keeps_near_ties_apart_and_says_so():
    with pytest.warns(hz.DataWarning, match="nearly tied values at 3, where Smoothness"):
        smooth = model(nudged([-1], 1e-12), Smoothness()).kwargs["prior"].smooths[0]
    assert len(smooth.knots) == 32


@pytest.mark.slow
@pytest.mark.parametrize("far", [-30, 30])
def test_a_far_row_does_not_stall_a_smooth_in_the_selection_equation(far):
    rng = np.random.default_rng(0)
    x = np.append(rng.integers(0, 31, 299) / 10, far)
    z, u, e = rng.standard_normal((3, 300))
    data = pd.DataFrame({"x": x, "z": z, "y": np.where(1.5 - x + z + u > 0, 0.3 * u + e, np.nan)})
    fit = hz.Heckman("~ s(x) + z", "y ~ 1", data).sample()
    assert fit.converged
    assert fit.results.shape[1] <= 5000


@pytest.fixture
def summarize():
    return runpy.run_path(str(ROOT / "examples" / "smooth_study.py"))["summarize"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::heckzoo.FitWarning")
@pytest.mark.parametrize("design", ["sine", "ramp"])
def test_intervals_for_the_average_effect_cover(summarize, design):
    found = summarize(design, "default", 200)
    print(design, found)
    assert found["coverage"] >= 0.9
    assert found["posterior SD"] < 1.5 * found["RMSE of effect"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::heckzoo.FitWarning")
def test_without_selection_little_is_lost(summarize):
    new, former = (summarize("sine, no selection", prior, 200) for prior in ("default", "former"))
    print(new, former)
    for measure in ("RMSE of effect", "RMSE of function"):
        assert new[measure] < 1.1 * former[measure]
