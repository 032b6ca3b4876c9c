"""Reference values, and the data they belong to."""

import json
import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from heckzoo.models.selection.normal import standardized_arguments
from heckzoo.models.terms import Regression


def reference(name):
    return json.loads((Path(__file__).parents[1] / "reference" / f"{name}.json").read_text(encoding="utf-8"))


HECKMAN = reference("heckman")
MROZ = {part: HECKMAN["mroz"][part] for part in ("selection", "outcome")}
REFERENCE_PRIORS = hz.Priors(
    coefficients=hz.priors.Normal(0, 10), covariance=hz.priors.NormalInverseGamma(shape=1, scale=1, tau=5)
)


def table(name):
    if name == "meps":
        if not os.environ.get("HECKZOO_DATA"):
            pytest.skip("HECKZOO_DATA does not name the folder of meps2001.csv")
        return hz.datasets.meps()
    if name == "rand":
        return hz.datasets.rand_hie()
    return hz.datasets.mroz().assign(agesq=lambda d: d.age**2, kids=lambda d: 1 * (d.kidslt6 + d.kidsge6 > 0))


@contextmanager
def quietly(*categories):
    """For fits that are short, or lack an exclusion restriction, on purpose."""
    with warnings.catch_warnings():
        for category in categories or (hz.FitWarning, hz.DataWarning):
            warnings.simplefilter("ignore", category)
        yield


def reference_model(name, kind=hz.Heckman, **options):
    with quietly(hz.DataWarning):
        return kind(HECKMAN[name]["selection"], HECKMAN[name]["outcome"], table(name), **options)


def beside(fit, params):
    """A fit's summary, with columns ``value`` and ``scale`` from the reference, on the reference's rows."""
    index = [tuple(key.split(":", 1)) for key in params]
    value, scale = np.array(list(params.values()), float).T
    return fit.summary().loc[index].assign(value=value, scale=scale)


def check_estimate(fit, case):
    """Against a reference case: its log-likelihood within 0.01, estimates within 0.02 standard errors, and those within 2%."""
    found = beside(fit, case["params"])
    assert (fit.n_obs, fit.converged) == (case["rows"], True)
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.01)
    assert ((found.estimate - found.value).abs() < 0.02 * found.scale).all()
    np.testing.assert_allclose(found.std_error, found.scale, rtol=0.02)


def simulate(rows, rho, seed, instrument=1.0):
    rng = np.random.default_rng(seed)
    x, z, u, e = rng.standard_normal((4, rows))
    s = 0.3 + 0.7 * x + instrument * z + u > 0
    y = 1 + 0.5 * x + rho * u + np.sqrt(1 - rho**2) * e
    return pd.DataFrame({"s": s, "y": np.where(s, y, np.nan), "x": x, "z": z})


def simulate_regimes(rows, seed, rho=(-0.3, 0.6)):
    """A treatment ``d`` with the instrument ``z``, both potential outcomes, and the one ``y`` that is seen."""
    rng = np.random.default_rng(seed)
    x, z, u, e0, e1 = rng.standard_normal((5, rows))
    d = 0.2 + 0.5 * x + z + u > 0
    y0 = 1 + 0.3 * x + 0.5 * (rho[0] * u + np.sqrt(1 - rho[0] ** 2) * e0)
    y1 = 1.4 + 0.5 * x + 0.7 * (rho[1] * u + np.sqrt(1 - rho[1] ** 2) * e1)
    return pd.DataFrame({"d": 1 * d, "y": np.where(d, y1, y0), "x": x, "z": z, "y0": y0, "y1": y1, "u": u})


def heckman_arguments(w, x, y, priors=None, errors=None):
    """The model functions' arguments from arrays, for designs too small for the model classes to accept."""
    w, x, y = (np.asarray(array, float) for array in (w, x, y))
    regressions = [
        Regression("selection", w, [f"w{j}" for j in range(w.shape[1])], np.ones(len(w), bool)),
        Regression("outcome", x, [f"x{j}" for j in range(x.shape[1])], ~np.isnan(y), y),
    ]
    return standardized_arguments(regressions, priors or hz.Priors(), errors)[0]
