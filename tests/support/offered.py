"""What this heckzoo offers to programs: names, arguments, flags, sites and the rows of summaries.

    PYTHONPATH=tests python -m support.offered > tests/released/COMMIT.json

records a release. ``tests/test_released.py`` holds every later version to each such record.
"""

import argparse
import inspect
import json
import warnings
from functools import cached_property
from unittest import mock

import jax
import numpy as np
from numpyro import handlers

import heckzoo as hz
from heckzoo._cli import main
from support import custom

RULE, WAGE = "inlf ~ educ + kidslt6", "lwage ~ educ"
MODULES = ("heckzoo", "priors", "plots", "datasets", "models", "samplers")
MODEL_CLASSES = ("Heckman", "TwoPart", "Treatment", "Switching", "System", "Multivariate", "Custom")
OPEN_CLASSES = ("CoefficientPrior", "GaussianPrior", "InclusionPrior", "Terms")


def models():
    data = hz.datasets.mroz().assign(school=lambda d: (d.educ // 4).clip(2, 4), extra=lambda d: d.huswage)
    data["extra"] = data["extra"].where(data.age < 45)
    errors = {"student": hz.StudentT(), "mixture": hz.NormalMixture(), "dirichlet": hz.DirichletProcess()}
    priors = {
        "spike and slab": hz.priors.iqbal_2023(),
        "horseshoe": hz.Priors(coefficients=hz.priors.Horseshoe()),
        "inverse Wishart": hz.Priors(covariance=hz.priors.InverseWishart()),
    }
    for kind in (hz.Heckman, hz.TwoPart):
        yield kind.__name__, kind(RULE, WAGE, data)
        for name, value in errors.items():
            yield f"{kind.__name__}, {name}", kind(RULE, WAGE, data, errors=value)
        for name, value in priors.items():
            yield f"{kind.__name__}, {name}", kind(RULE, WAGE, data, priors=value)
    yield "Heckman, smooth", hz.Heckman(RULE, "lwage ~ s(educ)", data)
    wage, school = hz.Equation(WAGE, selected_only=True), hz.Equation("school ~ motheduc", kind="ordered")
    yield "System", hz.System([wage, school], RULE, data)
    yield "Multivariate", hz.Multivariate([(RULE, WAGE), ("~ kidsge6", "extra ~ huseduc")], data)
    yield from _models_since_the_first_release(data)


def _models_since_the_first_release(data):
    for kind, response in {"binary": "city", "ordered": "school", "count": "kidsge6"}.items():
        yield f"Heckman, {kind}", hz.Heckman(RULE, f"{response} ~ age", data, kind=kind)
    ends = [-np.inf, 2, 4, np.inf]
    banded = data.assign(band=np.digitize(data.wage, ends))
    yield "Heckman, interval", hz.Heckman(RULE, "band ~ educ", banded, kind="interval", boundaries=ends)
    yield "TwoPart, gamma", hz.TwoPart(RULE, "wage ~ educ", data, kind="gamma")
    for family in ("frank", "clayton", "gumbel", "joe"):
        yield f"Heckman, {family}", hz.Heckman(RULE, WAGE, data, errors=hz.Copula(family))
    for names in (["sigma"], ["rho"], ["sigma", "rho"]):
        formulas = dict.fromkeys(names, "~ age")
        yield f"Heckman, varying {' and '.join(names)}", hz.Heckman(RULE, WAGE, data, **formulas)
    yield "Treatment", hz.Treatment(RULE, "huswage ~ inlf + educ", data)
    yield "Switching", hz.Switching(RULE, "huswage ~ educ", data)
    yield "Custom", hz.Custom(custom.heckman, RULE, WAGE, data)


def _model(model):
    sites = {}

    def trace(key):
        found = handlers.trace(handlers.seed(model.function, key)).get_trace(**model.kwargs)
        sites.update({name: [site["type"], list(site["value"].shape)] for name, site in found.items()})

    with jax.enable_x64(True):
        jax.eval_shape(trace, jax.random.key(0))
    name = getattr(model.function, "__name__", None)
    return ({"function": name} if name in hz.models.__all__ else {}) | {
        "kwargs": dict.fromkeys(model.kwargs, True),
        "sites": sites,
        "samplers": dict.fromkeys(model.samplers, True),
        "estimators": dict.fromkeys(model.estimators, True),
        "rows": {":".join(row): True for row in model.entry.layout.index},
    }


def _arguments(thing):
    """Each argument's default, and its position unless it is a keyword only."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return {}
    return {
        p.name: {"default": "required" if p.default is p.empty else repr(p.default)}
        | ({"position": k} if p.kind is p.POSITIONAL_OR_KEYWORD else {})
        | ({"gathers": True} if p.kind is p.VAR_KEYWORD else {})
        for k, p in enumerate(inspect.signature(thing).parameters.values())
    }


def _members(kind):
    kinds = property | cached_property
    members = inspect.getmembers(kind, lambda member: inspect.isfunction(member) or isinstance(member, kinds))
    return {name: _arguments(member) for name, member in members if not name.startswith("_")}


def _names():
    names = {}
    for place in MODULES:
        module = hz if place == "heckzoo" else getattr(hz, place)
        for name in module.__all__:
            names[f"{place}.{name}"] = _arguments(getattr(module, name))
    names |= {f"members of {name}": _members(getattr(hz, name)) for name in MODEL_CLASSES}
    return names | {f"members of {name}": _members(getattr(hz.priors, name)) for name in OPEN_CLASSES}


def _object(thing, *attributes):
    """An object's methods and properties, and those of the ``attributes`` that it has."""
    return _members(type(thing)) | {name: {} for name in attributes if hasattr(thing, name)}


def _results():
    model = hz.Heckman(RULE, WAGE, hz.datasets.mroz())
    posterior, estimate = model.sample(draws=100), model.estimate()
    of_estimates = "covariance loglik maxima rho_test included path method model problems"
    return {
        "model": _object(model, "function", "kwargs", "priors", "errors"),
        "posterior": _object(posterior, "sampler", "model", "problems"),
        "estimate": _object(estimate, *of_estimates.split()),
        "loo": _object(posterior.loo(), "elpd", "se", "p", "pointwise", "pareto_k"),
        "marginal likelihood": _object(posterior.log_marginal_likelihood(), "value", "std_error"),
        "table": _object(hz.table(estimate)),
        "posterior columns": dict.fromkeys(posterior.summary().columns, True),
        "estimate columns": dict.fromkeys(estimate.summary().columns, True),
        "idata": dict.fromkeys(posterior.idata.posterior.data_vars, True),
    }


def _flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = StopIteration
        try:
            main([])
        except StopIteration:
            commands = parse.call_args[0][0]._subparsers._group_actions[0].choices
    return {
        command: {
            flag: dict.fromkeys(map(str, action.choices or ()), True)
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.items()
    }


def offered():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        every = {name: _model(model) for name, model in models()}
        return {"names": _names(), "results": _results(), "flags": _flags(), "models": every}


def _written(record):
    """As JSON with a line for each name."""
    parts = []
    for part, entries in record.items():
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        parts.append(f" {json.dumps(part)}: {{\n{lines}\n }}")
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    print(_written(offered()))
