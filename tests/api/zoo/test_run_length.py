"""With ``draws`` unset, "auto" goes on until it has converged."""

import numpy as np
import pytest

import heckzoo as hz
from heckzoo._results.arviz_versions import arviz
from heckzoo.samplers import GridMetropolis
from support.data import quietly, reference_model


@pytest.fixture
def tunings(monkeypatch):
    """The first run is made too short, and each tuning is counted."""
    calls = []
    tune = GridMetropolis.tune
    monkeypatch.setattr(GridMetropolis, "usual_draws", 100)
    monkeypatch.setattr(GridMetropolis, "tune", lambda *arguments: calls.append(1) or tune(*arguments))
    return calls


def test_a_short_run_goes_on_with_the_same_chains_and_tunes_once(tunings):
    model = reference_model("mroz")
    fit = model.sample()
    length = fit.idata.posterior.sizes["draw"]
    assert fit.converged
    assert 100 < length <= 1000
    assert arviz().ess(fit.idata, method="tail")["outcome"].min() >= 400
    fit.extend(50).extend(50)
    assert len(tunings) == 1
    np.testing.assert_array_equal(
        model.sample(draws=length).idata.posterior["rho"], fit.idata.posterior["rho"]
    )


def test_it_stops_at_ten_times_its_first_length_and_says_so(tunings, monkeypatch):
    monkeypatch.setattr(GridMetropolis, "usual_draws", 10)
    with pytest.warns(hz.FitWarning, match="take more draws$"):
        assert reference_model("mroz").sample().idata.posterior.sizes["draw"] == 100


def test_an_explicit_number_is_kept(tunings):
    with quietly():
        assert reference_model("mroz").sample(draws=100).idata.posterior.sizes["draw"] == 100


def test_auto_is_not_advised_to_its_own_kernel():
    model = reference_model("mroz")
    with pytest.warns(hz.FitWarning, match="take more draws$"):
        model.sample(GridMetropolis(model.function), draws=20)
    with pytest.warns(hz.FitWarning, match="or use sampler 'auto'$"):
        model.sample("gibbs", draws=20)
