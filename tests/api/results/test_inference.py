"""Derived quantities, tests and information criteria, against closed forms."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.stats import chi2, norm

import heckzoo as hz
from support.data import quietly, simulate

RULE, WAGE = "inlf ~ educ + age + kidslt6", "lwage ~ educ + exper + expersq"
ROWS = [("outcome", "exper"), ("outcome", "expersq")]


def peak(p):
    return -p["outcome", "exper"] / (2 * p["outcome", "expersq"])


@pytest.fixture(scope="module")
def model():
    return hz.Heckman(RULE, WAGE, hz.datasets.mroz())


def test_the_delta_method(model):
    fit = model.estimate(cov="robust")
    b, v = fit.summary().estimate[ROWS].to_numpy(), fit.covariance.loc[ROWS, ROWS].to_numpy()
    gradient = np.array([-1 / (2 * b[1]), b[0] / (2 * b[1] ** 2)])
    found = fit.derive(peak)
    assert list(found.columns) == list(fit.summary().columns)
    assert found.estimate[0] == pytest.approx(-b[0] / (2 * b[1]))
    assert found.std_error[0] == pytest.approx(np.sqrt(gradient @ v @ gradient), rel=1e-6)
    wald = fit.test(ROWS).loc["Wald"]
    assert wald.statistic == pytest.approx(b @ np.linalg.solve(v, b), rel=1e-6)
    assert (wald.df, wald.p_value) == (2, pytest.approx(chi2.sf(wald.statistic, 2)))
    assert fit.test(lambda p: peak(p) - 20).statistic.item() == pytest.approx(
        ((found.estimate[0] - 20) / found.std_error[0]) ** 2
    )
    assert fit.test([*ROWS, "outcome:exper"]).df.item() == 2
    assert fit.test(("errors", "rho")).statistic.item() == pytest.approx(
        fit.rho_test.statistic["Wald"], rel=1e-6
    )


def test_draw_by_draw(model):
    fit = model.sample()
    draws = fit.idata.posterior["outcome"].to_numpy()
    with quietly():  # the peak is a ratio, which may be found to have no mean
        found = fit.derive(lambda p: {"peak": peak(p), "largest": p["outcome"].max()})
    assert list(found.columns) == list(fit.summary().columns)
    assert found["median"]["peak"] == pytest.approx(np.median(-draws[..., 2] / (2 * draws[..., 3])))
    assert found.estimate["largest"] == pytest.approx(draws.max(-1).mean())
    values = draws[..., 3].ravel()
    assert fit.test([ROWS[1]]).p_value.item() == pytest.approx(
        np.mean(abs(values - values.mean()) >= abs(values.mean()))
    )


def test_what_cannot_be_tested_is_refused(model):
    fit = model.estimate("two-step")
    assert fit.derive(
        lambda p: [p["errors", "sigma"] * p["outcome", "educ"], peak(p)]
    ).std_error.isna().tolist() == [True, False]
    for null, message in [
        ([("errors", "sigma")], "cannot be zero"),
        ([("errors", "rho")], "no standard error"),
        ([("outcome", "age")], "names no equation or term"),
        ([], "at least one"),
        (model.estimate(), "needs maximum likelihood"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.test(null)
    with pytest.raises(KeyError, match="no row of the summary"):
        fit.derive(lambda p: p["educ"])


def test_nested_fits(model, mroz):
    large = model.estimate()
    small = hz.Heckman(RULE, "lwage ~ center(educ)", mroz).estimate()
    assert large.test(small).iloc[0, :2].tolist() == [pytest.approx(2 * (large.loglik - small.loglik)), 2]
    independent = hz.TwoPart(RULE, WAGE, mroz).estimate()
    assert independent.test(large).statistic.item() == pytest.approx(
        large.rho_test.statistic["Likelihood ratio"]
    )
    assert large.aic == pytest.approx(-2 * large.loglik + 2 * 10)
    assert large.bic == pytest.approx(-2 * large.loglik + np.log(753) * 10)
    ranked = hz.compare({"small": small, "large": large, "two-part": independent}, by="bic")
    assert ranked.bic.is_monotonic_increasing
    assert ranked.difference["large"] == pytest.approx(large.bic - min(independent.bic, small.bic, large.bic))
    for other, message in [
        (hz.Heckman(RULE, "lwage ~ city", mroz).estimate(), "not nested"),
        (hz.Heckman(RULE, "lwage ~ educ", mroz[1:]).estimate(), "different rows"),
        (hz.Heckman(RULE, "lwage ~ educ", mroz).estimate(cluster="age"), "not chi-square"),
    ]:
        with pytest.raises(ValueError, match=message):
            large.test(other)


@pytest.mark.parametrize("method", ["ml", "two-step"])
def test_weighted_results_equal_those_from_rows_written_out(mroz, method):
    data = mroz.assign(n=1 + 2 * mroz.city, id=mroz.index)
    weighted = hz.Heckman(RULE, WAGE, data)
    repeated = hz.Heckman(RULE, WAGE, data.loc[data.index.repeat(data.n)])
    first, second = weighted.estimate(method, weights="n", cov="hessian"), repeated.estimate(method)
    for result in (
        lambda fit: fit.summary(),
        lambda fit: fit.derive(peak),
        lambda fit: fit.test(ROWS),
        lambda fit: fit.marginal_effects("conditional", by="kidslt6"),
    ):
        pd.testing.assert_frame_equal(result(first), result(second), rtol=1e-4)
    assert first.bic == pytest.approx(second.bic)
    # Sampling weights are rows written out that are clustered by person, but for the factor G / (G - 1).
    np.testing.assert_allclose(
        weighted.estimate(method, weights="n").covariance,
        repeated.estimate(method, cluster="id").covariance * 752 / 753,
        rtol=1e-4,
    )


def test_the_two_step_estimators_robust_errors_are_its_derivatives_in_the_weights():
    data = simulate(80, 0.5, 1)

    def estimates(row, step):
        model = hz.Heckman("s ~ x + z", "y ~ x", data.assign(w=1 + step * (data.index == row)))
        return model.estimate("two-step", weights="w").summary().estimate[:-2].to_numpy()

    influence = np.array([(estimates(row, 0.01) - estimates(row, -0.01)) / 0.02 for row in data.index])
    robust = hz.Heckman("s ~ x + z", "y ~ x", data).estimate("two-step", cov="robust")
    np.testing.assert_allclose(robust.summary().std_error[:-2], np.sqrt((influence**2).sum(0)), rtol=2e-3)


def test_under_a_true_null_a_p_value_agrees_with_its_interval():
    rows = []
    for seed in range(60):
        with quietly():
            table = hz.Heckman("s ~ x + z", "y ~ x", simulate(200, 0, seed, 0.4)).estimate().summary()
        assert table.loc["errors", "sigma"][["z", "p_value"]].isna().all()
        rows.append(table.loc["errors", "rho"])
    rho = pd.DataFrame(rows).dropna()
    assert ((rho.p_value < 0.05) == ((rho.lower > 0) | (rho.upper < 0))).all()
    raw = 2 * norm.sf(abs(rho.estimate / rho.std_error))
    assert 0 < (rho.p_value < 0.05).sum() < (raw < 0.05).sum()


def test_loo_passes_over_rows_that_are_certain():
    rng = np.random.default_rng(0)
    data = simulate(600, 0.5, 0).assign(z=np.exp(1.5 * rng.standard_normal(600)))
    data["s"] = 1.5 - data.z + rng.standard_normal(600) > 0
    data["y"] = np.where(data.s, data.x + rng.standard_normal(600), np.nan)
    with quietly():  # so skewed an instrument has a large standardised slope
        fit = hz.Heckman("s ~ z", "y ~ x", data).sample()
    loo = fit.loo()
    assert (loo.pointwise > -1e-12).any()
    assert loo.pareto_k.max() < 0.7


def test_an_improper_prior_has_no_marginal_likelihood(mroz, x64):
    flat = hz.Priors(coefficients=dist.ImproperUniform(dist.constraints.real, (), ()))
    entry = hz.Heckman(RULE, WAGE, mroz, priors=flat).entry
    with pytest.raises(ValueError, match="is improper"):
        entry.marginal_likelihood({}, None, 0)


def test_a_system_tests_independence_as_heckman_does(model, mroz):
    system = hz.System([hz.Equation(WAGE, selected_only=True)], RULE, mroz).estimate()
    pd.testing.assert_frame_equal(system.rho_test, model.estimate().rho_test, rtol=1e-4)
    assert system.aic == pytest.approx(model.estimate().aic)
