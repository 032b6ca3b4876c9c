"""The simulation of Chib, Greenberg and Jeliazkov (2009), section 5.

python examples/system_simulation.py [REPLICATES]

It warns, because the runs are short and the Gibbs samplers mix slowly.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

import heckzoo as hz

FUNCTIONS = {
    "y1:s(y2)": lambda v: 2 * ndtr(v) - 1,
    "y1:s(a)": lambda v: -0.8 + v + np.exp(-30 * (v - 0.5) ** 2),
    "y2:s(b)": lambda v: 1.5 * np.sin(np.pi * v) ** 2,
    "y2:s(c)": lambda v: np.sin(v) + 1.5 * np.exp(-10 * v**2),
    "y3:s(d)": lambda v: 6 * (1 - np.cos((np.pi * v / 4) ** 2)),
    "y3:s(e)": lambda v: 6 * v**3 * (1 - v**3),
}


def simulate(rows: int, seed: int = 0) -> hz.System:
    rng, g = np.random.default_rng(seed), list(FUNCTIONS.values())
    a, b, c, d, e = rng.integers(0, 51, (5, rows)) / 50
    c = 6 * c - 2
    errors = rng.multivariate_normal(np.zeros(3), 0.15 * np.eye(3) + 0.1, rows).T
    y2 = -1 + g[2](b) + g[3](c) + errors[1]
    y3 = np.maximum(0.05 + g[4](d) + g[5](e) + errors[2], 0)  # about 85% are selected
    y1 = np.where(y3 > 0, 1 + g[0](y2) + g[1](a) + errors[0], np.nan)
    data = pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "e": e, "y1": y1, "y2": y2, "y3": y3})
    smoothness = {name: hz.priors.Smoothness(3, 0.0002 if "y2)" in name else 0.02) for name in FUNCTIONS}
    paper = hz.priors.chib_2009()
    return hz.System(
        [hz.Equation("y1 ~ s(y2) + s(a)", selected_only=True), "y2 ~ s(b) + s(c)"],
        hz.Equation("y3 ~ s(d) + s(e)", kind="censored"),
        data,
        priors=hz.Priors(coefficients=paper.coefficients, covariance=paper.covariance, smoothness=smoothness),
    )


def root_mean_squares(model: hz.System, seed: int) -> dict[str, float]:
    """Each function's error over its knots, with the true function moved to start at zero."""
    fit, errors = model.sample(draws=500, warmup=200, chains=2, seed=seed), {}
    for name, truth in FUNCTIONS.items():
        curve = fit.smooth(name)["estimate"]
        true = truth(curve.index.to_numpy())
        errors[name] = np.sqrt(np.mean((curve - true + true[0]) ** 2))
    return errors


def function_errors(replicates: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            rows: hz.study(partial(simulate, rows), root_mean_squares, replicates)[list(FUNCTIONS)].mean()
            for rows in (500, 2000)
        }
    )


def inefficiencies() -> pd.DataFrame:
    model = simulate(500)
    table = pd.DataFrame(
        {name: model.sample(name).summary()["inefficiency"] for name in ("gibbs", "augmented")}
    )
    return table[[not term.startswith(("rho", "sigma")) for _, term in table.index]]


if __name__ == "__main__":
    print(
        function_errors(int(sys.argv[1]) if len(sys.argv) > 1 else 10).round(3),
        inefficiencies().round(1),
        sep="\n\n",
    )
