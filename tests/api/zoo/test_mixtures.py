"""Mixtures' default prior, their cap on clusters, and their marginal likelihoods."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp, ndtr

import heckzoo as hz
from heckzoo._formats import defaults_of
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo.priors import InverseWishart, Normal
from support.data import quietly, simulate
from support.scripts import ROOT

slow = pytest.mark.slow
FORMULAS = "s ~ x + z", "y ~ x"
STATED = hz.Priors(coefficients=Normal(0.2, 0.7), covariance=InverseWishart(9, [3.0, 4.0]))


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def learnt(model):
    return model.kwargs["prior"].is_hierarchical


@pytest.mark.parametrize("kind", [hz.NormalMixture, hz.DirichletProcess])
def test_a_stated_covariance_prior_is_kept_unless_it_is_to_be_learnt(kind):
    data = simulate(100, 0.5, 0)
    assert learnt(hz.Heckman(*FORMULAS, data, errors=kind()))
    assert not learnt(hz.Heckman(*FORMULAS, data, errors=kind(hierarchical=False)))
    assert not learnt(hz.Heckman(*FORMULAS, data, errors=kind(), priors=STATED))
    assert learnt(hz.Heckman(*FORMULAS, data, errors=kind(hierarchical=True), priors=STATED))
    with defaults_of(1):
        assert hz.Heckman(*FORMULAS, data, errors=kind()).errors.hierarchical is False
    with pytest.raises(TypeError, match="hierarchical must be True, False or None"):
        kind(hierarchical="no")


@slow
def test_a_component_that_shrinks_onto_tied_outcomes_warns():
    data = simulate(300, 0.0, 0)

    def notes(y):
        model = hz.TwoPart(*FORMULAS, data.assign(y=y), errors=hz.NormalMixture(2))
        with quietly(hz.FitWarning):
            return model.sample(chains=2, draws=300).results.notes

    assert any("next to 0.5, and a component has shrunk" in note for note in notes(data.y.clip(lower=0.5)))
    rounded = data.y.round(1)
    assert rounded.value_counts(normalize=True).max() >= 0.05
    assert any("and a component could shrink" in note for note in notes(rounded))
    assert not notes(data.y.round(2))


def test_a_file_of_format_1_keeps_its_prior_when_saved_again(tmp_path):
    """The file was written by 53cdc98, and the number is that version's log joint density at its last draw."""
    with quietly():
        hz.load(Path(__file__).parents[2] / "saved" / "1" / "two-part.nc").save(tmp_path / "again.nc")
        fit = hz.load(tmp_path / "again.nc")
    assert fit.model.errors.hierarchical is False
    assert not fit.model.errors.grow
    last = {name: values[-1, -1] for name, values in fit.results.draws.sites.items()}
    with jax.enable_x64(True):
        density = jax.jit(lambda kwargs: log_density(fit.model.function, (), kwargs, last)[0])(
            fit.model.kwargs
        )
    assert float(density) == pytest.approx(-255.25437336474906, rel=1e-12)


def test_the_cap_grows_unless_it_is_given():
    def cap(errors):
        return (
            hz.TwoPart(*FORMULAS, simulate(300, 0.0, 0), errors=errors)
            .entry.with_room(None)
            .errors.max_clusters
        )

    assert cap(hz.DirichletProcess()) == 16
    assert cap(hz.DirichletProcess(3.0)) == cap(hz.DirichletProcess(3.0, 16, grow=True)) == 36
    assert cap(hz.DirichletProcess(3.0, 16)) == cap(hz.DirichletProcess(3.0, grow=False)) == 16
    assert cap(hz.DirichletProcess((400, 1))) == 200


@slow
def test_a_fit_that_meets_its_cap_starts_again_with_more_room(tmp_path):
    """The prior expects few clusters, and the data have six."""
    rng = np.random.default_rng(1)
    data = simulate(300, 0.0, 0)
    data["y"] = data.x + 8 * rng.integers(6, size=300) + rng.standard_normal(300)
    model = hz.TwoPart(*FORMULAS, data, errors=hz.DirichletProcess(0.2, 7, grow=True))
    assert model.entry.with_room(None) is model.entry
    with quietly(hz.FitWarning):
        fit = model.sample(chains=2, draws=500)
        fit.save(tmp_path / "grown.nc")
        longer = hz.load(tmp_path / "grown.nc").extend(10)
    assert model.errors.max_clusters == 7
    assert longer.model.errors.max_clusters == fit.model.errors.max_clusters > 7
    assert fit.summary()["upper"]["errors", "clusters"] >= 6
    assert not any("max_clusters" in note for note in fit.results.notes)


def brute_force(data, components, correlated, hierarchical, draws=1_000_000):
    """The log of the likelihood's mean over ``STATED``, and its standard error. It shares no code with the model."""
    rng = np.random.default_rng(0)
    shape = (draws, components)

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), (draws, 1)))

    scale, slope, of_offset, of_mean = 2.0, 0.0, 0.25, 0.25
    if hierarchical:
        scale, of_offset, of_mean = log_uniform(0.02, 20), log_uniform(0.0025, 4), log_uniform(0.5, 50)
        slope = rng.normal(0, 1.5 * np.sqrt((2 / 4.5) / (1.5 / 4)), (draws, 1))
    residual = scale / rng.gamma(4.5, size=shape)
    offset = rng.normal(0, np.sqrt(residual / of_offset))
    variance = 1.5 / rng.gamma(4, size=shape) if correlated else 1.0
    mean = correlated * rng.normal(0, np.sqrt(variance / of_mean))
    slope = correlated * rng.normal(slope, np.sqrt(residual / 3))
    weights = rng.dirichlet(np.ones(components), draws)
    b = rng.normal(0.2, 0.7, (5, draws, 1))
    total = residual + slope**2 * variance
    logs = np.zeros(draws)
    for row in data.itertuples():
        index = b[0] + b[1] * row.x + b[2] * row.z + mean
        if row.s:
            error = row.y - b[3] - b[4] * row.x - offset - slope * mean
            given_error = (index + slope * variance / total * error) / np.sqrt(variance * residual / total)
            terms = np.exp(-(error**2) / (2 * total)) / np.sqrt(2 * np.pi * total) * ndtr(given_error)
        else:
            terms = ndtr(-index / np.sqrt(variance))
        logs += np.log((weights * terms).sum(1) + 1e-300)
    value = logsumexp(logs) - np.log(draws)
    return value, stats.sem(np.exp(logs - value))


