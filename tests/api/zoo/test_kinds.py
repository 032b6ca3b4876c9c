"""Outcomes that are not continuous: their likelihoods, offsets, priors, bad inputs and command-line options."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import heckzoo as hz
from heckzoo._cli import main
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo.numerics.poisson_lognormal import draw_poisson
from support.data import quietly
from support.exactness import limit
from support.systems import hidden

RULE = "s ~ x + z"
ENDS = [-np.inf, 0.0, 0.7, 1.5, np.inf]
OUTCOMES = {
    "binary": "yes ~ x",
    "ordered": "band ~ x",
    "interval": "band ~ x",
    "count": "visits ~ x + offset(log(years))",
    "gamma": "cost ~ x + offset(log(years))",
}


def table(rows=400):
    """Unselected rows hold values that no selected row could."""
    rng = np.random.default_rng(0)
    x, z, u, e = rng.standard_normal((4, rows))
    years = rng.uniform(0.5, 4, rows)
    latent = 0.5 + 0.5 * x + 0.8 * (0.5 * u + 0.75**0.5 * e)
    s = 0.4 + 0.5 * x + z + u > 0
    outcomes = {
        "latent": latent,
        "yes": latent > 0.5,
        "band": np.digitize(latent, ENDS),
        "visits": rng.poisson(years * np.exp(latent)),
        "cost": rng.gamma(2, years * np.exp(5 + 0.5 * x) / 2),
    }
    seen = {name: np.where(s, values, -0.5) for name, values in outcomes.items()}
    return pd.DataFrame({"s": s, "x": x, "z": z, "years": years} | seen)


DATA = table()
FIRST = DATA.s.argmax()


def build(kind, data=DATA, outcome=None, **options):
    if kind == "interval":
        options = {"boundaries": ENDS} | options
    model = hz.TwoPart if kind == "gamma" else hz.Heckman
    return model(RULE, outcome or OUTCOMES[kind], data, kind=kind, **options)


def with_cell(name, value):
    return DATA.assign(**{name: DATA[name].mask(DATA.index == FIRST, value)})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["binary", "ordered"])
def test_binary_and_ordered_outcomes_are_systems(kind):
    model = build(kind)
    system = hz.System([hidden(OUTCOMES[kind], kind)], RULE, DATA)
    assert model.samplers == system.samplers == ("auto", "nuts", "gibbs", "augmented")
    ours = model.estimate().summary()
    theirs = system.estimate().summary()
    cuts = ["cut[2]", "cut[3]"] if kind == "ordered" else []
    assert list(ours.loc["outcome"].index) == ["Intercept", "x", *cuts]
    assert list(ours.loc["errors"].index) == ["rho"]
    expected = pd.concat([theirs.loc["s"], theirs.loc[OUTCOMES[kind].split()[0]], theirs.loc["errors"][:1]])
    np.testing.assert_allclose(ours.iloc[:, :2], expected.iloc[:, :2], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "samplers"),
    [
        ("binary", ["gibbs", "augmented"]),
        ("ordered", ["gibbs"]),
        *((k, ["nuts"]) for k in list(OUTCOMES)[2:]),
    ],
)
def test_the_samplers_agree(kind, samplers):
    model = build(kind)
    auto = model.sample().summary()
    for sampler in samplers:
        with quietly():
            other = model.sample(sampler, chains=2, warmup=300).summary()
        error = auto.std_error * np.sqrt(1 / auto.ess + 1 / other.ess)
        assert ((auto.estimate - other.estimate).abs() < limit(100) * error).all()
        assert ((auto.std_error - other.std_error).abs() < limit(100) * error).all()


@pytest.mark.slow
def test_narrow_intervals_give_the_continuous_fit():
    ends = np.array([-np.inf, *np.arange(-4, 5, 0.01), np.inf])
    narrow = build("interval", DATA.assign(band=np.digitize(DATA.latent, ends)), boundaries=ends).estimate()
    exact = hz.Heckman(RULE, "latent ~ x", DATA).estimate()
    np.testing.assert_allclose(narrow.summary().iloc[:, :4], exact.summary().iloc[:, :4], atol=2e-3)
    for kind in ("potential", "conditional", "unconditional"):
        np.testing.assert_allclose(narrow.predict(kind=kind), exact.predict(kind=kind), atol=5e-3)


@pytest.mark.slow
def test_intervals_may_be_a_factor_and_may_be_empty(tmp_path):
    ends = [*ENDS[:-1], 50.0, np.inf]
    fit = build("interval", DATA.assign(band=pd.cut(DATA.latent, ends)), boundaries=ends).estimate()
    assert fit.loglik == pytest.approx(build("interval").estimate().loglik)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, hz.load(tmp_path / "fit.nc")):
        shares = [each.predict(kind="conditional", category=k).estimate for k in range(5)]
        np.testing.assert_allclose(sum(shares), 1)
        assert len(each.simulate().band.cat.categories) == 5
        residuals = each.predict(kind="residual", category=1).estimate
        np.testing.assert_allclose(residuals[DATA.s], ((DATA.band == 2) - shares[1])[DATA.s])


@pytest.mark.parametrize("rate", [0.3, 40.0, 9000.0, 11_000.0, 1e12])
def test_simulated_counts_are_poisson(rate, x64):
    counts = np.array(draw_poisson(jax.random.key(0), np.full(20_000, np.log(rate))))
    points = np.floor(rate + np.sqrt(rate) * np.array([-0.5, 0, 1, 2]))
    expected = stats.poisson.cdf(points, rate)
    error = np.sqrt(expected * (1 - expected) / len(counts))
    assert (np.abs((counts[:, None] <= points).mean(0) - expected) < limit(1000) * error).all()


@pytest.mark.parametrize("kind", [pytest.param("count", marks=pytest.mark.slow), "gamma"])
def test_offsets(kind, tmp_path):
    response = OUTCOMES[kind].split()[0]
    fit = build(kind).estimate()
    in_months = build(kind, outcome=f"{response} ~ offset(log(12 * years)) + x + offset(x)").estimate()
    shift = (fit.summary().estimate - in_months.summary().estimate)["outcome"]
    np.testing.assert_allclose(shift, [np.log(12), 1], atol=1e-5)

    fit.save(tmp_path / "fit.nc")
    loaded = hz.load(tmp_path / "fit.nc")
    rows = pd.DataFrame({"x": 0.0, "z": 50.0, "years": [1.0, 100.0]})
    mean = loaded.predict(rows, "conditional").estimate
    assert mean[1] == pytest.approx(100 * mean[0])
    assert loaded.marginal_effects("conditional", rows).estimate["years"] == pytest.approx(mean[0])
    simulated = loaded.simulate(rows, draws=1000)[response].groupby("row")
    assert ((simulated.mean() - mean).abs() < limit(1000) * simulated.sem()).all()

    assert fit.test(build(kind, outcome=f"{response} ~ x + log(years)").estimate()).p_value.item() > 0.01
    with pytest.raises(hz.DataError, match="not nested"):
        fit.test(build(kind, outcome=f"{response} ~ x + I(x**2)").estimate())


def test_an_exposure_follows_the_rules_for_covariates():
    data = DATA.assign(offset=np.log(DATA.years).where(DATA.s))
    assert build("count", data, "visits ~ x + offset(offset)").n_obs == len(DATA)
    with pytest.warns(hz.DataWarning, match=r"dropped 1 of 400 rows .* 'years' \(1\)"):
        build("count", with_cell("years", np.nan))


@pytest.mark.slow
@pytest.mark.parametrize("kind", OUTCOMES)
def test_weights_repeat_rows_and_clusters_undo_that(kind):
    data = DATA.assign(w=np.resize([0, 2], len(DATA)))
    twice = data.loc[data.index.repeat(data.w)].reset_index()
    weighted = build(kind, data)
    repeated = build(kind, twice)
    frequencies = weighted.estimate(weights="w", cov="hessian").summary()
    np.testing.assert_allclose(frequencies, repeated.estimate().summary(), rtol=1e-3, atol=1e-5)
    robust = weighted.estimate(weights="w").summary().std_error
    clustered = repeated.estimate(cluster="index").summary().std_error
    np.testing.assert_allclose(clustered, robust * np.sqrt(200 / 199), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["binary", "interval", "count", "gamma"])
def test_stated_priors_are_in_the_datas_units(kind):
    stated = {"coefficients": {"outcome:x": dist.Uniform(0.9, 1.0)}}
    if kind != "gamma":
        stated["rho"] = dist.Uniform(-0.5, -0.4)
    if kind in ("interval", "count"):
        stated["sigma"] = dist.Uniform(2.0, 2.1)
    with quietly():
        posterior = build(kind, priors=hz.Priors(**stated)).sample(draws=100, chains=1).idata.posterior
    draws = {"coefficients": posterior["outcome"].sel(outcome_term="x")}
    stated["coefficients"] = stated["coefficients"]["outcome:x"]
    for name, prior in stated.items():
        values = draws[name] if name in draws else posterior[name]
        assert prior.low <= values.min() < values.max() <= prior.high


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "prior_class"), [("gamma", 1), ("count", 2)])
def test_a_spike_and_slab_finds_the_terms(kind, prior_class):
    priors = hz.Priors(coefficients=hz.priors.SpikeSlab(prior_class=prior_class))
    model = build(kind, outcome=f"{OUTCOMES[kind]} + I(x**2)", priors=priors)
    with quietly():
        pip = model.sample(draws=100, warmup=100, chains=1).summary().pip["outcome"]
    assert pip["x"] > 0.9
    assert pip["I(x ** 2)"] < 0.5


@pytest.mark.slow
def test_maximum_likelihood_ignores_a_prior_that_frees_the_selection_variance():
    free = build("interval", priors=hz.Priors(covariance=hz.priors.InverseWishart())).estimate()
    np.testing.assert_allclose(free.summary(), build("interval").estimate().summary(), rtol=1e-3, atol=1e-6)


@pytest.mark.slow
def test_a_likelihood_that_is_highest_without_an_error_says_so():
    cases = {
        "count": (DATA.assign(visits=np.round(DATA.years * np.exp(1 + DATA.x / 2))), "sigma = 0"),
        "interval": (DATA.assign(band=np.digitize(DATA.x, ENDS)), "sigma = 0"),
        "gamma": (DATA.assign(cost=DATA.years * np.exp(DATA.x)), "fit the outcome exactly"),
    }
    for kind, (data, message) in cases.items():
        with pytest.warns(hz.FitWarning, match=message):
            assert not build(kind, data).estimate().converged


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [("binary", "yes", 1), ("ordered", "band", 4), ("interval", "band", 1), ("count", "visits", 0)],
)
def test_a_level_at_an_open_end_has_an_infinite_coefficient(kind, name, value):
    group = np.resize(["a", "b", "c"], len(DATA))
    data = DATA.assign(group=group, **{name: DATA[name].mask(group == "a", value)})
    with pytest.warns(hz.FitWarning, match=f"'group = a' predicts '{name}' perfectly"):
        fit = build(kind, data, f"{name} ~ x + group").estimate()
    assert fit.converged and np.isinf(fit.summary().estimate["outcome", "Intercept"])
    assert np.isfinite(fit.summary().std_error["outcome", "x"])


def test_a_level_in_a_closed_interval_has_a_finite_one():
    data = DATA.assign(low=DATA.band == 1)
    assert (
        Separation(build("interval", data, "band ~ x + low", boundaries=[-3, *ENDS[1:]]).entry, None).limit
        is None
    )
    with pytest.raises(hz.DataError, match="'low' predicts 'band' perfectly"):
        Separation(build("interval", data, "band ~ x + low").entry, None).refuse()


@pytest.mark.parametrize(
    ("kind", "name", "value", "message"),
    [
        ("count", "visits", -1, f"'visits' is -1 in row {FIRST}, but a count cannot be negative"),
        ("count", "visits", 2.5, "'visits' is 2.5 in row .* whole number"),
        ("count", "years", 0, r"'offset\(log\(years\)\)' is infinite"),
        ("gamma", "cost", 0, "'cost' is 0 in row .* must be positive .* 'y > 0 ~ x'"),
        ("gamma", "cost", -3, "'cost' is -3 in row .* must be positive"),
        ("interval", "band", 0, "code 0.0 in row .* outside the boundaries: .* from 1 to 4"),
        ("interval", "band", 5, "code 5.0 in row .* outside the boundaries"),
        ("interval", "band", 1.5, "code 1.5 in row"),
        ("binary", "yes", 2, "must be 0/1"),
        ("ordered", "band", 6, "no rows in category '5'"),
    ],
)
def test_a_bad_value_is_named(kind, name, value, message):
    with pytest.raises(hz.DataError, match=message):
        build(kind, with_cell(name, value))


_CLASS_II = hz.Priors(coefficients=hz.priors.SpikeSlab(prior_class=2))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (
            "poisson",
            {"outcome": "visits ~ x"},
            "'continuous', 'binary', 'ordered', 'interval', 'count', 'negbin', 'gamma', not",
        ),
        ("interval", {"boundaries": None}, "needs boundaries"),
        ("interval", {"boundaries": [0, 2, 1, 3, 4]}, "increasing order, but 1 follows 2"),
        ("interval", {"boundaries": [0, 1, 2, np.inf, np.inf]}, "increasing order, but inf follows inf"),
        ("interval", {"boundaries": [0, 1, np.nan, 3, 4]}, "list of numbers"),
        ("interval", {"boundaries": "0, 1, 2, 3, 4"}, "list of numbers"),
        ("interval", {"boundaries": [-np.inf, 0, np.inf]}, "use kind='binary'"),
        ("interval", {"data": DATA.assign(band=DATA.band.clip(2, 3))}, "fewer than three intervals"),
        (
            "interval",
            {"data": DATA.assign(band=pd.qcut(DATA.x, 3))},
            "3 categories, but the boundaries make 4",
        ),
        ("ordered", {"boundaries": ENDS}, "boundaries are for kind='interval'"),
        ("count", {"errors": hz.StudentT()}, "is for kind='continuous' only"),
        ("gamma", {"errors": hz.NormalMixture()}, "is for kind='continuous' only"),
        ("count", {"outcome": "visits ~ x:offset(years)"}, "offset.. takes one variable and stands alone"),
        ("count", {"outcome": "visits ~ offset(365 * years)"}, r"for an exposure write offset\(log\("),
        ("interval", {"outcome": "band ~ offset(years)"}, "only a count or gamma outcome takes an offset"),
        ("binary", {"priors": hz.Priors(sigma=dist.HalfNormal(1))}, "no sigma"),
        ("binary", {"priors": hz.Priors(covariance=hz.priors.InverseWishart(9))}, r"Priors\(rho=...\)"),
        ("ordered", {"priors": _CLASS_II}, "Class II"),
        ("gamma", {"priors": _CLASS_II}, "Class II"),
        ("gamma", {"priors": hz.Priors(rho=dist.Uniform(0, 1))}, "has no rho"),
        ("gamma", {"priors": hz.Priors(sigma=dist.HalfNormal(1))}, "has no sigma"),
    ],
)
def test_what_is_not_offered_is_refused(kind, options, message):
    with pytest.raises(ValueError, match=message):
        build(kind, **options)


def test_each_class_names_its_own_kinds():
    with pytest.raises(ValueError, match="'ordered', not 'count'"):
        hz.Equation("visits ~ x", kind="count")
    with pytest.warns(hz.DataWarning, match="kind='binary'"):
        hz.Heckman(RULE, "yes ~ x", DATA)


@pytest.fixture
def command(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    return ["fit", str(tmp_path / "data.csv"), "--selection", RULE, "--method", "ml"]


@pytest.mark.parametrize(
    "kind", ["gamma", *(pytest.param(k, marks=pytest.mark.slow) for k in ("ordered", "interval", "count"))]
)
def test_the_command_line(kind, command, tmp_path, capsys):
    options = ["--boundaries=-inf,0,0.7,1.5,inf"] if kind == "interval" else []
    assert (
        main([*command, "--outcome", OUTCOMES[kind], "--kind", kind, *options, "--out", str(tmp_path)]) == 0
    )
    assert f"model, {kind} outcome: 400 rows" in capsys.readouterr().out
    fit = build(kind).estimate()
    np.testing.assert_allclose(hz.load(tmp_path / "fit.nc").summary(), fit.summary(), rtol=1e-3, atol=1e-6)
    effects = pd.read_csv(tmp_path / "effects.csv", index_col=[0, 1, 2]).estimate
    np.testing.assert_allclose(effects["outcome"]["potential"], fit.marginal_effects().estimate, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--boundaries", "0,1,2,3"], "--boundaries does not apply without --kind interval"),
        (["--kind", "interval", "--boundaries", "0,1,two,3"], "list of numbers"),
        (["--kind", "count", "--model", "system"], "--kind does not apply to a system model"),
        (["--link", "logit", "--model", "heckman"], "is for TwoPart"),
    ],
)
def test_the_command_line_refuses(command, capsys, options, message):
    assert main([*command, "--outcome", "band ~ x", *options]) == 1
    assert message in capsys.readouterr().err
