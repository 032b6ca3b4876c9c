"""Every zoo entry, and each of its fits, passes the checks of ``support.conformance``."""

import importlib
import pkgutil

import jax
import pytest

import heckzoo as hz
from heckzoo import _zoo
from heckzoo._zoo.base import Model
from support import combinations, conformance
from support.data import quietly
from support.zoo import CASES

_IN_FULL = ("Heckman", "TwoPart", "TwoPart, mixture", "System, ordered", "Custom")
_SLOW_ONLY = (  # each joins parts that other quick cases have
    "Heckman, binary panel",
    "TwoPart, panel",
    "Treatment, panel",
    "Heckman, sequential rules",
    "Treatment, ordered rule",
)


@pytest.mark.parametrize("name", [name for name in CASES if name not in _IN_FULL + _SLOW_ONLY])
def test_what_needs_no_simulation(name, tmp_path):
    case = CASES[name]
    model = case.build(conformance.table())
    conformance.check_refused_methods(model)
    with quietly():
        posterior = model.sample(draws=100, warmup=100, chains=1)
        assert posterior.loo().p > 1
        for fit in [posterior, *map(model.estimate, {"ml"} & set(model.estimators))]:
            conformance.check_effects(case, fit)
            conformance.check_inference(fit)
            conformance.check_table(fit)
        fit.save(tmp_path / "fit.nc")
        assert str(hz.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.parametrize(
    "name", [name if name in _IN_FULL else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
)
def test_the_posterior_and_maximum_likelihood(name, tmp_path):
    case = CASES[name]
    model = case.build(conformance.table())
    conformance.check_refused_methods(model)
    with quietly():
        conformance.check_fit(case, model.sample(draws=500, chains=2), tmp_path / "fit.nc")
        for method in {"ml", "two-step"} & set(model.estimators):
            conformance.check_fit(case, model.estimate(method), tmp_path / "fit.nc")
        conformance.check_design(model)


@pytest.mark.slow
@pytest.mark.parametrize(
    "combination", combinations.covering(combinations.OFFERED, combinations.pairs), ids=str
)
def test_a_sample_that_holds_every_pair_of_options(combination, tmp_path):
    """A model with a likelihood estimate takes the checks that simulate on that fit."""
    case = combination.case
    model = case.build(combinations.table(400))
    conformance.check_refused_methods(model)
    with quietly():
        posterior = model.sample(draws=250 if combination.smooth else 60, warmup=100, chains=2)
        if combination.smooth:
            conformance.check_fit(case, posterior, tmp_path / "fit.nc")
        else:
            assert posterior.loo().p > 1
            conformance.check_effects(case, posterior)
            conformance.check_fit(case, model.estimate(), tmp_path / "fit.nc")
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Heckman", "TwoPart", "Multivariate"])
def test_the_other_estimators(name, tmp_path):
    case = CASES[name]
    model = case.build(conformance.table())
    with quietly():
        for method in sorted(set(model.estimators) - {"ml", "two-step"}):
            options = {} if method == "px-mcem" else {"keep": ["selection", "outcome"]}
            conformance.check_fit(case, model.estimate(method, **options), tmp_path / "fit.nc")


def test_every_model_of_the_zoo_has_a_case_and_is_exported():
    for module in pkgutil.iter_modules(_zoo.__path__):
        importlib.import_module(f"{_zoo.__name__}.{module.name}")
    models = {kind.__name__ for kind in Model.__subclasses__() if kind.__module__.startswith("heckzoo.")}
    assert models == {name.split(",")[0] for name in CASES}
    assert models <= set(hz.__all__)
