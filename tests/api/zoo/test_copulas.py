"""``errors=Copula(...)``."""

import numpy as np
import numpyro.distributions as dist
import pytest

import heckzoo as hz
from support import exactness
from support.data import beside, quietly, reference, simulate, table

CASES = reference("copulas")
QUICK = ("copula_gumbel_randhie", "copula_clayton90_meps")
ARGUMENTS = ("s ~ x + z", "y ~ x")


def reference_model(name):
    case = CASES[name]
    data = table("meps").assign(y=lambda d: d.lambexp) if name.endswith("meps") else table("rand")
    errors = hz.Copula(case["family"], case["rotation"])
    return hz.Heckman(case["selection"], case["outcome"], data, errors=errors)


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_maximum_likelihood_and_every_maximum_match_the_reference(name):
    case = CASES[name]
    fit = reference_model(name).estimate()
    rows = beside(fit, case["params"])
    assert (fit.n_obs, fit.converged) == (case["rows"], True)
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.01)
    assert ((rows.estimate - rows.value).abs() < 0.02 * rows.scale).all()
    np.testing.assert_allclose(rows.std_error, rows.scale, rtol=0.02)
    expected = [[peak["loglik"], *peak["dependence"]] for peak in case["maxima"]]
    np.testing.assert_allclose(fit.maxima[["loglik", "theta"]], expected, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_reference_case_converges_by_default(name):
    fit = reference_model(name).sample()
    rows = beside(fit, CASES[name]["params"]).loc["selection"]
    assert fit.converged
    assert ((rows.estimate - rows.value).abs() < 0.5 * rows.scale).all()


@pytest.mark.slow
def test_auto_agrees_with_nuts_under_a_users_priors():
    priors = hz.Priors(coefficients={"outcome:x": dist.HalfNormal(0.3)}, sigma=dist.Uniform(0.5, 0.95))
    model = hz.Heckman(*ARGUMENTS, simulate(300, -0.5, 0), errors=hz.Copula("joe", 270), priors=priors)
    fits = [model.sample(name).idata.posterior for name in ("auto", "nuts")]
    sites = [{name: values.values for name, values in fit.data_vars.items()} for fit in fits]
    assert exactness.disagreement(*sites, ["selection", "outcome", "sigma", "tau"]) < 1
    assert sites[0]["sigma"].max() < 0.95


def test_a_family_of_the_wrong_sign_ends_at_independence_and_says_so():
    data = simulate(600, -0.6, 0)
    with pytest.warns(hz.FitWarning, match="theta = 0, where the errors are independent.*rotation=90 or 270"):
        fit = hz.Heckman(*ARGUMENTS, data, errors=hz.Copula("clayton")).estimate()
    assert not fit.converged
    assert fit.summary().std_error.isna().all()
    assert fit.loglik == pytest.approx(hz.TwoPart(*ARGUMENTS, data).estimate().loglik, abs=0.01)

    with pytest.warns(hz.FitWarning, match=r"theta has no bound, at Kendall's tau = \+1"):
        hz.Heckman(*ARGUMENTS, simulate(600, 1.0, 0), errors=hz.Copula("clayton")).estimate()

    fit = hz.Heckman(*ARGUMENTS, simulate(600, 0.4, 0), errors=hz.Copula("clayton")).estimate()
    theta, tau = (fit.summary().loc["errors", name] for name in ("theta", "tau"))
    ends = ["lower", "estimate", "upper"]
    np.testing.assert_allclose(tau[ends], theta[ends] / (theta[ends] + 2), rtol=1e-6)
    assert fit.rho_test is None
    assert np.isnan([theta.p_value, tau.p_value]).all()
    with pytest.raises(ValueError, match="cannot be zero"):
        fit.test("errors:tau")


def test_franks_test_of_independence_is_that_against_the_two_part_model():
    data = simulate(600, 0.4, 0)
    fit = hz.Heckman(*ARGUMENTS, data, errors=hz.Copula("frank")).estimate()
    ratio = fit.test(hz.TwoPart(*ARGUMENTS, data).estimate())
    assert fit.rho_test.statistic["Likelihood ratio"] == pytest.approx(ratio.statistic.item(), abs=1e-4)
    assert fit.rho_test.statistic["Wald"] == pytest.approx(fit.summary().z["errors", "theta"] ** 2)
    assert "test of independent errors: chi2(1)" in str(fit)
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * 7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("normal",), "family must be one of"),
        (("joe", 45), "rotation must be 0, 90, 180 or 270"),
        (("frank", 90), "takes no rotation"),
    ],
)
def test_bad_copulas(arguments, message):
    with pytest.raises(ValueError, match=message):
        hz.Copula(*arguments)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (hz.TwoPart, {}, "takes no copula; use Heckman"),
        (hz.Heckman, {"priors": hz.Priors(rho=dist.Uniform(0.0, 1.0))}, "has no rho"),
        (hz.Heckman, {"priors": hz.Priors(coefficients=hz.priors.SpikeSlab(prior_class=2))}, "Class II"),
    ],
)
def test_what_a_copula_does_not_go_with(model, options, message):
    with quietly(), pytest.raises(ValueError, match=message):
        model(*ARGUMENTS, simulate(100, 0.4, 0), errors=hz.Copula("frank"), **options)
