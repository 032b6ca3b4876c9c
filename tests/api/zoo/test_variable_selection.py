import runpy

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers

import heckzoo as hz
from heckzoo.estimators.subsets import lasso_path
from heckzoo.priors import SpikeSlab
from support.data import beside, quietly, reference_model, simulate
from support.exactness import limit
from support.scripts import ROOT

TRUE = [("selection", "x"), ("selection", "z"), ("outcome", "x")]


def model(prior=None, kind=hz.Heckman, scale=1.0):
    data = simulate(600, 0.4, 0).assign(
        **dict(zip("ab", np.random.default_rng(1).standard_normal((2, 600)), strict=True))
    )
    data = data.assign(y=data.y * scale, x=data.x * scale**2)
    return kind("s ~ x + z + a", "y ~ x + a + b", data, priors=hz.Priors(coefficients=prior))


@pytest.fixture(scope="module")
def fit():
    return model(SpikeSlab(keep="outcome:b")).sample()


def test_model_space(fit):
    assert fit.sampler == "SurrogateMetropolis"
    assert fit.median_model() == [*TRUE, ("outcome", "b")] == fit.top_models(1).terms[0]
    assert fit.summary().pip["outcome", "b"] == 1
    every = fit.credible_models(1.0)
    assert every.probability.sum() == pytest.approx(1)
    share = every.probability[[("outcome", "a") in terms for terms in every.terms]].sum()
    assert share == pytest.approx(fit.summary().pip["outcome", "a"], abs=0.03)
    credible = fit.credible_models(0.9)
    assert credible.probability[:-1].sum() < 0.9 <= credible.probability.sum()
    assert set(fit.idata.posterior.data_vars) >= {"included", "inclusion_rate"}


def test_results_given_one_model(fit):
    table = fit.summary("median")
    assert ("outcome", "a") not in table.index
    assert table.equals(fit.summary(["selection:x", "selection:z", "outcome:x"]))
    assert 0 < abs(fit.loo("median").elpd - fit.loo().elpd) < 3
    with pytest.raises(ValueError, match="only 0 draws"):
        fit.summary([])
    with pytest.raises(ValueError, match="no term 'outcome:q'"):
        fit.summary([("outcome", "q")])


def test_plots(fit):
    assert [bar.get_width() for bar in hz.plots.inclusion(fit).patches] == list(fit.summary().pip.dropna())
    assert len(hz.plots.model_space(fit, most=4).get_yticklabels()) == 4


def test_the_cartesian_set_holds_the_share_of_draws_that_it_says(fit):
    table = fit.cartesian_set(0.99)
    counted = {term for terms in table.terms for term in terms}
    assert counted == set(fit.summary().query("pip > 0.04").index) - {("outcome", "b")}
    every = fit.credible_models(1.0)
    inside = [
        sum(set(row.terms) & set(terms) == set(row.included) for row in table.itertuples())
        == table.group.nunique()
        for terms in every.terms
    ]
    assert every.probability[inside].sum() == pytest.approx(table.attrs["probability"])
    assert table.attrs["probability"] >= 0.99
    digits = [text.get_text() for text in hz.plots.cartesian_set(fit, 0.99).texts]
    assert digits == [str(int(term in row.included)) for row in table.itertuples() for term in row.terms]
    with pytest.raises(ValueError, match="level must lie"):
        fit.cartesian_set(95)


def test_the_default_ignores_units(fit):
    other = model(SpikeSlab(keep="outcome:b"), scale=1000.0).sample().summary()
    np.testing.assert_allclose(other.pip, fit.summary().pip, atol=0.03)
    assert other.estimate["outcome", "x"] * 1000 == pytest.approx(
        fit.summary().estimate["outcome", "x"], abs=0.01
    )


