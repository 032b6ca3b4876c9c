"""The general kernel on model functions that it knows nothing about, with posteriors known by quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from numpyro.infer.util import log_density

from heckzoo._results.arviz_versions import arviz
from heckzoo.samplers import TransportMetropolis
from heckzoo.samplers.driver import run_chains
from heckzoo.samplers.general import maps
from heckzoo.samplers.general.fallback import Metric
from support import exactness, plans

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
X = np.linspace(-1, 1, 30)
NOISE = np.random.default_rng(0).standard_normal(30)


def observe(mean, sd, x, y):
    with numpyro.plate("row", len(x)):
        numpyro.sample("y", dist.Normal(mean, sd), obs=y)


def curved(x, y=None):
    a = numpyro.sample("a", dist.Uniform(-1, 1))
    b = numpyro.sample("b", dist.Normal(0, 1))
    observe(b + 3 * a**2 + a * x, 1.0, x, y)


def two_peaks(x, y=None):
    """The valley at a = 0 is over a hundred deep."""
    a = numpyro.sample("a", dist.Uniform(-1, 1))
    b = numpyro.sample("b", dist.Normal(0.3, 1))
    observe(6 * a**2 + b * a * x, 1.0, x, y)


def dollars(x, y=None):
    a = numpyro.sample("a", dist.Normal(0, 1e5))
    b = numpyro.sample("b", dist.HalfCauchy(1e4))
    observe(a, b, x, y)


def kinked(x, y=None):
    a = numpyro.sample("a", dist.Laplace(0, 0.05))
    b = numpyro.sample("b", dist.HalfNormal(1))
    observe(a + b * x, 1.0, x, y)


def nested(x, y=None):
    """One site's support depends on the other."""
    a = numpyro.sample("a", dist.Gamma(3, 2))
    b = numpyro.sample("b", dist.Uniform(0, a))
    observe(b + a * x, 1.0, x, y)


def walled(x, y=None):
    """The density drops to zero at its highest point, and the support does not say so."""
    a = numpyro.sample("a", dist.Normal(0, 1))
    b = numpyro.sample("b", dist.Normal(0, 1))
    numpyro.factor("wall", jnp.where(a > 0.3, 0.0, -jnp.inf))
    observe(a + b * x, 1.0, x, y)


def funnel(x, y=None):
    """The joint density has no maximum: it grows without bound as the scale shrinks."""
    scale = numpyro.sample("scale", dist.HalfNormal(1))
    with numpyro.plate("row", len(x)):
        numpyro.sample("y", dist.Normal(numpyro.sample("effects", dist.Normal(0, scale)), 1), obs=y)


def scale_only(x, y=None):
    observe(0.0, numpyro.sample("a", dist.HalfCauchy(1)), x, y)


# The model, its dependence, the data, and the ranges of a and b that hold the posterior.
TARGETS = {
    "curved": (curved, ["a"], 1 + 0.3 * X + NOISE, (-1, 1), (-3.5, 3)),
    "two peaks": (two_peaks, ["a"], 3 + X + NOISE, (-1, 1), (-4, 4)),
    "dollars": (dollars, [], 4e4 + 2e4 * NOISE, (1e4, 7e4), (6e3, 5e4)),
    "kinked": (kinked, [], 0.1 + NOISE, (-0.6, 0.6), (0, 2)),
    "nested": (nested, [], 0.8 + X + NOISE, (0, 3), (0, 2)),
    "walled": (walled, [], 0.3 + X + NOISE, (0.3, 1.3), (-1, 3.5)),
}


def exact_moments(model, kwargs, *ranges):
    middles = (np.arange(800) + 0.5) / 800
    a, b = (grid.ravel() for grid in np.meshgrid(*(low + (high - low) * middles for low, high in ranges)))
    logs = jax.jit(jax.vmap(lambda a, b: log_density(model, (), kwargs, {"a": a, "b": b})[0]))(a, b)
    weights = np.asarray(jax.nn.softmax(logs)) * (b < a if model is nested else 1)
    means = [np.average(values, weights=weights) for values in (a, b)]
    return {
        name: (mean, np.average((values - mean) ** 2, weights=weights) ** 0.5)
        for name, values, mean in zip("ab", (a, b), means, strict=True)
    }


def assert_matches(sites, moments, lowest_ess):
    for name, (mean, sd) in moments.items():
        values = np.asarray(sites[name])
        assert arviz().ess(values) > lowest_ess
        for found, wanted, method in ((values.mean(), mean, "mean"), (values.std(), sd, "sd")):
            error = np.ravel(arviz().mcse(values, method=method))[0]
            assert abs(found - wanted) < exactness.limit(4) * error, (name, method)


def problem(name):
    model, dependence, y, *ranges = TARGETS[name]
    kwargs = {"x": X, "y": y}
    return TransportMetropolis(model, dependence), kwargs, exact_moments(model, kwargs, *ranges)


@pytest.mark.parametrize(
    "name", [name if name in ("curved", "dollars") else pytest.param(name, marks=slow) for name in TARGETS]
)
def test_awkward_posteriors(name):
    kernel, kwargs, moments = problem(name)
    assert_matches(exactness.run(kernel, kwargs, 3000, 100), moments, 400 if name == "walled" else 3000)


