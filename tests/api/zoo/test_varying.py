"""``sigma=`` and ``rho=`` formulas."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.stats import norm

import heckzoo as hz
from support import exactness
from support.data import beside, reference, table

CASE = reference("varying")["generalized_meps"]
ARGUMENTS = ("s ~ x + z", "y ~ x")
FORMULAS = {"sigma": "~ a", "rho": "~ b"}


def simulate(rows=800, slope=0.8):
    """``a`` moves only sigma, and the factor ``b`` only rho."""
    rng = np.random.default_rng(0)
    x, z, a, u, e = rng.standard_normal((5, rows))
    b = rng.choice(["low", "more"], rows)
    rho = np.tanh(-0.2 + slope * (b == "more"))
    s = 0.3 + 0.7 * x + z + u > 0
    y = 1 + 0.5 * x + np.exp(-0.5 + 0.3 * a) * (rho * u + np.sqrt(1 - rho**2) * e)
    return pd.DataFrame({"s": s, "y": np.where(s, y, np.nan), "x": x, "z": z, "a": a, "b": b})


def reference_model():
    data = table("meps").assign(y=lambda d: d.lambexp)
    return hz.Heckman(
        CASE["selection"], CASE["outcome"], data, sigma=CASE["log_sigma"], rho=CASE["atanh_rho"]
    )


@pytest.fixture(scope="module")
def fit():
    return hz.Heckman(*ARGUMENTS, simulate(), **FORMULAS).estimate()


def test_maximum_likelihood_matches_the_reference():
    fit = reference_model().estimate()
    rows = beside(fit, CASE["params"])
    assert fit.converged
    assert list(rows.index) == list(fit.summary().index)
    assert fit.loglik == pytest.approx(CASE["loglik"], abs=0.01)
    assert ((rows.estimate - rows.value).abs() < 0.02 * rows.scale).all()
    np.testing.assert_allclose(rows.std_error, rows.scale, rtol=0.02)
    np.testing.assert_allclose(fit.maxima, [[CASE["loglik"], *CASE["maxima"][0]["dependence"]]], atol=0.01)


@pytest.mark.slow
def test_the_reference_case_converges_by_default():
    fit = reference_model().sample()
    rows = beside(fit, CASE["params"])
    assert fit.converged
    assert ((rows.estimate - rows.value).abs() < 0.6 * rows.scale).all()


@pytest.mark.slow
@pytest.mark.parametrize("option", ["sigma", "rho"])
def test_an_intercept_alone_is_the_heckman_model(option):
    data = simulate()
    plain = hz.Heckman(*ARGUMENTS, data).estimate()
    fit = hz.Heckman(*ARGUMENTS, data, **{option: "~ 1"}).estimate()
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.rho_test, plain.rho_test, rtol=1e-3)
    calls = [
        lambda fit: fit.marginal_effects("conditional", level=True),
        lambda fit: fit.simulate(),
    ]
    for call in calls:
        np.testing.assert_allclose(call(fit), call(plain), rtol=1e-3, atol=1e-5)


def test_predictions_and_effects_run_through_both_formulas(fit):
    p = fit.summary().estimate

    def conditional(d):
        index = p["selection"] @ [1, d.x, d.z]
        sigma = np.exp(p["errors", "log_sigma[Intercept]"] + p["errors", "log_sigma[a]"] * d.a)
        rho = np.tanh(
            p["errors", "atanh_rho[Intercept]"] + p["errors", "atanh_rho[b[T.more]]"] * (d.b == "more")
        )
        return p["outcome"] @ [1, d.x] + rho * sigma * norm.pdf(index) / norm.cdf(index)

    def average(**values):
        return rows.assign(**values).apply(conditional, axis=1).mean()

    rows = simulate().query("s")[:6]
    np.testing.assert_allclose(fit.predict(rows, "conditional").estimate, rows.apply(conditional, axis=1))
    effects = fit.marginal_effects("conditional", rows).estimate
    assert effects["a"] == pytest.approx(
        (average(a=rows.a + 1e-4) - average(a=rows.a - 1e-4)) / 2e-4, rel=1e-5
    )
    assert effects["b[more]"] == pytest.approx(average(b="more") - average(b="low"))
    level = fit.marginal_effects("potential", rows[["x", "a"]], level=True, at={"a": 1.0}).estimate
    variance = np.exp(2 * (p["errors", "log_sigma[Intercept]"] + p["errors", "log_sigma[a]"]))
    assert level["a"] / level["x"] == pytest.approx(
        variance * p["errors", "log_sigma[a]"] / p["outcome", "x"]
    )
    assert list(fit.marginal_effects("potential", rows[["x"]]).index) == ["x"]


def test_only_selected_rows_need_their_covariates(fit, tmp_path):
    data = simulate()
    blank = data.assign(a=data.a.where(data.s), b=data.b.where(data.s, "junk"))
    same = hz.Heckman(*ARGUMENTS, blank, **FORMULAS).estimate()
    pd.testing.assert_frame_equal(same.summary(), fit.summary())
    same.save(tmp_path / "fit.nc")
    assert str(hz.load(tmp_path / "fit.nc")) == str(fit)
    with pytest.warns(hz.DataWarning, match="lack a usable covariate"):
        simulated = same.simulate(blank).droplevel("draw")
    assert simulated.y[~data.s].isna().all()
    with pytest.warns(hz.DataWarning, match=r"dropped 1 of 800 rows.*'a' \(1\)"):
        hz.Heckman(*ARGUMENTS, data.assign(a=data.a.mask(data.index == data.s.idxmax())), **FORMULAS)


def test_units_change_nothing(fit):
    data = simulate()
    moved = hz.Heckman(*ARGUMENTS, data.assign(y=1e4 * data.y, a=1e6 * data.a + 1e9), **FORMULAS).estimate()
    rows = [("errors", "log_sigma[a]"), ("errors", "atanh_rho[b[T.more]]"), ("outcome", "x")]
    np.testing.assert_allclose(moved.summary().z[rows], fit.summary().z[rows], rtol=1e-4)


def test_likelihood_ratios(fit):
    data = simulate()
    assert fit.test(hz.Heckman(*ARGUMENTS, data).estimate()).df.item() == 2
    assert fit.rho_test.df.tolist() == [2, 2]
    rows = [("errors", "atanh_rho[Intercept]"), ("errors", "atanh_rho[b[T.more]]")]
    assert fit.rho_test.statistic["Wald"] == pytest.approx(fit.test(rows).statistic.item())
    with pytest.raises(hz.DataError, match=r"not nested.*log_sigma"):
        fit.test(hz.Heckman(*ARGUMENTS, data, sigma="~ x").estimate())


def test_a_group_whose_rho_runs_to_one_is_named():
    with pytest.warns(hz.FitWarning, match=r"highest where rho is -1 or 1 in \d+ of the selected rows"):
        assert not hz.Heckman(*ARGUMENTS, simulate(slope=20), **FORMULAS).estimate().converged


@pytest.mark.slow
def test_auto_agrees_with_nuts_under_a_users_priors():
    stated = {"errors:log_sigma[a]": dist.Normal(0.0, 0.01), "atanh_rho[b[T.more]]": dist.Uniform(0.0, 0.3)}
    priors = hz.Priors(coefficients=stated | {"outcome:x": dist.Normal(0.0, 1.0)})
    model = hz.Heckman(*ARGUMENTS, simulate(300), priors=priors, **FORMULAS)
    fits = [model.sample(name).idata.posterior for name in ("auto", "nuts")]
    sites = [{name: values.values for name, values in fit.data_vars.items()} for fit in fits]
    assert exactness.disagreement(*sites, ["selection", "outcome", "log_sigma", "atanh_rho"]) < 1
    assert abs(sites[0]["log_sigma"][..., 1]).max() < 0.07
    assert 0 < sites[0]["atanh_rho"][..., 1].min() < sites[0]["atanh_rho"][..., 1].max() < 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": "y ~ a"}, "formula with no left side"),
        ({"rho": 0.3}, "formula with no left side"),
        ({"rho": dist.Uniform(0.0, 1.0)}, r"a prior goes in Priors\(rho="),
        ({"sigma": "~ 0 + b"}, "needs its intercept"),
        ({"sigma": "~ y"}, "'y' is a response"),
        ({"rho": "~ s"}, "'s' is a response"),
        ({"rho": "~ s(a)"}, r"takes no s\(x\) terms"),
        ({"rho": "~ a + I(2 * a)"}, "collinear"),
        ({"rho": "~ nothing"}, "nothing"),
        ({"rho": "~ a", "priors": hz.Priors(rho=dist.Uniform(0.0, 1.0))}, "rho varies by row"),
        ({"rho": "~ a", "priors": hz.Priors(coefficients={"log_sigma": dist.Normal()})}, "names no equation"),
        ({"sigma": "~ a", "errors": hz.NormalMixture()}, "does not go with sigma="),
        ({"sigma": "~ a", "kind": "binary"}, "no sigma to give a formula"),
        ({"sigma": "~ lone"}, "a sigma of its own"),
    ],
)
def test_bad_formulas(options, message):
    data = simulate(100).assign(lone=lambda d: d.index == d.s.idxmax())
    with pytest.raises(ValueError, match=message):
        hz.Heckman(*ARGUMENTS, data, **options).estimate()
