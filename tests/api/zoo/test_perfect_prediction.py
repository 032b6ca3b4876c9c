"""Levels that are never or always selected, or that are always at an open end of a discrete outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import heckzoo as hz
from support import recorded
from support.data import quietly
from support.exactness import limit
from support.systems import hidden

RULE = "s ~ x + z + state"
_DATA = recorded.table()
_NEVER = _DATA.index[~_DATA.s][:12]
DATA = _DATA.assign(state=np.resize(["b", "c"], len(_DATA)))
DATA.loc[_NEVER, "state"] = "never"
REST = DATA.drop(_NEVER)
INFINITE = "state[T.never]"

MODELS = {
    "normal": lambda data: hz.Heckman(RULE, "y ~ x", data),
    "two-part": lambda data: hz.TwoPart(RULE, "y ~ x", data),
    "Student-t": lambda data: hz.Heckman(RULE, "wild ~ x", data, errors=hz.StudentT()),
    "copula": lambda data: hz.Heckman(RULE, "y ~ x", data, errors=hz.Copula("clayton")),
    "varying": lambda data: hz.Heckman(RULE, "y ~ x", data, sigma="~ x", rho="~ g"),
    "gamma": lambda data: hz.TwoPart(RULE, "cost ~ x", data, kind="gamma"),
    "count": lambda data: hz.Heckman(RULE, "visits ~ x", data, kind="count"),
    "binary": lambda data: hz.Heckman(RULE, "yes ~ x", data, kind="binary"),
    "system": lambda data: hz.System([hidden("grade ~ x", "ordered")], RULE, data),
}


def at_limit(model, *arguments, match="'state = never' predicts .* perfectly in 12 rows", **options):
    with pytest.warns(hz.FitWarning, match=match):
        return model.estimate(*arguments, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in MODELS),
        ("normal", {"method": "two-step"}),
        ("copula", {"weights": "w", "cov": "hessian"}),
    ],
)
def test_a_level_that_is_never_selected_adds_nothing(name, options):
    fit, without = at_limit(MODELS[name](DATA), **options), MODELS[name](REST).estimate(**options)
    table = fit.summary()
    row = table.xs(INFINITE, level="term").iloc[0]
    assert fit.converged and row.estimate == -np.inf and row.drop("estimate").isna().all()
    assert fit.loglik == pytest.approx(without.loglik, abs=1e-3)
    pd.testing.assert_frame_equal(table.drop(INFINITE, level="term"), without.summary(), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", ["normal", "varying"])
def test_what_follows_from_such_a_fit(name, tmp_path):
    fit = at_limit(MODELS[name](DATA), cov="robust")
    without = MODELS[name](REST).estimate(cov="robust")
    assert (fit.predict(kind="probability").estimate[_NEVER] == 0).all()
    with pytest.warns(hz.FitWarning, match="prediction for row .* has no finite estimate"):
        given = fit.predict(kind="conditional")
    assert given.loc[_NEVER].isna().all(axis=None)
    pd.testing.assert_frame_equal(
        given.drop(_NEVER), without.predict(kind="conditional"), rtol=1e-3, atol=1e-4
    )
    with pytest.warns(hz.FitWarning, match=r"the effect 'state\[never\]' .* has no finite estimate"):
        effects = fit.marginal_effects("conditional")
    assert effects.estimate.isna().tolist() == [name == "state[never]" for name in effects.index]
    with pytest.raises(ValueError, match="has no finite estimate"):
        fit.test(lambda p: p["selection", INFINITE])
    assert fit.covariance["selection", INFINITE].isna().all()
    assert fit.simulate().loc[0].s[_NEVER].sum() == 0
    assert "inf" in str(hz.table(fit)) and "-inf" in str(fit)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(hz.load(tmp_path / "fit.nc").summary(), fit.summary())


def test_where_it_is_the_base_level_the_others_contrasts_are_finite():
    fit = at_limit(MODELS["normal"](DATA.replace({"state": {"never": "a"}})), match="'state = a' predicts")
    estimates = fit.summary().estimate["selection"]
    assert estimates[["Intercept", "state[T.b]", "state[T.c]"]].tolist() == [-np.inf, np.inf, np.inf]
    contrast = fit.derive(lambda p: p["selection", "state[T.c]"] - p["selection", "state[T.b]"]).iloc[0]
    expected = MODELS["normal"](REST).estimate().summary().loc["selection", "state[T.c]"]
    np.testing.assert_allclose(contrast[["estimate", "std_error"]], expected[["estimate", "std_error"]], 1e-4)


def test_a_slope_within_such_a_level_is_undetermined():
    fit = at_limit(hz.Heckman("s ~ x * state + z", "y ~ x", DATA))
    estimates = fit.summary().estimate["selection"]
    assert estimates[INFINITE] == -np.inf and np.isnan(estimates[f"x:{INFINITE}"])


def test_the_profile_goes_to_the_limit_too():
    profile = MODELS["normal"](DATA).profile([0.0, 0.5])
    assert (profile.estimate.xs(INFINITE, level="term") == -np.inf).all()
    expected = MODELS["normal"](REST).profile([0.0, 0.5])
    pd.testing.assert_frame_equal(profile.drop(INFINITE, level="term"), expected, rtol=1e-5)


def test_rows_that_nothing_could_treat_keep_their_outcome():
    """Against a likelihood written out here, in which the ineligible add a plain normal density."""
    data = DATA.assign(eligible=(DATA.z2 > 0) * 1, d=DATA.s & (DATA.z2 > 0))
    data = data.assign(v=data.y.fillna(0) + data.d + data.z.abs())

    def loss(p):
        error, index = (data.v - p[2] - p[3] * data.d - p[4] * data.x) / p[5], p[0] + p[1] * data.x
        choice = stats.norm.logcdf((2 * data.d - 1) * (index + p[6] * error) / np.sqrt(1 - p[6] ** 2))
        return -(stats.norm.logpdf(error) - np.log(p[5]) + data.eligible * choice).sum()

    free = [(None, None)] * 5 + [(0.1, 5), (-0.9, 0.9)]
    best = optimize.minimize(loss, [0, 0, 0, 1, 0, 1, 0], bounds=free, options={"ftol": 1e-14})
    fit = at_limit(hz.Treatment("d ~ eligible + x", "v ~ d + x", data), match="'eligible' predicts selection")
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(fit.treatment_effects().estimate, best.x[3], atol=1e-3)


@pytest.mark.parametrize("method", ["stepwise", "adaptive-lasso", "px-mcem"])
def test_other_estimators_refuse(method):
    options = {"keep": ["state"]} if method == "stepwise" else {}
    with pytest.raises(hz.DataError, match=r"'state = never' predicts selection perfectly.* use 'ml'"):
        MODELS["normal"](DATA).estimate(method, **options)


@pytest.mark.parametrize("name", ["normal", "two-part", "gamma", "copula"])
def test_auto_stays_efficient_and_has_the_posterior_that_importance_weights_give(name):
    """The level's coefficient is its normal prior, times the probit of its rows at the others' draws."""
    model = MODELS[name](DATA)
    with quietly():
        fit = model.sample(draws=2000)
    summary = fit.summary()
    assert fit.sampler != "NUTS" and summary.inefficiency.max() < 5
    w = model.entry.kwargs["w"]
    b = fit.results.pooled()["standardized"][:, : w.shape[1]]
    terms = model.entry.terms
    ray = np.linalg.inv(terms.to_data_units()[0])[: w.shape[1], terms.name.tolist().index(INFINITE)]
    precision, linear = (np.asarray(part) for part in model.entry.kwargs["prior"].coefficients.gaussian({}))
    precision, linear = precision[: len(ray), : len(ray)], linear[: len(ray)]
    steps = np.linspace(-8, 8, 801) / np.sqrt(ray @ precision @ ray)
    moved = b[::20, None] + steps[:, None] * ray
    logs = moved @ linear - ((moved @ precision) * moved).sum(-1) / 2
    logs += stats.norm.logcdf(-moved @ w[DATA.state == "never"].T).sum(-1)
    weights = np.exp(logs - logs.max(1, keepdims=True))
    below = (weights * ((steps < 0) + 0.5 * (steps == 0))).sum(1) / weights.sum(1)
    assert abs(stats.norm.ppf(stats.kstest(below, "uniform").pvalue / 2)) < limit(100)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [hz.priors.SpikeSlab(slab="laplace"), hz.priors.Horseshoe()],
)
def test_with_hyperparameters_auto_agrees_with_a_long_gibbs_run(prior):
    data = DATA[:150].assign(never=lambda d: d.index.isin(_NEVER[:2]), always=lambda d: d.s & (d.index < 6))
    model = hz.Heckman("s ~ z + never + always", "y ~ x", data, priors=hz.Priors(coefficients=prior))
    with quietly():
        auto, gibbs = model.sample(draws=4000).summary(), model.sample("gibbs", draws=4000, thin=20).summary()
    error = np.hypot(*(table.std_error / table.ess**0.5 for table in (auto, gibbs)))
    assert (abs(auto.estimate - gibbs.estimate) < limit(1000) * error).all()
    assert auto.ess.min() > 400