@slow
@pytest.mark.parametrize("mode", plans.MODES)
def test_each_mode_from_numpy_and_under_numpyros_mcmc(mode, monkeypatch):
    plans.force(monkeypatch, mode)
    kernel, kwargs, moments = problem("curved")
    assert_matches(exactness.run(kernel, kwargs, 1000, 100), moments, 400)
    draws = 3000 if mode == "NUTS" else 1000  # the fallback mixes slowest on this curve
    mcmc = MCMC(
        kernel, num_warmup=100, num_samples=draws, num_chains=4, chain_method="vectorized", progress_bar=False
    )
    mcmc.run(jax.random.key(0), **kwargs)
    assert_matches(mcmc.get_samples(group_by_chain=True), moments, 400)


@slow
def test_a_funnel_falls_back_on_nuts():
    y = 1.3 * NOISE[:8]
    kernel = TransportMetropolis(funnel)
    kwargs = {"x": X[:8], "y": y}
    tuning = kernel.tune(kwargs)
    assert isinstance(tuning.settings, Metric)
    sites, statistics = run_chains(kernel, kwargs, tuning, chains=4, warmup=100, draws=2000)
    assert "diverging" in statistics
    scale = np.linspace(0, 6, 3000)
    weights = np.exp(-(scale**2) / 2 - 4 * np.log1p(scale**2) - y @ y / (2 + 2 * scale**2))
    error = np.ravel(arviz().mcse(sites["scale"]))[0]
    assert abs(sites["scale"].mean() - np.average(scale, weights=weights)) < exactness.limit(1) * error


def test_a_model_with_one_parameter():
    kwargs = {"x": X[:4], "y": NOISE[:4]}
    sites = exactness.run(TransportMetropolis(scale_only), kwargs, 2000, 100)
    grid = np.exp(np.linspace(-5, 8, 5000))
    weights = grid**-3 * np.exp(-(NOISE[:4] @ NOISE[:4]) / (2 * grid**2)) / (1 + grid**2)
    mean = np.average(np.log(grid), weights=weights)
    sd = np.average((np.log(grid) - mean) ** 2, weights=weights) ** 0.5
    assert_matches({"a": np.log(sites["a"])}, {"a": (mean, sd)}, 3000)


def gap(mode, monkeypatch):
    plans.force(monkeypatch, mode)
    kwargs = {"x": X[::8], "y": (1 + NOISE)[::8]}
    return exactness.joint_distribution_gap(TransportMetropolis(curved, ["a"]), kwargs, 6000, 20)


@slow
@pytest.mark.parametrize("mode", plans.MODES)
def test_joint_distribution(mode, monkeypatch):
    assert gap(mode, monkeypatch) < 1


@slow
@pytest.mark.parametrize("mode", ["independence", "HMC", "two maps"])
def test_joint_distribution_finds_a_layer_without_its_jacobian(mode, monkeypatch):
    monkeypatch.setattr(maps._Cell, "log_determinant", lambda cell, *_: 0 * cell.position)
    assert gap(mode, monkeypatch) > 1


@slow
def test_joint_distribution_finds_a_planted_error_in_the_fallback(monkeypatch):
    monkeypatch.setattr("heckzoo.samplers.general.coordinates.Coordinates.log_posterior", _tempered)
    jax.clear_caches()
    assert gap("NUTS", monkeypatch) > 1
    jax.clear_caches()


def _tempered(coordinates, vector, kwargs):
    rows, log_prior = coordinates.log_densities(vector, kwargs)
    return rows.sum() + 0.8 * log_prior


def test_a_transport_inverts_and_its_determinant_and_gradient_are_those_of_its_map():
    kernel, kwargs, _ = problem("curved")
    transport = kernel.tune(kwargs).settings.maps[0]
    assert transport.layers
    whites = 3 * np.random.default_rng(0).standard_normal((200, 2))  # some beyond the last knots
    points, log_determinants = maps.place(transport, whites, np)
    back, same = maps.whiten(transport, points, np)
    assert back == pytest.approx(whites, abs=1e-7)
    assert same == pytest.approx(log_determinants)
    direction = np.array([0.7, -0.4])
    for white, point, log_determinant in zip(whites, points, log_determinants, strict=True):
        jacobian = (maps.place(transport, white + 1e-7 * np.eye(2), np)[0] - point).T / 1e-7
        assert np.linalg.slogdet(jacobian)[1] == pytest.approx(log_determinant, abs=1e-3)
        pulled, flat = (
            maps.white_gradient(transport, lambda _, g=g: g, white, np) for g in (direction, 0 * direction)
        )
        assert pulled - flat == pytest.approx(direction @ jacobian, rel=1e-3, abs=1e-5)


def discrete(x, y=None):
    observe(numpyro.sample("a", dist.Bernoulli(0.5)), 1.0, x, y)


@pytest.mark.parametrize(
    ("kernel", "y", "message"),
    [
        (TransportMetropolis(curved, ["rho"]), NOISE, r"names 'rho', but the latent sites are \['a', 'b'\]"),
        (TransportMetropolis(discrete), NOISE, "must be continuous"),
        (TransportMetropolis(curved, ["a"]), NOISE * np.inf, "not finite at any starting point"),
    ],
)
def test_refusals(kernel, y, message):
    with pytest.raises(ValueError, match=message):
        kernel.tune({"x": X, "y": y})
