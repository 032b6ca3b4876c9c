"""ArviZ's own checks run on ``fit.to_arviz()``, under either of its versions."""

import warnings

import numpy as np
import pytest
from scipy import stats

import heckzoo as hz
from heckzoo._results.arviz_versions import arviz, is_legacy
from support.data import quietly, simulate


@pytest.fixture(scope="module")
def data():
    return simulate(300, 0.7, 0).rename(index="person {}".format)


@pytest.fixture(scope="module")
def idata(data):
    return hz.Heckman("s ~ x + z", "y ~ x", data).sample(draws=500).to_arviz()


@pytest.fixture(autouse=True)
def _arvizs_own_deprecations():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        yield


def test_rows_carry_their_labels(idata, data):
    assert list(idata.observed_data["row"].values) == list(data.index)
    assert idata.observed_data["y"].to_series().to_dict() == data.y.dropna().to_dict()
    assert (
        idata.posterior_predictive["y"].dims == idata.log_likelihood["y"].dims == ("chain", "draw", "y_row")
    )


def test_the_log_prior_is_that_of_the_manual(idata):
    assert idata.prior["selection"].sel(selection_term="x").std() == pytest.approx(5, rel=0.15)
    z = np.arctanh(idata.posterior["rho"])
    np.testing.assert_allclose(
        idata.log_prior["atanh_rho"], stats.norm.logpdf(np.sinh(z)) + np.log(np.cosh(z))
    )


def test_loo_pit_is_uniform_under_the_true_model(idata):
    az = arviz()
    pit = az.loo_pit(idata, y="y") if is_legacy() else az.loo_pit(idata, var_names="y")["y"]
    assert stats.kstest(np.ravel(pit), "uniform").pvalue > 1e-3


def test_a_weak_prior_has_little_sensitivity(idata):
    def sensitivity(part):
        if is_legacy():
            return float(arviz().psens(idata, var_names=["sigma"], component=part))
        return float(arviz().psense(idata, var_names=["sigma"], group=part)["sigma"])

    prior, likelihood = sensitivity("prior"), sensitivity("likelihood")
    assert prior < 0.05 < likelihood


def test_the_plots(idata, tmp_path):
    az = arviz()
    if is_legacy():
        plots = [
            az.plot_ppc(idata, num_pp_samples=20),
            az.plot_ppc(idata, group="prior", var_names="y", num_pp_samples=20, kind="cumulative"),
            az.plot_loo_pit(idata, y="y"),
            az.plot_dist_comparison(idata, var_names=["rho"]),
            az.plot_rank(idata, var_names=["rho"]),
        ]
        figures = [np.ravel(axes)[0].figure for axes in plots]
    else:
        options = {"backend": "matplotlib"}
        plots = [
            az.plot_ppc_dist(idata, var_names=["y"], num_samples=20, **options),
            az.plot_ppc_pava(idata, var_names=["s"], **options),
            az.plot_loo_pit(idata, var_names=["y"], **options),
            az.plot_prior_posterior(idata, var_names=["rho"], **options),
            az.plot_psense_dist(idata, var_names=["rho"], **options),
            az.plot_rank(idata, var_names=["rho"], **options),
        ]
        figures = [plot.viz["figure"].item() for plot in plots]
    for k, figure in enumerate(figures):
        assert any(ax.has_data() for ax in figure.axes)
        figure.savefig(tmp_path / f"{k}.png", dpi=60)


def test_repeated_labels_are_told_apart_and_the_memory_is_minded(data, monkeypatch):
    with quietly():
        fit = hz.Heckman("s ~ x + z", "y ~ x", data.set_axis(np.arange(300) // 2)).sample(draws=500)
    assert list(fit.to_arviz(thin=5).observed_data["row"].values[:3]) == ["0 #1", "0 #2", "1 #1"]
    monkeypatch.setattr("heckzoo._limits.memory", lambda: 1e7)
    with pytest.raises(ValueError, match="keep fewer, with thin"):
        fit.to_arviz()
