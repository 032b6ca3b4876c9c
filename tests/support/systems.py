"""Small systems that between them hold every kind of response, and simulated multivariate data."""

import numpy as np
import pandas as pd

import heckzoo as hz
from heckzoo import Equation
from heckzoo.priors import InverseWishart, Normal, Smoothness, SpikeSlab


def table(rows):
    rng = np.random.default_rng(0)
    x, z, w = rng.standard_normal((3, rows))
    e = rng.multivariate_normal(np.zeros(4), 0.7 * np.eye(4) + 0.3, rows).T
    hours = np.maximum(0.6 + 0.8 * w + e[0], 0)
    y3, y2 = np.round(0.8 * z + e[1]), 0.8 * x + e[2]
    y1 = 0.4 * y2 + np.tanh(y3) + e[3]
    hidden = {"y1": y1, "y2": y2, "spend": np.maximum(y1, 0), "yes": 1.0 * (y2 > 0)}
    seen = {
        "x": x,
        "z": z,
        "w": w,
        "v": rng.choice([0, 0.5, 2, 3], rows),
        "y3": y3,
        "hours": hours,
        "s": hours > 0,
        "d": y3 > 0,
    }
    return pd.DataFrame(
        seen
        | {"grade": y3.clip(-1, 2), "all": y1}
        | {name: np.where(hours > 0, v, np.nan) for name, v in hidden.items()}
    )


def priors(coefficients=None, **options):
    return hz.Priors(
        coefficients=coefficients or Normal(0.1, 0.5),
        covariance=InverseWishart(9, 6.0, **options),
        smoothness=Smoothness(4, 0.3, 2),
    )


def hidden(formula, kind=None):
    return Equation(formula, kind=kind, selected_only=True)


def pairs(rows, count, seed, rho=0.5):
    """A Multivariate model's formulas and data, and the true values by summary row."""
    rng = np.random.default_rng(seed)
    omega = 0.2 + np.kron([[0.8, rho - 0.2], [rho - 0.2, 0.8]], np.eye(count))
    e, data, truth = (
        rng.multivariate_normal(np.zeros(2 * count), omega, rows).T,
        {"x": rng.standard_normal(rows)},
        {},
    )
    for j in range(count):
        data[f"z{j}"] = rng.standard_normal(rows)
        data[f"s{j}"] = 0.4 + 0.5 * data["x"] + data[f"z{j}"] + e[count + j] > 0
        data[f"y{j}"] = np.where(data[f"s{j}"], 1 - data["x"] + e[j], np.nan)
        truth |= {
            (f"s{j}", "Intercept"): 0.4,
            (f"s{j}", "x"): 0.5,
            (f"s{j}", f"z{j}"): 1,
            (f"y{j}", "Intercept"): 1,
            (f"y{j}", "x"): -1,
        }
        truth["errors", f"sigma[y{j}]"] = 1
    names = [f"{letter}{j}" for letter in "ys" for j in range(count)]
    truth |= {
        ("errors", f"rho[{names[a]},{names[b]}]"): omega[a, b]
        for a, b in zip(*np.triu_indices(2 * count, 1), strict=True)
    }
    return [(f"s{j} ~ x + z{j}", f"y{j} ~ x") for j in range(count)], pd.DataFrame(data), pd.Series(truth)


SYSTEMS = {
    # Censored selection, a selected-only endogenous regressor, and a smooth of an endogenous one.
    "conjugate": lambda rows: hz.System(
        [hidden("y1 ~ y2 + s(y3)"), hidden("y2 ~ x"), "y3 ~ z"],
        Equation("hours ~ w", kind="censored"),
        table(rows),
        priors=priors(),
    ),
    # Two always-observed unit variances, with cut points.
    "ordered": lambda rows: hz.System(
        [hidden("spend ~ s(v)", "censored"), Equation("grade ~ z", kind="ordered")],
        "s ~ w",
        table(rows),
        priors=priors(concentration=3),
    ),
    # A unit variance in the selected block.
    "heckprobit": lambda rows: hz.System(
        [hidden("yes ~ x", "binary")], "s ~ w", table(rows), priors=priors(concentration=2)
    ),
    # One always-observed unit variance, no selection, and variable selection.
    "treatment": lambda rows: hz.System(
        ["all ~ d + x", Equation("d ~ z", kind="binary")],
        data=table(rows),
        priors=priors(SpikeSlab(spike_scale=0.2, slab_scale=0.8, intercept_scale=0.6, rate=(2, 2))),
    ),
    "multivariate": lambda rows: hz.Multivariate(*pairs(rows, 2, 0)[:2], priors=priors(concentration=2)),
}

#: Systems in which a row bounds three latent values, so that its likelihood is simulated.
SIMULATED = {
    # Two bounds in the unselected rows, and three in the others.
    "probits": lambda rows, coefficients=None: hz.System(
        [hidden("yes ~ 1", "binary"), Equation("d ~ 1", kind="binary")],
        "s ~ w",
        table(rows),
        priors=priors(coefficients, concentration=1.5),
    ),
}