@pytest.mark.parametrize(
    ("kind", "components", "hierarchical"),
    [
        pytest.param(hz.Heckman, 1, True, marks=slow),
        pytest.param(hz.Heckman, 2, False, marks=slow),
        pytest.param(hz.Heckman, 3, True, marks=slow),
        pytest.param(hz.TwoPart, 2, True, marks=slow),
    ],
)
def test_marginal_likelihoods_agree_with_brute_force(kind, components, hierarchical):
    data = simulate(10, 0.5, 0)
    with quietly():
        errors = hz.NormalMixture(components, hierarchical=hierarchical)
        fit = kind(*FORMULAS, data, errors=errors, priors=STATED).sample("augmented", draws=2500, thin=5)
        found = fit.log_marginal_likelihood()
    value, error = brute_force(data, components, kind is hz.Heckman, hierarchical)
    print(
        f"\n{kind.__name__} {components}: {found.value:.3f} ({found.std_error:.3f}), {value:.3f} ({error:.3f})"
    )
    allowed = 3.5 * np.hypot(found.std_error, error)
    assert abs(found.value - value) < allowed < 0.2  # a lost factor of 2! would be 0.69


@slow
def test_marginal_likelihoods_find_the_two_humps():
    data = example("error_study")["simulate"]("two-humps", 0)
    with quietly(hz.FitWarning):
        fits = [
            hz.Heckman("~ x + z", "y ~ x + v", data, errors=hz.NormalMixture(k)).sample() for k in (1, 2, 3)
        ]
    one, two, three = (fit.log_marginal_likelihood() for fit in fits)
    print(one, two, three)
    assert two.value > one.value + 50
    assert max(one.std_error, two.std_error, three.std_error) < 0.1

    # A third component costs little, so two need not win. But the odds of two against three are also the
    # posterior over the prior probability that a given one of three is empty.
    entry, sites = fits[2].entry, fits[2].results.pooled()
    whole = pointwise_log_likelihood(entry, sites).sum(1)
    empty = 0
    for dropped in np.eye(3, dtype=bool):
        weights = np.where(dropped, 1e-300, sites["weights"])
        rest = weights.sum(1)
        without = pointwise_log_likelihood(entry, sites | {"weights": weights / rest[:, None]}).sum(1)
        empty += np.exp(without + len(data) * np.log(rest) - whole) / 3
    odds = np.array([batch.mean() for batch in np.array_split(empty, 20)]) * (len(data) + 2) / 2
    error = np.hypot(stats.sem(odds) / odds.mean(), np.hypot(two.std_error, three.std_error))
    print(np.log(odds.mean()), error)
    assert error < 0.3
    assert abs(np.log(odds.mean()) - (two.value - three.value)) < 3.5 * error


@slow
@pytest.mark.parametrize("shape", ["skewed", "two-humps"])
@pytest.mark.filterwarnings("ignore::heckzoo.FitWarning")
def test_the_error_study(shape):
    """Each bound is what the manual claims, widened by three Monte Carlo errors."""
    replicates = 50
    table = example("error_study")["summarize"](shape, ["normal", "mixture", "dirichlet"], replicates)
    print(shape, table.round(3).to_string(), sep="\n")
    for model in ("mixture", "dirichlet"):
        own = table.loc[model]
        assert (own["bias"].abs() < 0.4 + 3 / np.sqrt(replicates)).all()
        assert (own["coverage"] >= stats.binom.ppf(0.001, replicates, 0.95) / replicates).all()
        slopes = own.drop("errors")
        assert slopes["coverage"].mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / slopes.index.size / replicates)
        assert (np.log(slopes["rmse"] / slopes["posterior SD"]).abs() < 3 / np.sqrt(2 * replicates)).all()
        pooled = [np.linalg.norm(each.loc["outcome", "rmse"]) for each in (own, table.loc["normal"])]
        assert pooled[0] < 0.65 * pooled[1]
        assert (own["LOO gain"] > 50 - 3 * own["its MCSE"]).all()


@slow
@pytest.mark.parametrize("zeros", [0.25, 0.5])
def test_section_3_of_van_hasselt(zeros):
    script = example("three_algorithms")
    data = script["simulate"](zeros)
    assert np.mean(data.y == 0) == pytest.approx(zeros, abs=0.05)
    with quietly(hz.FitWarning):
        tables = {name: fit.summary() for name, fit in script["fit_each"](data).items()}
    factor = script["log_bayes_factor"](data)
    print(pd.concat(tables).round(3).to_string(), factor)
    truth = pd.Series({("selection", "x1"): 1.0, ("outcome", "x2"): 1.0, ("errors", "rho"): 0.5})
    truth.index.names = ["equation", "term"]
    for table in tables.values():
        assert ((table.estimate - truth).abs() / table.std_error).max() < 3
    first, second = tables["Algorithm 1"], tables["Algorithm 2"]
    assert ((first.estimate - second.estimate).abs() < 0.5 * second.std_error).all()
    assert ((first.std_error / second.std_error - 1).abs() < 0.25).all()
    assert factor > 0
