"""Ranking posteriors fitted to the same rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from heckzoo._errors import DataError, choose
from heckzoo._results.posterior import Posterior


def _observations(fit: Posterior) -> list[bytes]:
    return sorted(
        np.where(design.used, design.response + 0.0, np.inf).tobytes() for design in fit.model._designs
    )


def compare(fits: Mapping[str, Posterior], by: str = "loo") -> pd.DataFrame:
    """Named posteriors, best first, ``by`` "loo" or "marginal-likelihood".

    ``elpd_diff`` and ``log_bayes_factor`` are against the best, so never positive. ``probability``
    assumes that the models were equally likely beforehand.
    """
    choose("by", by, ("loo", "marginal-likelihood"))
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(fit, Posterior) for fit in fits.values())
    ):
        raise ValueError(
            "compare takes a dict of two or more named results of sample(); hz.table shows any fits together"
        )
    (first, reference), *others = fits.items()
    for name, fit in others:
        if _observations(fit) != _observations(reference):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different rows or responses ({reference.n_obs} and {fit.n_obs} rows), "
                "so they cannot be compared"
            )
    if by == "loo":
        results = {name: fit.loo() for name, fit in fits.items()}
        best = max(results.values(), key=lambda result: result.elpd)
        rows = {
            name: (
                r.elpd,
                r.se,
                r.p,
                r.elpd - best.elpd,
                np.std(r.pointwise - best.pointwise) * reference.n_obs**0.5,
            )
            for name, r in results.items()
        }
        table = pd.DataFrame(list(rows.values()), list(rows), ["elpd", "se", "p", "elpd_diff", "se_diff"])
    else:
        table = pd.DataFrame(
            [tuple(fit.log_marginal_likelihood()) for fit in fits.values()],
            list(fits),
            ["log_marginal_likelihood", "std_error"],
        )
        table["log_bayes_factor"] = table.iloc[:, 0] - table.iloc[:, 0].max()
        table["probability"] = softmax(table["log_bayes_factor"])
    return table.sort_values(table.columns[0], ascending=False).rename_axis("model")
