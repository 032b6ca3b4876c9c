"""The exactness checks for every kernel under correlated coefficients, a full scale matrix and van Hasselt's g."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import heckzoo as hz
from heckzoo import models, samplers
from heckzoo.priors import InverseWishart, NormalInverseGamma, Smoothness, SpikeSlab
from heckzoo.samplers.evidence.bridge import variance_of_mean
from heckzoo.samplers.heckman import steps
from heckzoo.samplers.heckman.tuning import approximate
from heckzoo.samplers.kernel import take_rows
from support import exactness, plans
from support.data import heckman_arguments, quietly, simulate
from support.priors import correlated, full_priors
from support.systems import hidden, pairs, table

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
MEAN = NormalInverseGamma(3, 2.5, 0.4, mean=0.9)
FULL = InverseWishart(9, [[4.0, -3.0], [-3.0, 6.0]])
CENTERED = NormalInverseGamma(3, 2.5, 0.4)
STUDENT, FINITE, PROCESS = hz.StudentT((3, 0.7)), hz.NormalMixture(2, 2.0), hz.DirichletProcess((4, 8), 12)
PAIRS = {
    "algorithm 1": (samplers.AugmentedGibbs(models.heckman), FULL, None),
    "algorithm 2": (samplers.AugmentedGibbs(models.heckman), MEAN, None),
    "algorithm 3": (samplers.ConjugateGibbs(models.two_part), CENTERED, None),
    "appendix C": (samplers.ConjugateGibbs(models.heckman), MEAN, None),
    "appendix C, inverse Wishart": (samplers.ConjugateGibbs(models.heckman), FULL, None),
    "grid": (samplers.GridMetropolis(models.heckman), MEAN, None),
    "surrogate": (samplers.SurrogateMetropolis(models.heckman), MEAN, None),
    "t": (samplers.StudentGibbs(models.heckman_student), MEAN, STUDENT),
    "algorithm 4": (samplers.MixtureGibbs(models.heckman_mixture), FULL, FINITE),
    "algorithm 5": (samplers.PolyaUrnGibbs(models.heckman_mixture), FULL, PROCESS),
    "blocked mixture": (samplers.BlockedMixtureGibbs(models.heckman_mixture), FULL, FINITE),
}


def arguments(rows, priors, errors=None):
    data, ones = simulate(rows, 0.5, 0), np.ones(rows)
    return heckman_arguments(np.c_[ones, data.x, data.z], np.c_[ones, data.x + 1], 2 * data.y, priors, errors)


def first_components(sites):
    return {name: v[:3] if name.startswith(("component", "breaks")) else v for name, v in sites.items()}


def gap(name):
    kernel, covariance, errors = PAIRS[name]
    kwargs = arguments(8, full_priors(5, covariance), errors)
    rounds = 60 if name == "grid" else 15
    return exactness.joint_distribution_gap(kernel, kwargs, 2500, rounds, view=first_components)


@slow
@pytest.mark.parametrize("name", PAIRS)
def test_joint_distribution(name, monkeypatch):
    plans.without_nuts(monkeypatch)
    assert gap(name) < 1


@slow
def test_joint_distribution_under_spike_and_slab():
    prior = SpikeSlab(spike_scale=0.2, slab_scale=0.9, intercept_scale=0.7, rate=(2, 3), prior_class=2)
    kwargs = arguments(8, hz.Priors(coefficients=prior, covariance=MEAN))
    assert exactness.joint_distribution_gap(samplers.SurrogateMetropolis(models.heckman), kwargs, 2500) < 1


@slow
def test_joint_distribution_finds_a_forgotten_mean(monkeypatch):
    monkeypatch.setattr(steps, "slope_square", lambda p, data: p.slope**2 / data.prior.tau)
    assert gap("algorithm 2") > 1


def test_the_log_posteriors_derivatives_under_a_mean():
    objective = approximate(arguments(50, full_priors(5, MEAN)), True).objective
    point = np.random.default_rng(0).normal(0, 0.4, 7)
    moved = [(objective(point + step), objective(point - step)) for step in 1e-5 * np.eye(7)]
    at = objective(point)
    np.testing.assert_allclose(at.gradient, [(a.value - b.value) / 2e-5 for a, b in moved], rtol=1e-6)
    np.testing.assert_allclose(at.hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in moved], atol=1e-5)


def build(name, rows):
    def priors(size, equations, **options):
        covariance = InverseWishart(9, correlated(equations, 8.0), **options)
        return full_priors(size, covariance, smoothness=Smoothness(4, 0.3, 2))

    if name == "conjugate":
        equations = [hidden("y1 ~ y2 + s(y3)"), hidden("y2 ~ x"), "y3 ~ z"]
        return hz.System(
            equations, hz.Equation("hours ~ w", kind="censored"), table(rows), priors=priors(8, 4)
        )
    if name == "two units":
        equations = [hidden("y2 ~ x"), hz.Equation("d ~ z", kind="binary")]
        return hz.System(equations, "s ~ w", table(rows), priors=priors(6, 3, concentration=3))
    if name == "pair":
        return hz.System([hidden("y2 ~ x")], "s ~ w", table(rows), priors=full_priors(4, MEAN))
    return hz.Multivariate(*pairs(rows, 2, 0)[:2], priors=priors(10, 4, concentration=2))


@slow
@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        ("conjugate", samplers.BlockedGibbs),
        ("conjugate", samplers.CollapsedOmegaGibbs),
        ("two units", samplers.CollapsedOmegaGibbs),
        ("multivariate", samplers.AugmentedOmegaGibbs),
    ],
)
def test_joint_distribution_of_systems(name, kernel):
    model = build(name, 30)
    kwargs = take_rows(model.kwargs, np.arange(10))
    assert exactness.joint_distribution_gap(kernel(model.function), kwargs, 2000, 10) < 1


@slow
@pytest.mark.filterwarnings("ignore:the likelihood is highest at rho")  # on so few rows
@pytest.mark.parametrize("errors", [None, STUDENT])
def test_every_sampler_agrees_with_nuts(errors):
    model = hz.Heckman("s ~ x + z", "y ~ x", simulate(60, 0.5, 0), priors=full_priors(5, MEAN), errors=errors)
    baseline = model.sample("nuts", draws=2000).results.draws.sites
    for name in set(model.samplers) - {"nuts"}:
        found = model.sample(name, draws=8000).results.draws.sites
        assert exactness.disagreement(found, baseline, ["selection", "outcome", "sigma", "rho"]) < 1, name


@slow
@pytest.mark.parametrize("name", ["pair", "conjugate"])
def test_systems_agree_with_nuts_and_chibs_method_with_the_bridge(name):
    with quietly():
        model = build(name, 80)
        fit, baseline = model.sample(draws=5000), model.sample("nuts")
        chib, bridge = fit.log_marginal_likelihood("chib"), fit.log_marginal_likelihood("bridge")
    assert (
        exactness.disagreement(
            fit.results.draws.sites, baseline.results.draws.sites, ["coefficients", "omega"]
        )
        < 1
    )
    assert abs(chib.value - bridge.value) < 4 * np.hypot(chib.std_error, bridge.std_error)


@slow
@pytest.mark.parametrize("as_system", [False, True])
def test_bounded_priors_give_a_reweighted_conjugate_posterior(as_system):
    """Means and the marginal likelihood, against importance sampling from a fit under wider priors."""
    data, wide = simulate(150, 0.1, 0), hz.priors.Normal(0, 2)

    def fit(**priors):
        if as_system:
            return hz.System([hidden("y ~ x")], "s ~ x + z", data, priors=hz.Priors(**priors)).sample(
                draws=4000
            )
        return hz.Heckman("s ~ x + z", "y ~ x", data, priors=hz.Priors(**priors)).sample(draws=4000)

    name = "y" if as_system else "outcome"
    bounded = {"s" if as_system else "selection": dist.Normal(0, 2)}
    bounded |= {f"{name}:x": dist.Uniform(0.5, 3), f"{name}:Intercept": dist.Uniform(-2, 1)}
    found = fit(coefficients=bounded, rho=dist.Uniform(0, 1), sigma=dist.HalfNormal(2))
    priors = hz.Priors(coefficients=wide, covariance=NormalInverseGamma(1, 1, 1))
    usual = hz.Heckman("s ~ x + z", "y ~ x", data, priors=priors).sample(draws=25_000)

    sites = usual.results.draws.sites
    (intercept, slope), sigma, rho = np.moveaxis(sites["outcome"], -1, 0), sites["sigma"], sites["rho"]
    residual = sigma**2 * (1 - rho**2)
    before = stats.invgamma(1).pdf(residual) * stats.norm(0, residual**0.5).pdf(sigma * rho) * 2 * sigma**2
    before *= stats.norm(0, 2).pdf(intercept) * stats.norm(0, 2).pdf(slope)
    after = stats.uniform(0.5, 2.5).pdf(slope) * stats.uniform(-2, 3).pdf(intercept)
    weights = after * (rho > 0) * stats.halfnorm(0, 2).pdf(sigma) / before
    assert 0.02 < (weights > 0).mean() < 0.6, "the bounds must bite"

    ours, theirs = found.log_marginal_likelihood(), usual.log_marginal_likelihood()
    error = np.sqrt(ours.std_error**2 + theirs.std_error**2 + variance_of_mean(weights / weights.mean()))
    assert abs(ours.value - theirs.value - np.log(weights.mean())) < 4 * error
    summary = found.summary()
    rows = [(name, "Intercept"), (name, "x"), ("errors", "rho[y,s]" if as_system else "rho")]
    for row, values in zip(rows, [intercept, slope, rho], strict=True):
        mean, own = np.average(values, weights=weights), summary.loc[row]
        variance = variance_of_mean(weights / weights.mean() * (values - mean))
        assert abs(own.estimate - mean) < 4 * np.sqrt(variance + own.std_error**2 * own.inefficiency / 16_000)
