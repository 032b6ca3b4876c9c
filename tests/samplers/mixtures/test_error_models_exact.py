"""The exactness checks for Student-t, mixture and Dirichlet process errors."""

import numpy as np
import pytest

import heckzoo as hz
from heckzoo.numerics import draws
from heckzoo.priors import InverseWishart, Normal, NormalInverseGamma, SpikeSlab
from heckzoo.samplers import BlockedMixtureGibbs, MixtureGibbs, PolyaUrnGibbs, StudentGibbs, StudentMetropolis
from heckzoo.samplers.driver import run_chains
from heckzoo.samplers.mixtures import hamiltonian as mixture_hamiltonian
from support import exactness, plans
from support.data import heckman_arguments, simulate

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
ERRORS = {
    "t": hz.StudentT((3, 0.7)),
    "finite": hz.NormalMixture(2, 2.0),
    "process": hz.DirichletProcess((4, 8), 12),
    "fixed process": hz.DirichletProcess(0.8, 3),
}
KERNELS = {
    "t": [StudentGibbs, StudentMetropolis],
    "finite": [BlockedMixtureGibbs, MixtureGibbs],
    "process": [BlockedMixtureGibbs, PolyaUrnGibbs],
}


def arguments(rows, name, coefficients=None):
    data, ones = simulate(rows, 0.5, 0), np.ones(rows)
    covariance = NormalInverseGamma(3, 2.5, 0.7) if name == "t" else InverseWishart(9, [3.0, 4.0])
    priors = hz.Priors(coefficients=coefficients or Normal(0.2, 0.7), covariance=covariance)
    return heckman_arguments(np.c_[ones, data.x, data.z], np.c_[ones, data.x], data.y, priors, ERRORS[name])


def first_components(sites):
    """Truncation changes the last sticks, which hold no weight."""
    return {
        name: values[:3] if name.startswith(("component", "breaks")) else values
        for name, values in sites.items()
    }


def function_for(errors, correlated):
    family = "student" if isinstance(errors, hz.StudentT) else "mixture"
    return getattr(hz.models, f"{'heckman' if correlated else 'two_part'}_{family}")


def gap(name, kernel, correlated=True, coefficients=None):
    built = kernel(function_for(ERRORS[name], correlated))
    rows, rounds = (4, 15) if kernel is StudentMetropolis else (8, 12)
    return exactness.joint_distribution_gap(
        built, arguments(rows, name, coefficients), replicates=2500, rounds=rounds, view=first_components
    )


@pytest.mark.parametrize(
    ("name", "kernel", "correlated"),
    [
        *(
            pytest.param(name, k, True, marks=() if (name, k) == ("process", BlockedMixtureGibbs) else slow)
            for name in KERNELS
            for k in KERNELS[name]
        ),
        *(
            pytest.param(name, k, False, marks=slow)
            for name, k in [("t", StudentGibbs), ("process", PolyaUrnGibbs)]
        ),
    ],
)
def test_joint_distribution(name, kernel, correlated, monkeypatch):
    plans.force(monkeypatch, "two charts")
    assert gap(name, kernel, correlated) < 1


class MarginalMoves(BlockedMixtureGibbs):
    """Without the Gibbs sweep, which could wash out their errors."""

    def sweep(self, key, m, data):
        return self.move_marginally(key, m, data)


@slow
@pytest.mark.parametrize(
    ("name", "correlated"), [("finite", True), ("finite", False), ("fixed process", True)]
)
def test_joint_distribution_of_the_moves_without_labels(name, correlated):
    assert gap(name, MarginalMoves, correlated) < 1


@slow
def test_joint_distribution_finds_an_error_planted_in_the_hamiltonian_move(monkeypatch):
    monkeypatch.setattr(mixture_hamiltonian, "_log_prior_of_weights", lambda logs, errors, rate: logs.sum())
    assert gap("finite", MarginalMoves) > 1


@slow
def test_joint_distribution_of_a_two_part_mixture_under_spike_and_slab():
    prior = SpikeSlab(spike_scale=0.2, slab_scale=0.9, intercept_scale=0.7, rate=(2, 3))
    assert gap("finite", BlockedMixtureGibbs, False, prior) < 1


@slow
def test_joint_distribution_finds_a_planted_error(monkeypatch):
    right = draws.inverse_gamma
    monkeypatch.setattr(draws, "inverse_gamma", lambda key, shape, scale: right(key, shape + 0.5, scale))
    assert gap("finite", MixtureGibbs) > 1


@slow
@pytest.mark.parametrize("name", KERNELS)
def test_agreement_with_nuts_and_with_each_other(name):
    kwargs, function, names = (
        arguments(50, name),
        function_for(ERRORS[name], True),
        ["selection", "outcome", "sigma", "rho"],
    )
    baseline, results = exactness.run_nuts(KERNELS[name][0](function), kwargs, 1000), []
    for kernel in (kind(function) for kind in KERNELS[name]):
        sites, statistics = run_chains(
            kernel, kwargs, kernel.tune(kwargs), chains=4, warmup=500, draws=10_000
        )
        assert exactness.disagreement(sites, baseline, names) < 1, kernel
        results.append(sites | {key: values.astype(float) for key, values in statistics.items()})
    if name == "process":
        assert exactness.disagreement(*results, [*names, "clusters", "concentration"]) < 1
