import sys
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from heckzoo._results import loo as _loo
from heckzoo._results.arviz_versions import arviz, is_legacy
from support.data import MROZ, quietly, reference_model


@pytest.fixture(scope="module")
def fit():
    return reference_model("mroz").sample()


def test_summary_is_arvizs(fit):
    table = fit.summary()
    assert list(table.columns) == [
        "estimate",
        "std_error",
        "lower",
        "upper",
        "median",
        "ess",
        "rhat",
        "inefficiency",
    ]
    assert (fit.sampler, fit.converged, fit.n_obs) == ("GridMetropolis", True, 753)
    assert table.ess["errors", "rho"] == pytest.approx(float(arviz().ess(fit.idata)["rho"]))
    assert table.estimate["outcome", "educ"] == pytest.approx(
        float(fit.idata.posterior["outcome"].sel(outcome_term="educ").mean())
    )
    assert "kidslt6" in str(fit)
    assert not jax.config.jax_enable_x64


def test_values_by_row_are_stored_only_on_request(fit):
    assert not hasattr(fit.idata, "log_likelihood")
    assert "latent" not in fit.idata.posterior
    full = fit.model.sample(log_likelihood=True, latent=True)
    assert ((full.idata.posterior["latent"] > 0) == (hz.datasets.mroz().inlf.values == 1)).all()
    with quietly(hz.FitWarning, UserWarning):
        mine, theirs = fit.loo(), arviz().loo(full.idata)
    assert mine.elpd == pytest.approx(theirs.elpd_loo if is_legacy() else theirs.elpd, abs=0.05)
    assert mine.se == pytest.approx(theirs.se, rel=0.01)


def test_loo_in_chunks_is_the_same(fit, monkeypatch):
    with quietly():
        whole = fit.loo()
        monkeypatch.setattr(_loo, "_CELLS", 800_000)
        np.testing.assert_allclose(fit.loo().pointwise, whole.pointwise)


def test_seeds_repeat_and_thinning_skips(fit):
    pd.testing.assert_frame_equal(fit.model.sample().summary(), fit.summary())
    assert not fit.model.sample(seed=1).summary().equals(fit.summary())
    np.testing.assert_array_equal(
        fit.model.sample(draws=500, thin=2).idata.posterior["rho"], fit.idata.posterior["rho"][:, 1::2]
    )


def test_default_priors_ignore_units(fit, mroz):
    data = mroz.assign(lwage=mroz.lwage * 1000 + 50, nwifeinc=mroz.nwifeinc * 1e6).rename(
        columns={"age": "years"}
    )
    other = (
        hz.Heckman(MROZ["selection"].replace("age", "years"), MROZ["outcome"], data)
        .sample()
        .summary()
        .estimate
    )
    first = fit.summary().estimate
    assert other["outcome", "educ"] == pytest.approx(1000 * first["outcome", "educ"], rel=1e-5)
    assert other["selection", "nwifeinc"] == pytest.approx(first["selection", "nwifeinc"] / 1e6, rel=1e-5)
    assert other["errors", "rho"] == pytest.approx(first["errors", "rho"], abs=1e-5)


def test_short_runs_warn(fit):
    with pytest.warns(hz.FitWarning) as caught:
        short = fit.model.sample(draws=20)
    assert not short.converged
    assert {str(w.message)[:5] for w in caught} == {"R-hat", "ESS i"}
    assert "NOT CONVERGED" in str(short)


def test_progress_bar(fit, capsys):
    fit.model.sample()
    assert capsys.readouterr().err == ""
    fit.model.sample(progress=True)
    assert "GridMetropolis" in capsys.readouterr().err


def test_auto_finds_the_higher_of_two_distant_modes():
    with pytest.warns(hz.FitWarning, match="default covariance prior holds a strong correlation back"):
        assert reference_model("mroz_two_maxima").sample().summary().lower["errors", "rho"] > 0.95


def test_samplers_are_listed_or_refused_with_a_reason(fit):
    assert fit.model.samplers == ("auto", "nuts", "gibbs", "augmented")
    with pytest.raises(ValueError, match="no missing outcomes"):
        reference_model("mroz", hz.TwoPart).sample("augmented")


@pytest.mark.parametrize(
    "options", [{"sampler": "hmc"}, {"draws": 0}, {"chains": 1.5}, {"seed": -1}, {"warmup": -1}]
)
def test_bad_options(fit, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit.model.sample(**options)


@pytest.mark.parametrize("sampler", ["auto", "gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_second_fit_of_the_same_shape_does_not_compile(sampler, mroz, caplog):
    def compilations(covariate, sd, draws):
        caplog.clear()
        priors = hz.Priors(coefficients=hz.priors.Normal(0, sd))
        with quietly(), caplog.at_level("DEBUG", "jax._src.dispatch"):
            hz.Heckman(f"inlf ~ educ + {covariate}", "lwage ~ educ", mroz, priors=priors).sample(
                sampler, draws=draws, seed=draws
            )
        return caplog.text.count("to MLIR module conversion")  # which comes before any cache is asked

    jax.clear_caches()
    assert compilations("kidslt6", 10, 100) > 0
    assert compilations("exper", 5, 130) == 0


def test_a_fit_leaves_the_warning_filters_alone_however_threads_interleave(fit):
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        for seed in range(10):
            with pytest.warns(hz.FitWarning):
                before = list(warnings.filters)
                fit.model.sample(draws=20, seed=seed)
                assert warnings.filters == before
    finally:
        sys.setswitchinterval(interval)
