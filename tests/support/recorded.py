"""Each model's densities and estimates, to be held against those that an earlier version recorded.

    PYTHONPATH=tests python -m support.recorded > tests/reference/recorded.json

The file in the repository is from 3b6d2ca. Record again only to add a model.
"""

import json
import warnings
import zlib
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers
from numpyro.infer.util import constrain_fn, potential_energy

import heckzoo as hz
from support.zoo import CASES, OUTCOME, RULE, WILD

_LEFT_OUT = (", treated", "panel", "rule", "rules")  # the same models again, and those that 3b6d2ca lacks
_STATED = hz.Priors(rho=dist.Uniform(-0.5, 0.9), sigma=dist.HalfNormal(2.0))
_WISHART = hz.Priors(covariance=hz.priors.InverseWishart())
_THREE = [hz.Equation(formula, kind="binary") for formula in ("s ~ x + z", "s2 ~ z2", "x > z2 ~ g")]

MODELS = {name: case.build for name, case in CASES.items() if not name.endswith(_LEFT_OUT)} | {
    "Heckman, inverse Wishart": lambda data: hz.Heckman(RULE, OUTCOME, data, priors=_WISHART),
    "Heckman, Student-t with stated priors": lambda data: hz.Heckman(
        RULE, WILD, data, errors=hz.StudentT(), priors=_STATED
    ),
    "Heckman, Clayton copula": lambda data: hz.Heckman(RULE, OUTCOME, data, errors=hz.Copula("clayton")),
    "Heckman, Joe copula": lambda data: hz.Heckman(RULE, "-y ~ x + g", data, errors=hz.Copula("joe", 270)),
    "Heckman, varying rho": lambda data: hz.Heckman(RULE, OUTCOME, data, rho="~ x"),
    "Switching, Class II": lambda data: hz.Switching(
        RULE, "either ~ x", data, priors=hz.Priors(coefficients=hz.priors.SpikeSlab(prior_class=2))
    ),
    "System, three probits": lambda data: hz.System(_THREE, data=data),
}


def table():
    """One draw of ``conformance.table()``, whose correlated errors depend on the machine's linear algebra."""
    data = pd.read_csv(Path(__file__).parent.parent / "reference" / "recorded.csv")
    return data.assign(w=lambda data: 1 + data.index % 3)


def densities(model):
    """The log joint and the deterministic sites, at a point near the origin and at one far from it."""

    def at(spread, kwargs):
        trace = handlers.trace(handlers.seed(model.function, 0)).get_trace(**kwargs)
        point = {}
        for name, site in trace.items():
            if site["type"] == "sample" and not site["is_observed"]:
                shape = dist.biject_to(site["fn"].support).inverse_shape(site["value"].shape)
                point[name] = spread * np.random.default_rng(zlib.crc32(name.encode())).normal(size=shape)
        sites = constrain_fn(model.function, (), kwargs, point, return_deterministic=True)
        return {"log joint": -potential_energy(model.function, (), kwargs, point)} | {
            name: value for name, value in sites.items() if name not in point
        }

    with jax.enable_x64(True):
        compiled = jax.jit(at)
        found = [compiled(spread, model.kwargs) for spread in (0.3, 1.5)]
    return {name: np.ravel([each[name] for each in found]).tolist() for name in found[0]}


def estimates(model):
    if "ml" not in model.estimators:
        return {}
    plain, weighted = model.estimate(), model.estimate(weights="w")
    return {
        name: {"loglik": fit.loglik, "converged": fit.converged}
        | fit.summary()[["estimate", "std_error"]].to_dict("list")
        for name, fit in (("plain", plain), ("weighted", weighted))
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    built = {name: build(table()) for name, build in MODELS.items()}
    lines = [
        f" {json.dumps(name)}: {json.dumps({'densities': densities(model), 'estimates': estimates(model)})}"
        for name, model in built.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
