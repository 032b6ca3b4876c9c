"""The three exactness checks for the kernels of the sample selection and two-part models."""

import jax
import numpy as np
import pytest

import heckzoo as hz
from heckzoo.models import heckman, two_part
from heckzoo.numerics import draws
from heckzoo.samplers import AugmentedGibbs, ConjugateGibbs, GridMetropolis
from heckzoo.samplers.heckman import independence
from support import exactness, plans
from support.data import HECKMAN, REFERENCE_PRIORS, heckman_arguments, quietly, reference_model, simulate

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
IDENTIFIED = hz.priors.NormalInverseGamma(3, 2.5, 0.7)
FREE = hz.priors.InverseWishart(7, [4.0, 6.0])


def arguments(rows, covariance, seed=0, rho=0.5):
    data, ones = simulate(rows, rho, seed), np.ones(rows)
    priors = hz.Priors(
        coefficients=hz.priors.Normal([0.3, 0.2, 0.4, 0.5, -0.2], [0.5, 0.6, 0.4, 0.8, 0.5]),
        covariance=covariance,
    )
    return heckman_arguments(np.c_[ones, data.x, data.z], np.c_[ones, data.x + 1], data.y, priors)


KERNELS = {
    "algorithm 1": (AugmentedGibbs(heckman), FREE),
    "algorithm 2": (AugmentedGibbs(heckman), IDENTIFIED),
    "algorithm 3": (ConjugateGibbs(two_part), IDENTIFIED),
    "appendix C": (ConjugateGibbs(heckman), IDENTIFIED),
    "appendix C, inverse Wishart": (ConjugateGibbs(heckman), FREE),
    "algorithm 3, inverse Wishart": (ConjugateGibbs(two_part), FREE),
    "grid": (GridMetropolis(heckman), IDENTIFIED),
    "grid, two-part": (GridMetropolis(two_part), IDENTIFIED),
}


def gap(name):
    kernel, covariance = KERNELS[name]
    return exactness.joint_distribution_gap(kernel, arguments(8, covariance), rounds=20)


@slow
@pytest.mark.parametrize("name", KERNELS)
def test_joint_distribution(name, monkeypatch):
    plans.without_nuts(monkeypatch)
    assert gap(name) < 1


@slow
def test_joint_distribution_with_the_nuts_move(monkeypatch):
    monkeypatch.setattr(independence, "_ENOUGH", 2.0)
    assert exactness.joint_distribution_gap(GridMetropolis(heckman), arguments(8, IDENTIFIED)) < 1


@slow
@pytest.mark.parametrize("name", KERNELS)
def test_joint_distribution_finds_a_planted_error(name, monkeypatch):
    """One degree of freedom too many, in a conditional or in the Metropolis-Hastings target."""
    right, target = draws.inverse_gamma, GridMetropolis.log_posterior
    monkeypatch.setattr(draws, "inverse_gamma", lambda key, shape, scale: right(key, shape + 0.5, scale))
    monkeypatch.setattr(
        GridMetropolis, "log_posterior", lambda self, theta, data: target(self, theta, data) - theta[5]
    )
    plans.without_nuts(monkeypatch)
    assert gap(name) > 1


@pytest.mark.parametrize(
    ("model", "covariance"),
    [
        (heckman, IDENTIFIED),
        *(
            pytest.param(*case, marks=slow)
            for case in [(heckman, FREE), (two_part, IDENTIFIED), (two_part, FREE)]
        ),
    ],
)
def test_agreement_with_nuts_on_50_rows(model, covariance):
    kwargs = arguments(50, covariance)
    baseline = exactness.run_nuts(ConjugateGibbs(model), kwargs)
    names = ["selection", "outcome", "sigma"] + ["rho"] * (model is heckman)
    for name, (kernel, prior) in KERNELS.items():
        if kernel.model is model and prior is covariance:
            assert exactness.disagreement(exactness.run(kernel, kwargs, 10_000), baseline, names) < 1, name


