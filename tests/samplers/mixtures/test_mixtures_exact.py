"""Joint-distribution tests of the mixture kernels and of each of their moves alone, with planted errors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import heckzoo as hz
from heckzoo.priors import SpikeSlab
from heckzoo.samplers import BlockedMixtureGibbs, MixtureGibbs, PolyaUrnGibbs
from heckzoo.samplers.driver import run_chains
from heckzoo.samplers.heckman.steps import standardized_data
from heckzoo.samplers.mixtures import (
    blocked,
    hamiltonian,
    marginal,
    splits,
    steps,
    surrogate,
    symmetries,
    weights,
)
from support import exactness
from support.exactness import Fault
from support.mixtures import FINITE, PROCESS, ROOMY, TIGHT, arguments, gaps, only

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
WIDE = 3  # a planted error must exceed what chance allows by this factor


def check(kind, errors, faults=(), correlated=True, **design):
    exact, *planted = gaps(kind, errors, faults, correlated, **design)
    print(
        f"\nexact {exact:.2f}",
        *(f"{f.name} {gap:.1f}" for f, gap in zip(faults, planted, strict=True)),
        sep="; ",
    )
    assert exact < 1
    assert all(gap > WIDE for gap in planted)


def nothing(result, *arguments):
    return 0 * result


NO_CORRECTION = Fault("no exact correction", blocked, "_log_correction", result=nothing)

# Whole kernels, beyond their quick cases in test_every_kernel.py


@slow
def test_blocked_gibbs_under_a_cap_that_binds():
    check(BlockedMixtureGibbs, TIGHT, rows=8)


@slow
def test_blocked_gibbs_for_two_parts_under_spike_and_slab():
    prior = SpikeSlab(spike_scale=0.2, slab_scale=0.9, intercept_scale=0.7, rate=(2, 3))
    check(
        BlockedMixtureGibbs,
        hz.DirichletProcess((4, 3), 4, hierarchical=True),
        correlated=False,
        coefficients=prior,
    )


@slow
def test_algorithm_5_for_two_parts():
    check(PolyaUrnGibbs, ROOMY, correlated=False, view=only(first=3))


# Each move alone, since a Gibbs sweep beside it could wash out its errors


def alone(move):
    class Alone(MixtureGibbs):
        def sweep(self, key, m, data):
            return move(key, m, data, self.correlated)

    return Alone


def move_components(key, m, data, correlated):
    return blocked._move_components(key, m, marginal.evaluate(m, data)[0], data, correlated)[0]


@pytest.fixture
def poor_surrogate(monkeypatch):
    """It counts every row twice, so that only the exact correction can make the move right."""
    condense = surrogate.condense

    def doubled(*arguments):
        grid = condense(*arguments)
        return grid._replace(weights=2 * grid.weights)

    monkeypatch.setattr(surrogate, "condense", doubled)


@slow
def test_the_move_of_the_coefficients():
    kind = alone(lambda key, m, data, correlated: blocked._move_coefficients(key, m, data)[0])
    fault = Fault("no Hastings ratio", blocked, "_log_hastings", result=nothing)
    check(kind, FINITE, [fault], view=only("standardized"), replicates=4000, rounds=12)


@slow
@pytest.mark.usefixtures("poor_surrogate")
@pytest.mark.parametrize(
    ("errors", "correlated"), [(FINITE, True), (FINITE, False), (TIGHT, True), (PROCESS, True)], ids=str
)
def test_the_hamiltonian_move(errors, correlated, monkeypatch):
    monkeypatch.setattr(splits, "move", lambda key, m, **_: (m, jnp.zeros(())))
    flat = Fault("no prior on the weights", hamiltonian, "_log_prior_of_weights", result=nothing)
    view = only("component", "weights", "breaks", first=3)
    check(alone(move_components), errors, [NO_CORRECTION, flat], correlated, view=view, rounds=10)


@slow
def test_splits_and_merges(monkeypatch):
    monkeypatch.setattr(hamiltonian, "move", lambda key, m, **_: (m, jnp.zeros(())))
    fault = Fault("no Jacobian", splits, "_log_jacobian", result=nothing)
    errors = hz.DirichletProcess(1.5, 4, hierarchical=True)
    design = {"replicates": 4000, "rounds": 4, "steps": 5}
    check(alone(move_components), errors, [fault], view=only("component", "breaks"), **design)


@slow
def test_the_shift():
    def wrong_way(result, t, *_):
        b, c, log_jacobian = result
        return b, c._replace(offset=c.offset + 2 * t[1]), log_jacobian

    fault = Fault("the offsets move the wrong way", symmetries, "_shifted", result=wrong_way)

    def view(sites):
        return sites["standardized"][jnp.array([0, 3])], only("component_mean", "component_offset")(sites)

    check(alone(symmetries.shift), FINITE, [fault], view=view, rows=12, rounds=6, steps=4)


@slow
def test_the_rescaling():
    fault = Fault("no Jacobian", symmetries, "_rescaled", result=lambda result, *_: (*result[:2], 0.0))

    def view(sites):
        return sites["standardized"][:3], only("component_mean", "component_variance", "component_slope")(
            sites
        )

    check(alone(symmetries.rescale), FINITE, [fault], view=view, replicates=4000, rounds=12)


@slow
def test_the_weights_and_the_concentration_under_a_cap_that_binds():
    kind = alone(lambda key, m, data, correlated: weights.draw_weights(key, m, data))
    fault = Fault("the last stick like the others", weights, "_log_truncation", result=nothing)
    errors = hz.DirichletProcess((4, 3), 3)
    check(kind, errors, [fault], view=only("breaks", "concentration"), rows=8, replicates=4000, rounds=12)


# Other checks


@pytest.mark.parametrize("seed", range(3))
def test_the_fast_likelihood_and_its_slopes_are_the_models(seed):
    """Some rows lie over 40 SDs out, where every component's density underflows."""
    rng = np.random.default_rng(seed)
    data = standardized_data(arguments(30, FINITE))
    sites = {f"component_{name}": rng.standard_normal(2) for name in ("mean", "offset", "slope")}
    sites |= {f"component_{name}": rng.lognormal(-2, 1, 2) for name in ("variance", "residual")}
    sites |= {"weights": rng.dirichlet([1, 1]), "standardized": 10.0**seed * rng.standard_normal(5)}
    m = steps.from_sites(sites, data, {})
    likelihood, slopes = jax.jit(marginal.evaluate)(m, data)

    def by_the_model(index, loc):
        return jax.nn.logsumexp(steps.label_logs(m, data, index, loc), axis=0).sum()

    value, expected = jax.jit(jax.value_and_grad(by_the_model, (0, 1)))(data.w @ m.alpha, data.x @ m.beta)
    assert float(likelihood.log - data.selected.sum() * np.log(2 * np.pi) / 2) == pytest.approx(
        float(value), rel=1e-10
    )
    np.testing.assert_allclose(slopes, expected, rtol=1e-6, atol=1e-9)


@slow
@pytest.mark.parametrize(("errors", "papers"), [(FINITE, MixtureGibbs), (ROOMY, PolyaUrnGibbs)], ids=str)
def test_agreement_with_nuts_and_with_each_other(errors, papers):
    kwargs = arguments(50, errors)
    kernels = [kind(hz.models.heckman_mixture) for kind in (BlockedMixtureGibbs, papers)]
    names = ["selection", "outcome", "sigma", "rho", "base_scale", "base_slope"]
    baseline = exactness.run_nuts(kernels[0], kwargs, 1000)
    results = []
    for kernel, length in zip(kernels, (3000, 10_000), strict=True):
        sites, statistics = run_chains(
            kernel, kwargs, kernel.tune(kwargs), chains=4, warmup=500, draws=length
        )
        assert exactness.disagreement(sites, baseline, names) < 1, kernel
        results.append(sites | {"clusters": statistics["clusters"].astype(float)})
    assert exactness.disagreement(*results, [*names, "clusters"]) < 1
