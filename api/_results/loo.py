"""Leave-one-out cross-validation, a chunk of rows at a time."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from heckzoo._errors import FitWarning, warn
from heckzoo._results import arviz_versions
from heckzoo._results.entry import Entry
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import take_rows

_CELLS = 10_000_000  # log-likelihood values in memory at once


@dataclass(frozen=True)
class Loo:
    """The expected log predictive density ``elpd``, its ``se``, and ``p``, the effective number of parameters.

    ``pointwise`` and ``pareto_k`` have a value for each row.
    """

    elpd: float
    se: float
    p: float
    pointwise: np.ndarray = field(repr=False)
    pareto_k: np.ndarray = field(repr=False)


def pointwise_log_likelihood(
    entry: Entry, draws: dict[str, Any], rows: np.ndarray | None = None
) -> np.ndarray:
    """Of shape (draws, rows)."""
    with jax.enable_x64(True):
        kwargs = entry.kwargs if rows is None else take_rows(entry.kwargs, rows)
        return map_draws(Pointwise(entry.function), draws, kwargs)


def leave_one_out(entry: Entry, draws: dict[str, Any], relative_ess: float) -> Loo:
    n = entry.n_obs
    chunks = math.ceil(n * len(next(iter(draws.values()))) / _CELLS)
    size = math.ceil(n / chunks)  # the same for each chunk, so that it compiles once
    parts = []
    for start in range(0, n, size):
        values = pointwise_log_likelihood(entry, draws, np.arange(start, start + size) % n)
        parts.append(arviz_versions.loo(values[None, :, : n - start], min(relative_ess, 1.0)))
    pointwise, pareto_k, p, limit = zip(*parts, strict=True)
    elpd = np.concatenate(pointwise)
    k = np.concatenate(pareto_k)
    if doubtful := int((k > limit[0]).sum()):
        warn(
            f"LOO is unreliable for {doubtful} of {n} rows, whose Pareto k exceeds {limit[0]:.2f}", FitWarning
        )
    return Loo(float(elpd.sum()), float(elpd.std() * np.sqrt(n)), float(sum(p)), elpd, k)
