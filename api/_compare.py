"""Ranking fits to the same rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from heckzoo._errors import DataError, choose, listed
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit
from heckzoo._results.loo import total_error, unit_weights
from heckzoo._results.nested import check_same_measure, parameter_count, same_observations
from heckzoo._results.posterior import Posterior

_KINDS = {"loo": Posterior, "marginal-likelihood": Posterior, "aic": Estimate, "bic": Estimate}


def compare(fits: Mapping[str, Fit], by: str = "loo") -> pd.DataFrame:
    """Rank fits to the same rows, best first.

    Parameters
    ----------
    fits : dict
        Two or more fits, by name.
    by : str
        "loo" or "marginal-likelihood" for posteriors, and "aic" or "bic" for estimates.

    Returns
    -------
    DataFrame
        ``elpd_diff``, ``log_bayes_factor`` and ``difference`` are against the best. ``probability`` assumes
        that the models were equally likely beforehand. A row that has not ``converged`` is doubtful.

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
    >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
    >>> fits = {"Heckman": model.estimate(), "two-part": hz.TwoPart(rule, "lwage ~ educ + exper", data).estimate()}
    >>> hz.compare(fits, by="aic").index[0]
    'two-part'
    """
    choose("by", by, _KINDS)
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(f, _KINDS[by]) for f in fits.values())
    ):
        raise ValueError(
            "compare takes a dict of two or more named results of sample(), or with by='aic' or 'bic' of "
            "estimate(); hz.table shows any fits together"
        )
    (first, reference), *others = fits.items()
    for name, fit in others:
        weights = [each.results.row_weights(each.entry.table) for each in (fit, reference)]
        if not same_observations(fit.entry, reference.entry):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different rows or responses ({reference.n_obs} and {fit.n_obs} rows), "
                "so they cannot be compared"
            )
        if not np.array_equal(weights[0], weights[1]):
            raise DataError(f"{first!r} and {name!r} have different weights, so they cannot be compared")
        check_same_measure(reference.entry, fit.entry, f"{first!r} and {name!r}")
    named: Any = fits
    if _KINDS[by] is Estimate:
        table = _by_criterion(named, by)
    else:
        table = _by_loo(named) if by == "loo" else _by_marginal_likelihood(named)
    table["converged"] = [fit.converged for fit in fits.values()]
    return table.sort_values(table.columns[0], ascending=_KINDS[by] is Estimate).rename_axis("model")


def _by_criterion(fits: Mapping[str, Estimate], by: str) -> pd.DataFrame:
    if lacking := [name for name, fit in fits.items() if fit.loglik is None]:
        raise ValueError(f"{listed(lacking)} has no likelihood, so no {by.upper()}; use estimate('ml')")
    rows = [(getattr(fit, by), fit.loglik, parameter_count(fit.entry, fit.results)) for fit in fits.values()]
    table = pd.DataFrame(rows, list(fits), [by, "loglik", "parameters"])
    return table.assign(difference=table[by] - table[by].min())


def _by_loo(fits: Mapping[str, Posterior]) -> pd.DataFrame:
    units = {b"" if fit.entry.groups is None else fit.entry.groups.codes.tobytes() for fit in fits.values()}
    if len(units) > 1:
        raise DataError(
            "LOO leaves out whole groups of a panel, and rows of other models, so these cannot be compared; use "
            "by='marginal-likelihood', or compare estimates by AIC"
        )
    results = [fit.loo() for fit in fits.values()]
    best = max(results, key=lambda result: result.elpd)
    first = next(iter(fits.values()))
    counts = unit_weights(first.entry, first.results)
    rows = []
    for result in results:
        gaps = result.pointwise - best.pointwise
        rows.append((result.elpd, result.se, result.p, result.elpd - best.elpd, total_error(gaps, counts)))
    return pd.DataFrame(rows, list(fits), ["elpd", "se", "p", "elpd_diff", "se_diff"])


def _by_marginal_likelihood(fits: Mapping[str, Posterior]) -> pd.DataFrame:
    rows = [tuple(fit.log_marginal_likelihood()) for fit in fits.values()]
    table = pd.DataFrame(rows, list(fits), ["log_marginal_likelihood", "std_error"])
    table["log_bayes_factor"] = table["log_marginal_likelihood"] - table["log_marginal_likelihood"].max()
    table["probability"] = softmax(table["log_bayes_factor"])
    return table
