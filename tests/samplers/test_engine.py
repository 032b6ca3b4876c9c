"""The engine against the NumPyro functions that define the models, and what it compiles."""

import jax
import jax.monitoring
import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from heckzoo.models.coefficients import SITE
from heckzoo.samplers.general import engine
from heckzoo.samplers.general.engine import Engine, suits_engine
from heckzoo.samplers.general.traced import Traced
from support import recorded
from support.data import quietly, simulate

_ALONE = ("Custom", "mixture", "Dirichlet", "smooth", "spike", "Class II")
_QUICK = (
    "Heckman, Clayton copula",
    "Heckman, varying sigma and rho",
    "TwoPart, gamma",
    "Treatment, untreated",
)
NAMES = [
    name if name in _QUICK else pytest.param(name, marks=pytest.mark.slow)
    for name in recorded.MODELS
    if not any(word in name for word in _ALONE)
]


@pytest.mark.parametrize("name", NAMES)
def test_it_has_the_functions_value_and_derivatives(name, x64):
    """Its 600 rows fill one block and part of another. The farthest point has predictors beyond 20."""
    with quietly():
        entry = recorded.MODELS[name](recorded.table()).entry
    assert suits_engine(entry.function, entry.kwargs)
    rng = np.random.default_rng(0)
    for weights in (rng.uniform(0, 2, entry.n_obs), None):
        ours, theirs = (
            kind(entry.function, entry.kwargs, entry.dependence, weights=weights, for_sampling=True)
            for kind in (Engine, Traced)
        )
        assert ours.coordinates == theirs.coordinates
        points = rng.standard_normal((3, ours.coordinates.size)) * [[0.3], [1], [1]]
        points[2, ours.coordinates.positions(SITE)] *= 6
        for point in points:
            (value, gradient), (true_value, true_gradient) = ours.gradient(point), theirs.gradient(point)
            assert np.isfinite(value) and value == pytest.approx(true_value, rel=1e-10)
            np.testing.assert_allclose(gradient, true_gradient, 1e-7, 1e-9 * np.abs(gradient).max())
        if name.startswith(
            "Heckman, Student-t"
        ):  # differences in df are too noisy; test_recorded has its errors
            continue
        basis = 0.03 * np.eye(len(points[0]))
        hessian = theirs.expand(points[0], basis).hessian
        np.testing.assert_allclose(
            ours.expand(points[0], basis).hessian, hessian, 1e-5, 1e-6 * np.abs(hessian).max()
        )
        np.testing.assert_allclose(ours.scores(points[0], basis), theirs.scores(points[0], basis), 1e-5, 1e-6)
    np.testing.assert_allclose(ours.values(points), theirs.values(points), 1e-10)


def _specification(rows, more):
    data = simulate(rows, 0.5, rows).assign(g=lambda d: np.resize(list("abc"), len(d)))
    data = data.assign(
        yes=np.heaviside(data.y - data.y.median(), 0), either=data.y.fillna(data.x + data.z.abs())
    )
    return data, f"s ~ x + z{more}", f"~ x{more}"


_FAMILIES = {
    "normal": lambda data, rule, terms: hz.Heckman(rule, f"y {terms}", data),
    "copula": lambda data, rule, terms: hz.Heckman(rule, f"y {terms}", data, errors=hz.Copula("clayton")),
    "binary": lambda data, rule, terms: hz.Heckman(rule, f"yes {terms}", data, kind="binary"),
    "varying": lambda data, rule, terms: hz.Heckman(rule, f"y {terms}", data, sigma=terms, rho="~ x"),
    "switching": lambda data, rule, terms: hz.Switching(rule, f"either {terms}", data),
}


@pytest.mark.parametrize("family", _FAMILIES)
def test_other_terms_and_rows_compile_nothing(family):
    def work(*arguments):
        model = _FAMILIES[family](*_specification(*arguments))
        with quietly():
            model.estimate(cov="robust").predict(kind="conditional", equation=model.entry.designs[1].name)
            model.sample(draws=100, chains=2).loo()

    compiled = []

    def note(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):  # which comes before any cache is asked
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        jax.jit(lambda x: x + 1)(1)
        assert compiled
        work(700, "")
        compiled.clear()
        work(1333, " + g")
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert not compiled


def test_a_search_that_begins_on_a_sample_ends_at_the_same_maximum(monkeypatch):
    model = hz.Heckman("s ~ x + z", "y ~ x", simulate(20_000, 0.6, 0), errors=hz.Copula("clayton"))
    whole = model.estimate()
    sizes = []
    on_a_sample = Engine.on_a_sample
    monkeypatch.setattr(Engine, "on_a_sample", lambda self: sizes.append(self.n_rows) or on_a_sample(self))
    monkeypatch.setattr(engine, "MANY_ROWS", 10_000)
    monkeypatch.setattr(engine, "_SAMPLED", 5000)
    pd.testing.assert_frame_equal(model.estimate().summary(), whole.summary(), rtol=1e-5)
    assert min(sizes) < 6000
