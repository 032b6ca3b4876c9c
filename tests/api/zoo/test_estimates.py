import re

import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from support.data import HECKMAN, MROZ, beside, quietly, reference_model, simulate


def assert_matches(fit, params):
    table = beside(fit, params)
    known = table.scale.notna()
    assert ((table.estimate - table.value).abs() / table.scale)[known].max() < 0.01
    assert (table.std_error / table.scale - 1)[known].abs().max() < 0.01
    np.testing.assert_allclose(table.estimate[~known], table.value[~known], rtol=1e-4)
    assert fit.converged


@pytest.mark.parametrize("name", ["mroz", "meps", "rand"])
def test_maximum_likelihood(name):
    fit = reference_model(name).estimate("ml")
    assert_matches(fit, HECKMAN[name]["ml"]["params"])
    assert fit.loglik == pytest.approx(HECKMAN[name]["ml"]["loglik"], abs=1e-5)


@pytest.mark.parametrize("name", ["mroz", "meps"])
def test_two_step(name):
    assert_matches(reference_model(name).estimate("two-step"), HECKMAN[name]["two_step"]["params"])


def test_robust_errors():
    fit = reference_model("mroz").estimate("ml", cov="robust")
    assert_matches(fit, HECKMAN["mroz"]["ml_robust"]["params"])
    assert list(fit.rho_test.index) == ["Wald"]


def test_two_maxima():
    expected, fit = HECKMAN["mroz_two_maxima"], reference_model("mroz_two_maxima").estimate()
    table = beside(fit, expected["best"]["params"])
    assert ((table.estimate - table.value).abs() / table.std_error).max() < 0.01
    np.testing.assert_allclose(
        fit.maxima.loglik, [expected[which]["loglik"] for which in ("best", "local")], atol=1e-4
    )
    assert fit.maxima.rho[1] == pytest.approx(expected["local"]["params"]["errors:rho"][0], abs=1e-3)
    assert "-1581.258" in str(fit)
    assert fit.summary().upper["errors", "rho"] < 1


def test_likelihood_ratio_compares_with_the_two_part_model():
    first, second = (reference_model("meps", kind).estimate() for kind in (hz.Heckman, hz.TwoPart))
    assert first.rho_test.statistic["Likelihood ratio"] == pytest.approx(2 * (first.loglik - second.loglik))
    assert first.rho_test.p_value["Wald"] == pytest.approx(0.38, abs=0.005)


def test_two_part_outcome_is_least_squares(mroz):
    seen = mroz.dropna()
    expected = np.linalg.lstsq(np.c_[np.ones(428), seen[["educ", "exper", "expersq"]]], seen.lwage)[0]
    np.testing.assert_allclose(
        hz.TwoPart(**MROZ, data=mroz).estimate().summary().estimate["outcome"], expected
    )


def test_frequency_weights_repeat_rows_and_clusters_undo_it(mroz):
    mroz = mroz.assign(n=np.random.default_rng(0).integers(0, 4, 753), id=range(753))
    weighted, repeated = (
        hz.Heckman(**MROZ, data=mroz),
        hz.Heckman(**MROZ, data=mroz.loc[mroz.index.repeat(mroz.n)]),
    )
    first, second = weighted.estimate(weights="n", cov="hessian"), repeated.estimate()
    pd.testing.assert_frame_equal(first.summary(), second.summary(), rtol=1e-3)
    assert first.loglik == pytest.approx(second.loglik)
    groups = (mroz.n > 0).sum()
    sampling, clustered = weighted.estimate(weights="n").summary(), repeated.estimate(cluster="id").summary()
    np.testing.assert_allclose(
        clustered.std_error, sampling.std_error * np.sqrt(groups / (groups - 1)), rtol=1e-4
    )


def test_the_scale_of_sampling_weights_does_not_matter(mroz):
    model = hz.Heckman(**MROZ, data=mroz.assign(tiny=mroz.age * 1e-9))
    pd.testing.assert_frame_equal(
        model.estimate(weights="tiny").summary(), model.estimate(weights="age").summary(), rtol=1e-5
    )


def test_likelihood_highest_at_the_edge():
    with pytest.warns(hz.FitWarning, match=r"highest at rho = \+1"):
        assert not hz.Heckman("s ~ x + z", "y ~ x", simulate(200, 1.0, 0)).estimate().converged


def test_two_step_rho_outside_its_range():
    data = simulate(500, 0.0, 0)
    with pytest.warns(hz.FitWarning, match=r"outside \[-1, 1\]"):
        fit = hz.Heckman("s ~ x + z", "y ~ x", data.assign(y=data.y - 5 * data.z)).estimate("two-step")
    assert not fit.converged


@pytest.mark.parametrize("method", ["ml", "two-step"])
@pytest.mark.parametrize("leak", ["hours", "(index < 5) * 1", "educ + (index > 740) * 1"])
def test_perfect_prediction(mroz, method, leak):
    model = hz.Heckman(
        "inlf ~ educ + leak", "lwage ~ educ", mroz.assign(leak=mroz.eval(leak, engine="python"))
    )
    told = r"'leak'.* predicts selection perfectly"
    if leak == "hours":  # in every row
        with pytest.raises(hz.DataError, match=told):
            model.estimate(method)
    else:
        with quietly():
            fit = model.estimate(method)
        assert re.search(told, fit.results.notes[0])
        assert np.isinf(fit.summary().estimate["selection", "leak"])


def test_a_strong_predictor_is_not_called_perfect():
    assert hz.Heckman("s ~ x + z", "y ~ x", simulate(3000, 0.3, 0, instrument=15)).estimate().converged


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mle", {}, "must be one of"),
        ("stepwise", {"cov": "robust"}, "no option 'cov'"),
        ("ml", {"cov": "hc3"}, "cov must be one of"),
        ("ml", {"cov": "cluster"}, "needs cluster"),
        ("ml", {"cov": "hessian", "cluster": "age"}, "cannot be clustered"),
        ("ml", {"cluster": "agee"}, "did you mean 'age'"),
        ("ml", {"weights": "wage"}, "'wage' is missing in 325 rows"),
        ("ml", {"weights": "nwifeinc"}, "none negative"),
    ],
)
def test_options_are_refused_rather_than_ignored(method, options, message):
    with pytest.raises(ValueError, match=message):
        reference_model("mroz").estimate(method, **options)


def test_few_clusters_warn():
    with pytest.warns(hz.FitWarning, match="only 2 clusters"):
        reference_model("mroz").estimate(cluster="city")


def test_two_step_needs_a_varying_mills_ratio(mroz):
    with quietly(), pytest.raises(hz.DataError, match="Mills ratio is collinear"):
        hz.Heckman("inlf ~ city", "lwage ~ city", mroz).estimate("two-step")
