"""How often fits warn, and how often the intervals of imputations and of surveys cover. Rewrites the pages' tables.

python benchmarks/studies.py [STUDY ...] [--replicates 200]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pages import printed, rewrite
from scipy import stats

import heckzoo as hz

Rows = Iterator[list[str]]
Errors = Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]
_FAR = 5  # standard errors
_MODELS = {
    "Heckman": lambda data: hz.Heckman("d ~ x + z", "y ~ x", data),
    "TwoPart": lambda data: hz.TwoPart("d ~ x + z", "y ~ x", data),
    "Treatment": lambda data: hz.Treatment("d ~ x + z", "y ~ x + d", data),
    "Switching": lambda data: hz.Switching("d ~ x + z", "y ~ x", data),
}


def _normal(rho: float) -> Errors:
    return lambda rng, u, x: rho * u + np.sqrt(1 - rho**2) * rng.standard_normal(len(u))


def _table(rng: np.random.Generator, errors: Errors, rows: int = 2000) -> pd.DataFrame:
    """The treatment adds 1, so the treated outcome has the intercept 2."""
    x, z, u = rng.standard_normal((3, rows))
    d = 1 * (0.5 * x + 0.5 * z + u > 0)
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": 1 + x + d + errors(rng, u, x)})


_DESIGNS: list[tuple[str, str, Errors]] = [
    ("Switching", "gamma(4)", lambda rng, u, x: (rng.gamma(4, size=len(u)) - 4) / 2),
    (
        "Heckman",
        "lognormal, rho 0.3, not tuned on",
        lambda rng, u, x: np.exp(0.6 * _normal(0.3)(rng, u, x)) - np.exp(0.18),
    ),
    *((name, "normal", _normal(0.0 if name == "TwoPart" else 0.5)) for name in _MODELS),
]


def cautions(replicates: int) -> Rows:
    yield ["model", "errors", "fits that warn", f"over {_FAR} SEs from the truth", "of which warn"]
    for k, (name, label, errors) in enumerate(_DESIGNS):
        found = []
        for r in range(replicates):
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                fit = _MODELS[name](_table(np.random.default_rng([k, r]), errors)).estimate()
            if fit.entry.potential_outcomes:
                row, truth = fit.treatment_effects().loc["ATT"], 1
            else:
                row, truth = fit.summary().loc["outcome", "Intercept"], 2
            found.append((bool(said), abs(row.estimate - truth) > _FAR * row.std_error))
        warns, is_far = np.array(found).T
        yield [name, label, f"{warns.mean():.1%}", str(is_far.sum()), str(warns[is_far].sum())]


def _pooled(estimates: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """The estimate and the half width of its 95% interval, by Rubin's rules."""
    between = (1 + 1 / len(estimates)) * estimates.var(ddof=1)
    total = variances.mean() + between
    return estimates.mean(), stats.t.ppf(0.975, (len(estimates) - 1) * (total / between) ** 2) * np.sqrt(
        total
    )


def imputation(replicates: int) -> Rows:
    yield ["fit", "the mean is covered", "the slope is covered", "the mean of the selected rows alone is"]
    for call in ("estimate", "sample"):
        covered = []
        for r in range(replicates):
            data = _table(np.random.default_rng([10, r]), _normal(0.6), 1000)
            data["y"] = data.y.where(data.d > 0)
            tables = getattr(_MODELS["Heckman"](data), call)().impute(20, seed=r)
            fits = [stats.linregress(table.x, table.y) for table in tables]
            mean = _pooled(*np.array([(table.y.mean(), table.y.sem() ** 2) for table in tables]).T)
            slope = _pooled(*np.array([(fit.slope, fit.stderr**2) for fit in fits]).T)
            covered.append(
                [
                    abs(mean[0] - 2) < mean[1],
                    abs(slope[0] - 1) < slope[1],
                    abs(data.y.mean() - 2) < 1.96 * data.y.sem(),
                ]
            )
        yield [f"`{call}()`", *(f"{share:.1%}" for share in np.mean(covered, axis=0))]


def _population() -> pd.DataFrame:
    """20 strata of 200 clusters of 40 people. Clusters share part of both errors, and of x."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(4000), 40)

    def clustered(share: float) -> np.ndarray:
        return share**0.5 * rng.standard_normal(4000)[cluster] + (1 - share) ** 0.5 * rng.standard_normal(
            len(cluster)
        )

    x, z, u, rest = map(clustered, (0.3, 0.1, 0.15, 0.15))
    error = 0.5 * u + 0.75**0.5 * rest
    d = 0.3 + 0.5 * x + z + u > 0
    y = np.where(d, 1 + x + error, np.nan)
    chance = np.where(cluster < 2000, 0.3, 0.5) * np.where(error > 0, 1.5, 0.6)
    return pd.DataFrame(
        {"stratum": cluster // 200, "cluster": cluster, "x": x, "z": z, "d": d, "y": y, "chance": chance}
    )


def _sample(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Five clusters of each stratum, and in those each person with a chance that depends on the outcome's error."""
    chosen = np.concatenate([200 * stratum + rng.choice(200, 5, replace=False) for stratum in range(20)])
    rows = people[people.cluster.isin(chosen)]
    return rows[rng.random(len(rows)) < rows.chance].assign(w=lambda d: 40 / d.chance)


def surveys(replicates: int) -> Rows:
    people = _population()
    truth = _MODELS["Heckman"](people).estimate().summary().estimate
    yield ["fit", *map(":".join, truth.index)]
    design: dict[str, Any] = {"weights": "w", "strata": "stratum", "cluster": "cluster"}
    models = [_MODELS["Heckman"](_sample(people, np.random.default_rng([20, r]))) for r in range(replicates)]
    for label, call, options in (
        ("", "estimate", design),
        ("", "sample", design),
        (", with no design", "estimate", {}),
    ):
        tables = (partial(getattr(model, call), **options)().summary() for model in models)
        shares = np.mean([(table.lower < truth) & (truth < table.upper) for table in tables], axis=0)
        yield [f"`{call}()`{label}", *(f"{share:.1%}" for share in shares)]


def main() -> None:
    studies = {
        "cautions": (cautions, "checks.md"),
        "imputation": (imputation, "checks.md"),
        "surveys": (surveys, "surveys.md"),
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.studies or studies:
        study, page = studies[name]
        rewrite(page, name, printed(study(options.replicates)))


if __name__ == "__main__":
    main()