def test_the_papers_calibration():
    prior = (
        reference_model("mroz", priors=hz.priors.iqbal_2023(slab="laplace"))
        .kwargs["prior"]
        .coefficients.prior
    )
    np.testing.assert_allclose(prior.spike.scale[[1, 9]], [(753 * 7) ** -0.5, (753 * 3) ** -0.5])
    np.testing.assert_allclose(
        prior.slab.scale[[1, 9]] * 2**0.5, [3**0.5 / np.pi, 0.5 * (np.log(753) / np.log(500)) ** 0.5]
    )
    assert (list(prior.rate), prior.units) == ([1, 10], "covariates")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"spike_scale": 1, "slab_scale": 0.5}, "narrower than the slab"),
        ({"spike_scale": {"outcome": 5}}, "narrower than the slab.*outcome:x"),
        ({"slab_scale": 0}, "slab_scale must be positive"),
        ({"slab": "cauchy"}, "slab must be one of"),
        ({"rate": 1.5}, "rate must be"),
        ({"keep": ["q"]}, "'q' names no equation or term"),
        ({"prior_class": 3}, "prior_class"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        model(SpikeSlab(**settings))


def test_a_plain_distribution_is_refused_by_gibbs():
    plain = model(dist.StudentT(3, 0, 2))
    assert plain.samplers == ("auto", "nuts")
    with pytest.raises(ValueError, match="normal given its hyperparameters"):
        plain.sample("gibbs")


@pytest.mark.slow
def test_a_plain_distribution_gives_the_posterior_of_its_twin():
    first, second = (
        model(prior).sample().summary() for prior in (dist.Normal(0.2, 0.1), hz.priors.Normal(0.2, 0.1))
    )
    assert (
        (first.estimate - second.estimate).abs()
        < 4.5 * first.std_error * np.sqrt(1 / first.ess + 1 / second.ess)
    ).all()


@pytest.mark.parametrize("kind", [hz.Heckman, hz.TwoPart])
@pytest.mark.parametrize("method", ["stepwise", "adaptive-lasso"])
def test_comparators(kind, method):
    found = model(kind=kind).estimate(method)
    assert found.included == TRUE
    assert found.summary().estimate["outcome", "a"] == 0
    assert ("outcome", "b") in model(kind=kind).estimate(method, keep=["b"]).included
    if method == "stepwise":
        refit = kind("s ~ x + z", "y ~ x", simulate(600, 0.4, 0)).estimate()
        np.testing.assert_allclose(
            found.summary().dropna(subset="std_error"), refit.summary(), rtol=1e-3, atol=1e-8
        )
        assert found.loglik == pytest.approx(refit.loglik)


def test_comparators_on_meps_match_table_2():
    meps = reference_model("meps")
    for method, size, rho in (("stepwise", 10, -0.215), ("adaptive-lasso", 11, -0.318)):
        found = meps.estimate(method)
        assert len(found.included) == size
        table = beside(found, {"errors:rho": (rho, 0.14)})
        assert (abs(table.estimate - table.value) < 0.25 * table.scale).all()


@pytest.mark.parametrize("seed", range(10))
def test_lasso_path_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    root, estimate, weights = (
        rng.standard_normal((10, 8)),
        rng.standard_normal(8),
        rng.uniform(0, 2, 8) * (np.arange(8) > 0),
    )
    for level, point in lasso_path(root.T @ root, estimate, weights):
        pull = root.T @ root @ (estimate - point)
        assert (np.abs(pull) < level * weights + 1e-8).all()
        np.testing.assert_allclose(
            pull[point != 0], (level * weights * np.sign(point))[point != 0], atol=1e-8
        )
    np.testing.assert_allclose(point, estimate)


@pytest.mark.slow
def test_sampling_does_not_need_a_maximum():
    rng = np.random.default_rng(1)  # seed 0 would repeat the columns of `simulate`
    data = simulate(200, 0.9, 0).assign(**{f"n{j}": rng.standard_normal(200) for j in range(50)})
    with quietly():
        wide = hz.Heckman("s ~ .", "y ~ .", data, priors=hz.Priors(coefficients=SpikeSlab()))
        with pytest.raises(hz.DataError):
            wide.estimate("adaptive-lasso")
        found = set(wide.sample().median_model())
    assert found >= set(TRUE)
    assert len(found - set(TRUE)) <= 5  # of 101 idle candidates, with only 200 rows


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::heckzoo.FitWarning")
def test_table_8():
    table = runpy.run_path(str(ROOT / "examples" / "selection_study.py"))["summarize"](200)
    print(table.round(3).to_string())
    for method in ("spike and slab", "Laplace spike and slab"):
        ours, error, paper = (table.loc[method, row] for row in ("ours", "MCSE", "paper"))
        both_errors = error * np.sqrt(1 + 200 / 1000)  # the paper has 1,000 replicates
        assert ((ours - paper).abs() < limit(8) * both_errors).all()


@pytest.mark.parametrize(("rule", "kind"), [("s", "binary"), ("level", "ordered")])
def test_class_two_scales_each_regime_by_its_own_residual_variance(rule, kind):
    data = simulate(200, 0.4, 0).assign(y=lambda d: d.y.fillna(d.z**2), level=lambda d: d.s + d.index % 2)
    priors = hz.Priors(coefficients=SpikeSlab(prior_class=2))
    built = hz.Switching(f"{rule} ~ x + z", "y ~ x", data, priors=priors, selection_kind=kind)

    @jax.jit
    def traced(kwargs):
        trace = handlers.trace(handlers.seed(built.function, 0)).get_trace(**kwargs)
        sites = {name: site["value"] for name, site in trace.items()}
        return sites, trace["standardized"]["fn"].residual, kwargs["prior"].residual(sites)

    with jax.enable_x64(True):
        sites, in_the_model, for_inclusion = jax.tree.map(np.asarray, traced(built.kwargs))
    equations = built.entry.terms.equation
    for name in set(equations) - {equations[0]}:
        expected = sites[f"{name}_variance"] / np.cosh(sites[f"{name}_atanh_rho"]) ** 2
        for found in (in_the_model, for_inclusion):
            np.testing.assert_allclose(found[equations == name], expected)
