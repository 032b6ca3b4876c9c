"""The simulation of Iqbal, Ogundimu and Rubio (2023) at n = 500, p = 10, rho = 0.5: their Table 8.

python examples/selection_study.py [REPLICATES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, special

import heckzoo as hz

N, P, RHO = 500, 10, 0.5
MEASURES = pd.MultiIndex.from_product(
    [["selection", "outcome"], ["true model", "size", "sensitivity", "specificity"]]
)
PUBLISHED = {
    "spike and slab": [0.783, 3.173, 0.985, 0.969, 0.794, 3.045, 0.970, 0.981],
    "stepwise": [0.831, 2.990, 0.968, 0.988, 0.808, 2.957, 0.960, 0.989],
    "adaptive-lasso": [0.558, 3.458, 0.982, 0.927, 0.762, 2.919, 0.945, 0.988],
}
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


def replicate(seed: int) -> dict[str, list[float]]:
    u, e = np.random.default_rng([1, seed]).standard_normal((2, N))
    y = 0.5 + X[:, :3] @ [0.25, 0.5, 1] + RHO * u + (1 - RHO**2) ** 0.5 * e
    data = pd.DataFrame(X).add_prefix("x").assign(y=np.where(INDEX + u > 0, y, np.nan))
    priors = hz.priors.iqbal_2023(slab_scale=0.5, intercept_scale=0.5, rate=(1, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # no exclusion restriction, by design; and the runs are short
        model = hz.Heckman("~ .", "y ~ .", data, priors=priors)
        scores = {
            "spike and slab": score(model.sample(draws=600, warmup=100, chains=2, seed=seed).median_model())
        }
        for method in ("stepwise", "adaptive-lasso"):
            try:
                scores[method] = score(model.estimate(method).included)
            except hz.DataError:  # no maximum: as in the paper, the replicate does not count for this method
                scores[method] = [np.nan] * len(MEASURES)
    return scores


def summarize(replicates: int) -> pd.DataFrame:
    results = [replicate(seed) for seed in range(replicates)]
    rows = {}
    for method, published in PUBLISHED.items():
        scores = pd.DataFrame([result[method] for result in results], columns=MEASURES)
        rows |= {
            (method, "ours"): scores.mean(),
            (method, "MCSE"): scores.sem(),
            (method, "paper"): pd.Series(published, MEASURES),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(summarize(int(sys.argv[1]) if len(sys.argv) > 1 else 10).round(3).to_string())
