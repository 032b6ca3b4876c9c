"""Leave-one-out cross-validation, a chunk of rows at a time."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp

from heckzoo._design.groups import group_totals
from heckzoo._errors import FitWarning, warn
from heckzoo._progress import in_chunks
from heckzoo._results import arviz_versions
from heckzoo._results.entry import Entry
from heckzoo._results.results import Results
from heckzoo.models.coefficients import SITE
from heckzoo.models.predictors import by_predictors
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.general.blocks import pointwise
from heckzoo.samplers.kernel import take_rows

_CELLS = 4_000_000  # log-likelihood values that one thread works on at once
_FLAT = 0.01  # the SD of a row's log-likelihood below which its importance weights are all but equal


@dataclass(frozen=True)
class Loo:
    """The expected log predictive density ``elpd``, its ``se``, and ``p``, the effective number of parameters.

    ``pointwise`` and ``pareto_k`` have a value for each row, or in a panel for each group.
    """

    elpd: float
    se: float
    p: float
    pointwise: np.ndarray = field(repr=False)
    pareto_k: np.ndarray = field(repr=False)


def pointwise_log_likelihood(
    entry: Entry, draws: dict[str, Any], rows: np.ndarray | None = None, **changes: Any
) -> np.ndarray:
    """Of shape (draws, rows). ``changes`` replace some of the model's arguments."""
    kwargs = (entry.kwargs if rows is None else take_rows(entry.kwargs, rows)) | changes
    with jax.enable_x64(True):
        if (description := by_predictors(entry.function, kwargs)) is not None and SITE in draws:
            return pointwise(description, draws, kwargs)
        return map_draws(Pointwise(entry.function), draws, kwargs)


def by_unit(entry: Entry, draws: dict[str, Any], units: np.ndarray | None = None) -> np.ndarray:
    """(draws, units) of the log-likelihood, where a unit is a row, or in a panel a group."""
    if entry.groups is None:
        return pointwise_log_likelihood(entry, draws, units)
    codes = entry.groups.codes
    rows = np.arange(len(codes)) if units is None else np.flatnonzero(np.isin(codes, units))
    totals = group_totals(pointwise_log_likelihood(entry, draws, rows), codes[rows])
    return totals if units is None else totals[:, np.searchsorted(np.unique(units), units)]


def unit_weights(entry: Entry, results: Results) -> np.ndarray:
    weights = results.row_weights(entry.table)
    return weights if entry.groups is None else weights[entry.groups.first_rows]


def total_error(values: np.ndarray, counts: np.ndarray) -> float:
    """The standard error of the sum of rows that occur so many times."""
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))


def _of_rows(values: np.ndarray, relative_ess: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Each row's elpd, Pareto k and share of the effective number of parameters; and the highest reliable k.

    No Pareto tail can be fitted to weights that hardly vary, and they need none: such a row gets k = 0.
    """
    log_count = np.log(len(values))
    tail = min(int(min(len(values) / 5, 3 * np.sqrt(len(values)))), len(values) - 1)
    is_flat = (values.std(0) < _FLAT) | (np.partition(values, tail, axis=0)[tail] - values.min(0) < 1e-12)
    flat = values[:, is_flat]
    elpd = np.zeros(values.shape[1])
    k = np.zeros(values.shape[1])
    elpd[is_flat] = log_count - logsumexp(-flat, axis=0)
    limit = np.inf
    if not is_flat.all():
        elpd[~is_flat], k[~is_flat], limit = arviz_versions.loo(values[None][..., ~is_flat], relative_ess)
    return elpd, k, logsumexp(values, axis=0) - log_count - elpd, limit


def leave_one_out(
    entry: Entry, draws: dict[str, Any], relative_ess: float, counts: np.ndarray, progress: bool | None
) -> Loo:
    n = len(counts)
    chunks = math.ceil(entry.n_obs * len(next(iter(draws.values()))) / _CELLS)
    size = math.ceil(n / chunks)  # the same for each chunk, so that it compiles once

    def of_chunk(part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        values = by_unit(entry, draws, np.arange(part.start, part.stop) % n)
        return _of_rows(values[:, : n - part.start], min(relative_ess, 1.0))

    with arviz_versions.silenced():
        parts = in_chunks(of_chunk, n, size, "leaving one out", progress)
    elpds, pareto_k, p, limit = zip(*parts, strict=True)
    elpd = np.concatenate(elpds)
    k = np.concatenate(pareto_k)
    if doubtful := int((k > min(limit)).sum()):
        warn(
            f"LOO is unreliable for {doubtful} of {n} {'rows' if entry.groups is None else 'groups'}, whose Pareto k exceeds {min(limit):.2f}",
            FitWarning,
        )
    return Loo(float(counts @ elpd), total_error(elpd, counts), float(counts @ np.concatenate(p)), elpd, k)
