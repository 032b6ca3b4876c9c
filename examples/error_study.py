"""Bias and coverage of each slope and of rho under each error model, when the errors are not normal.

python examples/error_study.py [REPLICATES] [--shapes SHAPE ...] [--models MODEL ...] [--folder FOLDER]

It warns, because the runs are short.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import heckzoo as hz

MODELS = {  # the errors, and the options of sample()
    "normal": (None, {"chains": 1, "warmup": 150, "draws": 300}),
    "student-t": (hz.StudentT(), {"sampler": "gibbs", "chains": 1, "warmup": 450, "draws": 300, "thin": 3}),
    "mixture": (hz.NormalMixture(3), {"chains": 2, "warmup": 100, "draws": 250}),
    "fixed-base": (hz.NormalMixture(3, hierarchical=False), {"chains": 2, "warmup": 100, "draws": 250}),
    "dirichlet": (hz.DirichletProcess(), {"chains": 2, "warmup": 100, "draws": 200}),
}
# The correlation of the two errors. The selection error has mean 0 and SD 1, as in a summary.
RHO = {
    "skewed": 0.5 / np.sqrt(0.25 + np.exp(1.28) - np.exp(0.64)),
    "two-humps": 0.5 / np.sqrt(0.25 + 1.5**2 + 0.3**2),
    "heavy-tails": -0.6,
    "normal": 0.5,
}
SLOPES = {("selection", "x"): 0.5, ("selection", "z"): 1.0, ("outcome", "x"): 0.5, ("outcome", "v"): -1.0}


def simulate(shape: str, seed: int, rows: int = 400) -> pd.DataFrame:
    """The outcome's error is half the selection error plus noise; or with heavy tails, the two are t with 5 df."""
    rng = np.random.default_rng([shape == "skewed", seed])
    x, v, z, u, e = rng.standard_normal((5, rows))
    if shape == "skewed":
        error = 0.5 * u + np.exp(0.8 * e) - np.exp(0.32)
    elif shape == "two-humps":
        error = 0.5 * u + rng.choice([-1.5, 1.5], rows) + 0.3 * e
    else:
        error = RHO[shape] * u + np.sqrt(1 - RHO[shape] ** 2) * e
    if shape == "heavy-tails":
        u, error = np.sqrt(3 / rng.chisquare(5, rows)) * [u, error]
    y = 1 + 0.5 * x - v + error
    return pd.DataFrame({"x": x, "v": v, "z": z, "y": np.where(0.6 + 0.5 * x + z + u > 0, y, np.nan)})


def fit(model: str, data: pd.DataFrame, seed: int) -> pd.DataFrame:
    errors, options = MODELS[model]
    posterior = hz.Heckman("~ x + z", "y ~ x + v", data, errors=errors).sample(seed=seed, **options)
    return posterior.summary().loc[[*SLOPES, ("errors", "rho")]].assign(elpd=posterior.loo().elpd)


def summarize(shape: str, models: list[str], replicates: int, folder: Path | None = None) -> pd.DataFrame:
    """Every model sees the same data. The bias is in posterior SDs, and the LOO gain is over the first model."""
    studies = {
        model: hz.study(
            partial(simulate, shape),
            partial(fit, model),
            replicates,
            folder=folder and folder / shape / model,
        )
        for model in models
    }
    results = pd.concat(studies, names=["model"])
    truth = np.resize([*SLOPES.values(), RHO[shape]], len(results))
    groups = results.assign(
        error=results["estimate"] - truth,
        square=(results["estimate"] - truth) ** 2,
        covered=(results["lower"] < truth) & (truth < results["upper"]),
        gain=results["elpd"] - np.resize(studies[models[0]]["elpd"], len(results)),
    ).groupby(["model", "equation", "term"], sort=False)
    mean = groups.mean(numeric_only=True)
    return pd.DataFrame(
        {
            "bias": mean["error"] / mean["std_error"],
            "coverage": mean["covered"],
            "rmse": mean["square"] ** 0.5,
            "posterior SD": mean["std_error"],
            "LOO gain": mean["gain"],
            "its MCSE": groups["gain"].sem(),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("replicates", nargs="?", type=int, default=3)
    parser.add_argument("--shapes", nargs="+", choices=RHO, default=["skewed", "two-humps"])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["normal", "mixture", "dirichlet"])
    parser.add_argument("--folder", type=Path, help="keeps each replicate, so that a run can resume")
    options = parser.parse_args()
    for name in options.shapes:
        table = summarize(name, options.models, options.replicates, options.folder)
        print(name, table.round(3).to_string(), sep="\n", flush=True)
