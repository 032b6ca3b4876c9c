"""How time grows with rows and with equations. Warm times follow a first call that compiles.

python benchmarks/scaling.py [heckman] [smooth] [dirichlet] [multivariate]
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from cases import meps, wide

import heckzoo as hz


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def per_step(model: Any, sampler: str, steps: int) -> float:
    """Milliseconds for one step of one chain, from the difference between a long and a short run."""
    run = partial(model.sample, sampler, draws=8, chains=1)
    run(warmup=0)
    return (seconds(partial(run, warmup=steps)) - seconds(partial(run, warmup=0))) / steps * 1000


def selected(rows: int, outcomes: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    omega = 0.2 + np.kron([[0.8, 0.3], [0.3, 0.8]], np.eye(outcomes))
    errors, x = rng.multivariate_normal(np.zeros(2 * outcomes), omega, rows).T, rng.standard_normal(rows)
    data = {"x": x}
    for j, z in enumerate(rng.standard_normal((outcomes, rows))):
        data |= {
            f"z{j}": z,
            f"y{j}": np.where(0.4 + 0.5 * x + z + errors[outcomes + j] > 0, 1 - x + errors[j], np.nan),
        }
    return pd.DataFrame(data)


def heckman() -> None:
    print(f"Maximum likelihood on MEPS: {min(seconds(meps().estimate) for _ in range(3)):.3f} s")
    print(
        f"Spike and slab, 1,000 rows and 400 candidates: {per_step(wide(), 'gibbs', 3000):.2f} ms a Gibbs sweep"
    )


def smooth() -> None:
    times = [
        per_step(hz.Heckman("~ x + z0", "y0 ~ s(x)", selected(rows, 1)), "auto", 4_000_000 // rows)
        for rows in (2000, 20_000)
    ]
    print(
        f"A continuous smooth, 2,000 and 20,000 rows: {times[0]:.2f} and {times[1]:.2f} ms a sweep ({times[1] / times[0]:.1f}x)"
    )


def dirichlet() -> None:
    models = [
        hz.Heckman("~ x + z0", "y0 ~ x", selected(rows, 1), errors=hz.DirichletProcess())
        for rows in (2000, 20_000)
    ]
    times = [per_step(model, "auto", 4_000_000 // model.n_obs) for model in models]
    print(
        f"A Dirichlet process, 2,000 and 20,000 rows: {times[0]:.2f} and {times[1]:.2f} ms a sweep ({times[1] / times[0]:.1f}x)"
    )


def multivariate() -> None:
    household = "lnx + age + nadults + nkids"
    rule = f"{household} + bluecol + whitecol + walloon + flanders"
    models = {
        "Tobacco": hz.Multivariate(
            [
                (f"drinks ~ {rule}", f"lalcohol ~ {household}"),
                (f"smokes ~ {rule}", f"ltobacco ~ {household}"),
            ],
            hz.datasets.tobacco(),
        )
    }
    for outcomes, rows in ((1, 1000), (2, 1000), (2, 10_000), (4, 1000), (6, 1000)):
        pairs = [(f"~ x + z{j}", f"y{j} ~ x") for j in range(outcomes)]
        models[f"J = {outcomes}, {rows} rows"] = hz.Multivariate(pairs, selected(rows, outcomes))
    print("| data | ml, cold | ml, warm | px-mcem, cold |\n|---|---|---|---|")
    for name, model in models.items():
        times = [seconds(partial(model.estimate, method)) for method in ("ml", "ml", "px-mcem")]
        print(f"| {name} | " + " | ".join(f"{t:.1f} s" for t in times) + " |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (heckman, smooth, dirichlet, multivariate)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
