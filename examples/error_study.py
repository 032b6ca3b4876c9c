"""Error and coverage of outcome slopes under each error model, when the errors are not normal.

python examples/error_study.py [REPLICATES]

It warns, because the runs are short. They suffice for the outcome's slopes.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import heckzoo as hz

ERRORS = {
    "normal": None,
    "student-t": hz.StudentT(),
    "mixture": hz.NormalMixture(3),
    "dirichlet": hz.DirichletProcess(),
}
SLOPES = pd.Series({"x": 0.5, "v": -1.0})


def simulate(shape: str, seed: int, rows: int = 400) -> pd.DataFrame:
    """The outcome's error is half the selection error, plus skewed or two-humped noise."""
    rng = np.random.default_rng([shape == "skewed", seed])
    x, v, z, u, e = rng.standard_normal((5, rows))
    noise = (np.exp(0.8 * e) - np.exp(0.32)) if shape == "skewed" else rng.choice([-1.5, 1.5], rows) + 0.3 * e
    y = 1 + SLOPES["x"] * x + SLOPES["v"] * v + 0.5 * u + noise
    return pd.DataFrame({"x": x, "v": v, "z": z, "y": np.where(0.6 + 0.5 * x + z + u > 0, y, np.nan)})


def fit_each(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    rows = {}
    for name, errors in ERRORS.items():
        model = hz.Heckman("~ x + z", "y ~ x + v", data, errors=errors)
        sampler, thin = ("gibbs", 3) if name == "student-t" else ("auto", 1)
        fit = model.sample(sampler, chains=1, warmup=150 * thin, draws=300, thin=thin, seed=seed)
        table = fit.summary().loc["outcome"].loc[SLOPES.index]
        covered = (table["lower"] < SLOPES) & (table["upper"] > SLOPES)
        rows[name] = {
            "square": ((table["estimate"] - SLOPES) ** 2).mean(),
            "coverage": covered.mean(),
            "elpd": fit.loo().elpd,
        }
    table = pd.DataFrame(rows).T.rename_axis("model")
    return table.assign(elpd=table["elpd"] - table["elpd"]["normal"])


def summarize(shape: str, replicates: int) -> pd.DataFrame:
    results = hz.study(partial(simulate, shape), fit_each, replicates)
    groups = results.drop(columns="warnings").groupby("model", sort=False)
    mean = groups.mean()
    return pd.DataFrame(
        {
            "rmse": mean["square"] ** 0.5,
            "coverage": mean["coverage"],
            "elpd gain": mean["elpd"],
            "its MCSE": groups["elpd"].sem(),
        }
    )


if __name__ == "__main__":
    for kind in ("skewed", "two humps"):
        print(f"{kind}\n{summarize(kind, int(sys.argv[1]) if len(sys.argv) > 1 else 3).round(3)}")
