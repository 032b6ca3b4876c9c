"""``hz.Custom``, beyond what the conformance suite asks of every entry."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import heckzoo as hz
from support import custom
from support.data import quietly, simulate
from support.exactness import limit
from support.scripts import from_the_manual

FORMULAS = "inlf ~ educ + age + kidslt6", "lwage ~ educ + exper"


@pytest.fixture(scope="module")
def models():
    data = hz.datasets.mroz().assign(n=lambda d: 1 + d.city, home=lambda d: d.index // 3)
    return hz.Custom(custom.heckman, *FORMULAS, data), hz.Heckman(*FORMULAS, data)


@pytest.mark.parametrize("options", [{}, {"cov": "robust"}, {"cluster": "home", "weights": "n"}])
def test_the_heckman_model_as_a_custom_one_has_the_same_maximum(models, options):
    mine, built_in = (model.estimate(**options) for model in models)
    assert mine.loglik == pytest.approx(built_in.loglik, abs=1e-6)
    columns = ["estimate", "std_error", "lower", "upper"]
    pd.testing.assert_frame_equal(mine.summary()[columns], built_in.summary()[columns], rtol=2e-4, atol=1e-5)


def test_quadrature_gives_the_closed_forms(models):
    mine, built_in = (model.estimate() for model in models)
    rows = hz.datasets.mroz()[::20]
    for kind in ("potential", "conditional", "unconditional"):
        for level in (False, True):
            found, exact = (fit.predict(rows, kind, level=level) for fit in (mine, built_in))
            pd.testing.assert_frame_equal(found, exact, rtol=2e-4)
    found, exact = (fit.marginal_effects("conditional", rows) for fit in (mine, built_in))
    pd.testing.assert_frame_equal(found, exact, rtol=1e-3)


def test_the_units_of_the_outcome_do_not_matter_to_the_search(mroz):
    mine, built_in = (
        build(FORMULAS[0], "I(1e4 * lwage) ~ educ", mroz).estimate()
        for build in (partial(hz.Custom, custom.heckman), hz.Heckman)
    )
    assert mine.loglik == pytest.approx(built_in.loglik, abs=1e-5)


@pytest.mark.parametrize(
    ("function", "draw", "link"),
    [
        (custom.gamma, lambda rng, m: rng.gamma(0.8, 2000 * np.exp(m)), np.exp),
        pytest.param(
            custom.poisson, lambda rng, m: rng.poisson(3 * np.exp(m)), np.exp, marks=pytest.mark.slow
        ),
        pytest.param(
            custom.share,
            lambda rng, m: rng.beta(np.exp(m), 2),
            lambda m: 1 / (1 + np.exp(-m)),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["gamma", "poisson", "share"],
)
def test_outcomes_with_a_link_and_a_restricted_range(function, draw, link):
    data = simulate(800, 0, 0)
    data["y"] = np.where(data.s, draw(np.random.default_rng(1), 0.5 * data.x), np.nan)
    fit = hz.Custom(function, "s ~ x + z", "y ~ x", data).estimate()
    b = fit.summary().estimate["outcome"]
    assert fit.converged
    rows = data[:50]
    np.testing.assert_allclose(fit.predict(rows).estimate, link(b["Intercept"] + b["x"] * rows.x), rtol=1e-4)


def test_a_distribution_that_cannot_be_sampled_still_fits(mroz):
    fit = hz.Custom(partial(custom.heckman, rows=custom.Density), *FORMULAS, mroz).estimate()
    assert fit.predict(kind="probability").estimate.mean() == pytest.approx(mroz.inlf.mean(), abs=0.01)
    for call in (fit.predict, fit.simulate):
        with pytest.raises(ValueError, match=r"has no sample\(\)"):
            call()


def test_a_maximum_at_the_edge_is_flagged():
    with pytest.warns(hz.FitWarning, match=r"highest at rho = \+1"):
        hz.Custom(custom.heckman, "s ~ x + z", "y ~ x", simulate(753, 1.0, 0)).estimate()


def test_load_needs_the_same_function(models, tmp_path):
    path = tmp_path / "fit.nc"
    models[0].estimate().save(path)
    with pytest.raises(ValueError, match=r"use hz.load\(path, function=heckman\)"):
        hz.load(path)
    with pytest.raises(ValueError, match="not the one that was fitted"):
        hz.load(path, function=lambda index, mean, y=None: custom.heckman(index / 2, mean, y))
    models[1].estimate().save(path)
    with pytest.raises(ValueError, match="built in"):
        hz.load(path, function=custom.heckman)


def rows(index, mean):
    return custom.Normal(index, mean, 1.0, 0.0)


def with_factor(index, mean, y=None):
    numpyro.factor("extra", -jnp.sum(mean**2))
    numpyro.sample("y", rows(index, mean), obs=y)


def with_row_effects(index, mean, y=None):
    numpyro.sample("y", rows(index, mean + numpyro.sample("u", dist.Normal().expand(mean.shape))), obs=y)


def with_a_switch(index, mean, y=None):
    numpyro.sample("y", rows(index, mean * numpyro.sample("on", dist.Bernoulli(0.5))), obs=y)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda index, mean, y=None: numpyro.sample("obs", rows(index, mean), obs=y), 'no site "y"'),
        (lambda index, mean, y=None: numpyro.sample("y", dist.Normal(mean)), "must observe"),
        (
            lambda index, mean, y=None: numpyro.sample("y", dist.Normal(mean).to_event(1), obs=y),
            "for each row",
        ),
        (lambda index, mean, y=None: numpyro.sample("y", dist.Normal(mean[:9]), obs=y[:9]), "for each row"),
        (
            lambda index, mean, y=None: numpyro.sample("y", dist.Normal(mean), obs=y),
            "not selected, so y is NaN",
        ),
        (lambda index, mean, y=None: custom.heckman(index, mean + np.ones(753), y), "any number of rows"),
        (lambda index, mean: None, r"must take \(index, mean, y=None\)"),
        ("heckman", "must be a NumPyro function"),
        (with_factor, "only observed site or factor"),
        (with_row_effects, "'u' has a value for each row"),
        (with_a_switch, "continuous prior"),
    ],
)
def test_a_bad_function_gets_a_clear_error(mroz, function, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hz.Custom(function, *FORMULAS, mroz)


def test_options_that_do_not_apply_are_refused(models, mroz):
    with pytest.raises(ValueError, match=r"Priors\(covariance=...\) does not apply"):
        hz.Custom(custom.heckman, *FORMULAS, mroz, priors=hz.priors.iqbal_2023())
    with pytest.raises(ValueError, match=r"no s\(x\) terms"):
        hz.Custom(custom.heckman, FORMULAS[0], "lwage ~ s(educ)", mroz)
    with pytest.raises(ValueError, match="no latent values"):
        models[0].sample(latent=True)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [None, hz.priors.Horseshoe(), hz.priors.SpikeSlab()], ids=str)
def test_auto_and_nuts_agree_under_any_coefficient_prior(prior):
    model = hz.Custom(
        custom.heckman, "s ~ x + z", "y ~ x", simulate(500, 0.5, 0), priors=hz.Priors(coefficients=prior)
    )
    with quietly():
        first, second = (
            model.sample(name, seed=seed).summary() for seed, name in enumerate(("auto", "nuts"))
        )
    error = np.sqrt(first.std_error**2 / first.ess + second.std_error**2 / second.ess)
    assert ((first.estimate - second.estimate).abs() < limit(len(first)) * error).all()


@pytest.mark.slow
def test_the_example_recovers_its_own_parameters(x64):
    example = from_the_manual("extending.md", "skewed")
    data = simulate(5000, 0, 0)
    truth = {"scale": 0.7, "skew": 0.5, "tail": 1.3, "rho": -0.5}
    distribution = example["SelectedSkewed"](0.3 + data.z.values, 1 + data.x.values, **truth)
    data["y"] = np.asarray(distribution.sample(jnp.array([0, 1], "uint32")))
    table = hz.Custom(example["skewed"], "~ z", "y ~ x", data).estimate().summary().loc["errors"]
    assert ((table.estimate - pd.Series(truth)).abs() < limit(4) * table.std_error).all()
