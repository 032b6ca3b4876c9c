import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from support.data import HECKMAN, beside, quietly, reference_model, simulate

slow = pytest.mark.slow
FORMULAS = "s ~ x + z", "y ~ x"
SLOPES = [("selection", "x"), ("selection", "z"), ("outcome", "x")]


def test_selection_t_on_meps():
    expected, fit = HECKMAN["meps"]["student_t"], reference_model("meps", errors=hz.StudentT()).estimate()
    table = beside(fit, expected["params"])
    print(fit.loglik, table)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=0.01)
    assert ((table.estimate - table.value).abs() < 0.05 * table.scale).all()
    np.testing.assert_allclose(table.std_error, table.scale, rtol=0.02)


def test_t_errors_on_light_tails_point_to_the_normal_model():
    data = simulate(300, 0.0, 0)
    light = data.assign(y=data.x + np.random.default_rng(0).uniform(size=300))
    with pytest.warns(hz.FitWarning, match="towards the normal model"):
        fit = hz.TwoPart(*FORMULAS, light, errors=hz.StudentT()).estimate()
    assert not fit.converged
    with quietly():
        assert fit.loglik == pytest.approx(hz.TwoPart(*FORMULAS, light).estimate().loglik, abs=0.01)


@slow
@pytest.mark.parametrize("errors", [hz.StudentT(), hz.NormalMixture(3), hz.DirichletProcess()], ids=repr)
def test_on_normal_data_default_runs_converge_and_agree(errors):
    data = simulate(1000, 0.5, 0)
    normal = hz.Heckman(*FORMULAS, data).sample().summary().loc[SLOPES]
    with quietly(hz.FitWarning):
        fit = hz.Heckman(*FORMULAS, data, errors=errors).sample()
    print(fit)
    table = fit.summary().loc[SLOPES]
    assert (table.rhat < 1.01).all()
    assert ((table.estimate - normal.estimate).abs() < table.std_error).all()


def test_a_cap_that_binds_warns_and_the_density_shows_the_humps():
    data, rng = simulate(300, 0.0, 0), np.random.default_rng(1)
    data["y"] = data.x + rng.choice([-6, 0, 6], 300) + rng.standard_normal(300)
    with pytest.warns(hz.FitWarning) as caught:
        fit = hz.TwoPart(*FORMULAS, data, errors=hz.DirichletProcess(1.0, max_clusters=4)).sample(
            draws=500, latent=True
        )
    assert any("raise max_clusters" in str(w.message) for w in caught)
    assert fit.summary()["median"]["errors", "clusters"] >= 3
    assert ((fit.idata.posterior["latent"] > 0) == data.s.values).all()
    points, density = hz.plots.error_density(fit).lines[0].get_data()
    assert np.trapezoid(density, points) == pytest.approx(1, abs=0.01)
    assert density[np.abs(points).argmin()] > 3 * density[np.abs(points - 3).argmin()]
    with pytest.raises(ValueError, match="compare by loo"):
        fit.log_marginal_likelihood()


@pytest.mark.parametrize("df", [1.5, pytest.param(3, marks=slow)])
@pytest.mark.filterwarnings("ignore:the likelihood is highest at df = 2")
def test_the_fast_student_kernel_does_not_stick_near_two_degrees_of_freedom(df):
    rng = np.random.default_rng(0)
    (x, z, u, e), root = rng.standard_normal((4, 800)), np.sqrt(rng.chisquare(df, 800) / df)
    y = np.where(0.5 + x + z + u / root > 0, 1 + x + (0.5 * u + 0.87 * e) / root, np.nan)
    data = pd.DataFrame({"x": x, "z": z, "y": y})
    fit = hz.Heckman("~ x + z", "y ~ x", data, errors=hz.StudentT()).sample(draws=4000)
    assert fit.summary()["inefficiency"].max() < 4


def test_samplers_are_offered_or_refused_by_name():
    data = simulate(100, 0.5, 0)
    assert hz.Heckman(*FORMULAS, data, errors=hz.StudentT()).samplers == ("auto", "nuts", "gibbs")
    model = hz.Heckman(*FORMULAS, data, errors=hz.DirichletProcess())
    assert model.samplers == ("auto", "nuts", "augmented")
    with pytest.raises(ValueError, match="so they are 'augmented'"):
        model.sample("gibbs")
    with pytest.raises(ValueError, match="no likelihood estimate"):
        model.estimate()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: hz.NormalMixture(0), "components must be"),
        (lambda d: hz.DirichletProcess(-1), "must be positive"),
        (lambda d: hz.StudentT(5), "gamma prior"),
        (lambda d: hz.Heckman(*FORMULAS, d, errors="t"), "errors must be"),
        (lambda d: hz.Heckman("s ~ z", "y ~ 0 + x", d, errors=hz.NormalMixture()), "intercept in each"),
        (
            lambda d: hz.Heckman("s ~ z", "y ~ s(x)", d, errors=hz.NormalMixture()),
            "does not go with s.x. terms",
        ),
        (
            lambda d: hz.Heckman(*FORMULAS, d, errors=hz.NormalMixture(), priors=hz.priors.iqbal_2023()),
            "must be InverseWishart",
        ),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(simulate(100, 0.5, 0))
