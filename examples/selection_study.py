"""The simulation of Iqbal, Ogundimu and Rubio (2023) at n = 500, p = 10, rho = 0.5: their Table 8.

python examples/selection_study.py [REPLICATES]

It warns, because the design has no exclusion restriction and the runs are short.
"""

import sys
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import optimize, special

import heckzoo as hz

N, P, RHO = 500, 10, 0.5
MEASURES = [
    f"{equation} {measure}"
    for equation in ("selection", "outcome")
    for measure in ("true model", "size", "sensitivity", "specificity")
]
PUBLISHED = {
    "spike and slab": [0.783, 3.173, 0.985, 0.969, 0.794, 3.045, 0.970, 0.981],
    "Laplace spike and slab": [0.669, 3.402, 0.991, 0.939, 0.730, 3.219, 0.982, 0.961],
    "stepwise": [0.831, 2.990, 0.968, 0.988, 0.808, 2.957, 0.960, 0.989],
    "adaptive-lasso": [0.558, 3.458, 0.982, 0.927, 0.762, 2.919, 0.945, 0.988],
}
SLABS = {"spike and slab": ("normal", 0.5), "Laplace spike and slab": ("laplace", 0.5 / 2**0.5)}
X = (
    np.random.default_rng(0).standard_normal((N, P))
    @ np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(P), range(P)))).T
)
INDEX = X[:, :3] @ [0.5, 1, 1.5] / 2**0.5
INDEX += optimize.brentq(lambda intercept: special.ndtr(intercept + INDEX).mean() - 0.7, -5, 5)


def score(terms: list[tuple[str, str]]) -> list[float]:
    chosen = np.array(
        [[(equation, f"x{j}") in terms for j in range(P)] for equation in ("selection", "outcome")]
    )
    return [
        float(v)
        for c in chosen
        for v in (c[:3].all() and c.sum() == 3, c.sum(), c[:3].mean(), 1 - c[3:].mean())
    ]


def simulate(seed: int) -> pd.DataFrame:
    u, e = np.random.default_rng(seed).standard_normal((2, N))
    y = 0.5 + X[:, :3] @ [0.25, 0.5, 1] + RHO * u + (1 - RHO**2) ** 0.5 * e
    return pd.DataFrame(X).add_prefix("x").assign(y=np.where(INDEX + u > 0, y, np.nan))


def fit(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    scores = {}
    for method, (family, scale) in SLABS.items():
        priors = hz.priors.iqbal_2023(
            spike=family, slab=family, slab_scale=scale, intercept_scale=scale, rate=(1, 1)
        )
        model = hz.Heckman("~ .", "y ~ .", data, priors=priors)
        scores[method] = score(model.sample(draws=600, warmup=100, chains=2, seed=seed).median_model())
    for method in ("stepwise", "adaptive-lasso"):
        with suppress(
            hz.DataError
        ):  # no maximum: as in the paper, the replicate does not count for this method
            scores[method] = score(model.estimate(method).included)
    return pd.DataFrame(scores, MEASURES).T.rename_axis("method")


def summarize(replicates: int) -> pd.DataFrame:
    results, rows = hz.study(simulate, fit, replicates)[MEASURES], {}
    for method, published in PUBLISHED.items():
        scores = results.xs(method, level="method")
        rows |= {
            (method, "ours"): scores.mean(),
            (method, "MCSE"): scores.sem(),
            (method, "paper"): pd.Series(published, MEASURES),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(summarize(int(sys.argv[1]) if len(sys.argv) > 1 else 10).round(3).to_string())
