"""The simulation in section 3 of van Hasselt (2007): Algorithms 1, 2 and 3, with a quarter or half of outcomes zero.

python examples/three_algorithms.py

It may warn, because the paper's samplers mix slowly and these are the paper's run lengths.
"""

from typing import Any

import numpy as np
import pandas as pd

import heckzoo as hz
from heckzoo.priors import InverseWishart, Normal, NormalInverseGamma

INTERCEPTS = {0.25: -2.5, 0.5: -5.0}  # of both equations, by the share of zeros
FORMULAS = "y > 0 ~ x1", "log(y) ~ x2"
# The paper states no priors. These are vague, and the inverse Wishart is uniform in rho.
UNIDENTIFIED = hz.Priors(coefficients=Normal(0, 10), covariance=InverseWishart(3, 1.0))
IDENTIFIED = hz.Priors(coefficients=Normal(0, 10), covariance=NormalInverseGamma(1, 1, 0.7))


def simulate(zeros: float, seed: int = 0, rows: int = 1000) -> pd.DataFrame:
    """Both slopes are 1, and the errors have variance 1 and correlation 0.5."""
    rng = np.random.default_rng(seed)
    x1, x2 = rng.uniform(0, 10, (2, rows))
    u1, u2 = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], rows).T
    y = (INTERCEPTS[zeros] + x1 + u1 > 0) * np.exp(INTERCEPTS[zeros] + x2 + u2)
    return pd.DataFrame({"x1": x1, "x2": x2, "y": y})


def fit_each(data: pd.DataFrame) -> dict[str, Any]:
    run = {"chains": 3, "warmup": 3000, "draws": 3000}
    return {
        "Algorithm 1": hz.Heckman(*FORMULAS, data, priors=UNIDENTIFIED).sample("augmented", **run),
        "Algorithm 2": hz.Heckman(*FORMULAS, data, priors=IDENTIFIED).sample("augmented", **run),
        "Algorithm 3": hz.TwoPart(*FORMULAS, data, priors=IDENTIFIED).sample("gibbs", **run),
    }


def log_bayes_factor(data: pd.DataFrame) -> float:
    """For the sample selection model against the two-part model."""
    selection, two_part = (
        kind(*FORMULAS, data, priors=IDENTIFIED).sample().log_marginal_likelihood().value
        for kind in (hz.Heckman, hz.TwoPart)
    )
    return selection - two_part


if __name__ == "__main__":
    for share in INTERCEPTS:
        table = simulate(share)
        print(f"{np.mean(table.y == 0):.0%} zeros", hz.table(fit_each(table)), sep="\n")
        print(f"log Bayes factor against the two-part model: {log_bayes_factor(table):.1f}\n")
