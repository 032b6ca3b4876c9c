"""One measurement on many rows, printed as JSON. It uses only names that the last release has too."""

import json
import sys
from typing import Any

import numpy as np
import pandas as pd
from timing import peak_gb, timed

import heckzoo as hz


def wide_table(rows: int) -> pd.DataFrame:
    """Twenty covariates in each equation, nineteen of them shared, and a correlation of 0.5."""
    rng = np.random.default_rng(0)
    x, (u, e) = rng.standard_normal((rows, 21)), rng.standard_normal((2, rows))
    slopes = np.linspace(-0.3, 0.5, 20)
    y = np.where(0.4 + x[:, 1:] @ slopes + u > 0, 1 + x[:, :20] @ slopes + 0.5 * u + 0.75**0.5 * e, np.nan)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def measure(task: str, rows: int) -> dict[str, Any]:
    """With no rows, on MEPS."""
    right = "age + female + educ + blhisp + totchr + ins"
    formulas = ("~ . - x0", "y ~ . - x20") if rows else (f"dambexp ~ {right} + income", f"lambexp ~ {right}")
    data = wide_table(rows) if rows else hz.datasets.meps()
    model_class = hz.Heckman  # so that its import is not timed
    method = "estimate" if task == "estimate" else "sample"
    seconds, fit = timed(lambda: getattr(model_class(*formulas, data), method)())
    if task != method:
        seconds = timed(getattr(fit, task))[0]
    return {
        "seconds": seconds,
        "converged": fit.converged,
        "gb": peak_gb(),
        "package": hz.__file__,
    }


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
