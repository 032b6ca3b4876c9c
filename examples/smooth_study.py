"""The average marginal effect of a smooth term, under the default prior and that of format 1.

python examples/smooth_study.py [REPLICATES]

It warns, because the runs are short and some unselected rows lie beyond the selected ones.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import heckzoo as hz

PRIORS = {"default": hz.Priors(), "former": hz.Priors(smoothness=hz.priors.Smoothness(1, None))}


class Design(NamedTuple):
    covariate: Callable[[np.random.Generator], np.ndarray]
    function: Callable[[np.ndarray], np.ndarray]
    index: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of selection, from x and z
    sigma: float
    rho: float
    knots: int  # a usual number of distinct selected x; data sets with just so many share their compiled code


SINE = Design(
    covariate=lambda rng: rng.uniform(0, 3, 600),
    function=lambda x: np.sin(2 * x),
    index=lambda x, z: 2.5 - 1.5 * x + 0.5 * z,
    sigma=0.3,
    rho=0.5,
    knots=332,
)
DESIGNS = {
    "sine": SINE,
    "ramp": Design(
        covariate=lambda rng: 10 * rng.beta(2, 3, 500),
        function=lambda x: np.tanh(x - 3) + 0.02 * x**2,
        index=lambda x, z: -1.5 + 0.5 * x + 0.8 * z,
        sigma=0.5,
        rho=-0.4,
        knots=305,
    ),
    "sine, no selection": SINE._replace(index=lambda x, z: np.full_like(x, np.inf), knots=594),
}


def simulate(name: str, seed: int) -> pd.DataFrame:
    design = DESIGNS[name]
    rng = np.random.default_rng(seed)
    while True:
        x = design.covariate(rng).round(4)
        z, u, e = rng.standard_normal((3, len(x)))
        selected = design.index(x, z) + u > 0
        if len(np.unique(x[selected])) == design.knots:
            break
    y = design.function(x) + design.sigma * (design.rho * u + np.sqrt(1 - design.rho**2) * e)
    return pd.DataFrame({"x": x, "z": z, "y": np.where(selected, y, np.nan)})


def score(name: str, prior: str, data: pd.DataFrame, seed: int) -> dict[str, float]:
    """Both the effect and the function are judged over all rows, selected or not."""
    if data["y"].isna().any():
        model = hz.Heckman("~ x + z", "y ~ s(x)", data, priors=PRIORS[prior])
    else:
        model = hz.System(["y ~ s(x)"], data=data, priors=PRIORS[prior])
    fit = model.sample(draws=600, warmup=150, chains=1, seed=seed)
    function = DESIGNS[name].function
    truth = np.mean(function(data["x"] + 1e-5) - function(data["x"] - 1e-5)) / 2e-5
    effect = fit.marginal_effects().loc["x"]
    return {
        "covered": effect["lower"] < truth < effect["upper"],
        "error": effect["estimate"] - truth,
        "sd": effect["std_error"],
        "function": np.mean((fit.predict()["estimate"] - function(data["x"])) ** 2),
    }


def summarize(name: str, prior: str, replicates: int) -> dict[str, float]:
    results = hz.study(partial(simulate, name), partial(score, name, prior), replicates)
    return {
        "coverage": results["covered"].mean(),
        "bias": results["error"].mean(),
        "posterior SD": results["sd"].mean(),
        "RMSE of effect": np.sqrt(np.mean(results["error"] ** 2)),
        "RMSE of function": np.sqrt(results["function"].mean()),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    rows = {(name, prior): summarize(name, prior, count) for name in DESIGNS for prior in PRIORS}
    print(pd.DataFrame(rows).T.round(3).to_string())