@pytest.mark.parametrize(
    ("data", "kind", "sampler"),
    [
        pytest.param(data, kind, sampler, marks=() if (sampler, data) == ("auto", "mroz") else slow)
        for data in ("mroz", "meps")
        for kind in (hz.Heckman, hz.TwoPart)
        for sampler in ("auto", "nuts", "gibbs", "augmented")[: 4 if kind is hz.Heckman else 3]
    ],
)
def test_reference_posterior(data, kind, sampler):
    expected = HECKMAN[data]["posterior" if kind is hz.Heckman else "two_part_posterior"]
    count = {"gibbs": 30_000, "augmented": 80_000}.get(sampler, 2500) if kind is hz.Heckman else 2500
    fit = reference_model(data, kind, priors=REFERENCE_PRIORS).sample(sampler, draws=count)
    exactness.assert_matches_reference(fit, expected["params"])
    evidence = fit.log_marginal_likelihood()
    assert abs(evidence.value - expected["log_marginal_likelihood"]) < min(0.1, 0.01 + 4 * evidence.std_error)


@slow
def test_auto_weighs_two_modes_as_a_long_gibbs_run_does():
    with quietly():
        model = hz.Heckman("s ~ x", "y ~ x", simulate(120, 0.0, 3, instrument=0), priors=REFERENCE_PRIORS)
    fast = model.sample(draws=5000).results.draws.sites
    counts = np.histogram(fast["rho"], [-1, -0.6, -0.2, 0.2, 0.6, 1])[0]
    assert counts[2] < 0.8 * min(counts[:2].max(), counts[3:].max()), "the example must have two modes"
    assert (
        exactness.disagreement(
            fast, exactness.run(ConjugateGibbs(heckman), model.kwargs, 60_000), ["rho", "outcome"]
        )
        < 1
    )


@slow
def test_auto_agrees_with_nuts_on_50_000_rows():
    model = hz.Heckman("s ~ x + z", "y ~ x", simulate(50_000, 0.7, 0))
    fast, baseline = model.sample(), model.sample("nuts", warmup=300, draws=500)
    assert fast.summary().inefficiency.max() < 3
    assert (
        exactness.disagreement(
            fast.results.draws.sites, baseline.results.draws.sites, ["selection", "outcome", "sigma", "rho"]
        )
        < 1
    )


@slow
def test_auto_agrees_with_nuts_under_perfect_prediction(mroz):
    data = mroz.assign(rare=1.0 * (mroz.index < 6))
    model = hz.Heckman("inlf ~ educ + kidslt6 + rare", "lwage ~ educ", data)
    with pytest.warns(hz.FitWarning, match="default prior shapes the posterior of 'selection:rare'"):
        fast = model.sample(draws=3000)
    baseline = exactness.run_nuts(ConjugateGibbs(heckman), model.kwargs, 4000)
    assert exactness.disagreement(fast.results.draws.sites, baseline, ["selection", "outcome", "rho"]) < 1


@pytest.mark.parametrize("model", [heckman, two_part])
def test_the_numpy_chain_has_the_proposals_and_weights_of_the_jax_kernel(model):
    kernel, kwargs = GridMetropolis(model), arguments(200, IDENTIFIED)
    objective, proposal = kernel.tune(kwargs).host.args
    points, weights = independence.host_batch(np.random.default_rng(0), 200, objective.values, proposal)
    u = np.random.default_rng(0).random((200, points.shape[1] + 2))

    def in_jax(u, kwargs, proposal):
        return kernel._weigh(
            independence._candidates(u, proposal, jax.numpy), kernel.prepare(kwargs), proposal
        )

    found = jax.jit(jax.vmap(in_jax, (0, None, None)))(u, kwargs, proposal)
    np.testing.assert_allclose(found.theta, points, atol=1e-7)
    assert np.ptp(found.log_weight - weights) < 1e-5
