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
OMEGA = 0.15 * np.eye(3) + 0.1


def simulate(rows: int, seed: int = 0) -> hz.System:
    """Exactly 85% of rows are selected, so that data sets of one size share their compiled code."""
    rng = np.random.default_rng(seed)
    g = list(FUNCTIONS.values())
    while True:
        a, b, c, d, e = rng.integers(0, 51, (5, rows)) / 50
        errors = rng.multivariate_normal(np.zeros(3), OMEGA, rows).T
        y3 = np.maximum(0.05 + g[4](d) + g[5](e) + errors[2], 0)
        if np.count_nonzero(y3) == round(0.85 * rows):
            break
    c = 6 * c - 2
    y2 = -1 + g[2](b) + g[3](c) + errors[1]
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


def score(model: hz.System, seed: int) -> pd.DataFrame:
    """Each function over its knots, with the true one moved to start at zero, and Omega over its entries."""
    fit = model.sample(draws=500, warmup=200, chains=2, seed=seed)
    tables = {}
    for name, function in FUNCTIONS.items():
        curve = fit.smooth(name)
        values = function(curve.index.to_numpy())
        tables[name] = curve.assign(truth=values - values[0])[1:]
    tables["omega"] = fit.summary().filter(like="omega", axis=0).assign(truth=OMEGA[np.triu_indices(3)])
    scores = {
        name: {
            "RMSE": np.sqrt(np.mean((table["estimate"] - table["truth"]) ** 2)),
            "posterior SD": np.sqrt(np.mean(table["std_error"] ** 2)),
            "coverage": table["truth"].between(table["lower"], table["upper"]).mean(),
        }
        for name, table in tables.items()
    }
    return pd.DataFrame(scores).T.rename_axis("quantity")


def summarize(replicates: int) -> pd.DataFrame:
    means = {}
    for rows in (500, 2000):
        results = hz.study(partial(simulate, rows), score, replicates).drop(columns="warnings")
        means[rows] = results.groupby("quantity", sort=False).mean()
    return pd.concat(means, axis=1)


def inefficiencies() -> pd.DataFrame:
    model = simulate(500)
    table = pd.DataFrame(
        {name: model.sample(name).summary()["inefficiency"] for name in ("gibbs", "augmented")}
    )
    return table[[not term.startswith(("rho", "sigma")) for _, term in table.index]]


if __name__ == "__main__":
    print(
        summarize(int(sys.argv[1]) if len(sys.argv) > 1 else 10).round(3),
        inefficiencies().round(1),
        sep="\n\n",
    )
