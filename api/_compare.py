"""Ranking posteriors fitted to the same rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from heckzoo._errors import DataError, choose
from heckzoo._results.posterior import Posterior


def _observations(fit: Posterior) -> list[bytes]:
    return sorted(
        np.where(design.used, design.response + 0.0, np.inf).tobytes() for design in fit.entry.designs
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
    table = _by_loo(fits) if by == "loo" else _by_marginal_likelihood(fits)
    return table.sort_values(table.columns[0], ascending=False).rename_axis("model")


def _by_loo(fits: Mapping[str, Posterior]) -> pd.DataFrame:
    results = [fit.loo() for fit in fits.values()]
    best = max(results, key=lambda result: result.elpd)
    rows = []
    for result in results:
        gaps = result.pointwise - best.pointwise
        rows.append(
            (result.elpd, result.se, result.p, result.elpd - best.elpd, gaps.std() * len(gaps) ** 0.5)
        )
    return pd.DataFrame(rows, list(fits), ["elpd", "se", "p", "elpd_diff", "se_diff"])


def _by_marginal_likelihood(fits: Mapping[str, Posterior]) -> pd.DataFrame:
    rows = [tuple(fit.log_marginal_likelihood()) for fit in fits.values()]
    table = pd.DataFrame(rows, list(fits), ["log_marginal_likelihood", "std_error"])
    table["log_bayes_factor"] = table["log_marginal_likelihood"] - table["log_marginal_likelihood"].max()
    table["probability"] = softmax(table["log_bayes_factor"])
    return table
