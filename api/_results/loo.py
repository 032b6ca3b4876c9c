"""Leave-one-out cross-validation, a chunk of rows at a time."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from heckzoo._errors import FitWarning, warn
from heckzoo._results import arviz_versions as _arviz
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.driver import map_draws

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model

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
    model: "Model", draws: dict[str, Any], rows: np.ndarray | None = None
) -> np.ndarray:
    """Of shape (draws, rows)."""
    with jax.enable_x64(True):
        kwargs = model.kwargs if rows is None else model._kwargs_for(rows)
        return map_draws(Pointwise(model.function), draws, kwargs)


def leave_one_out(model: "Model", draws: dict[str, Any], relative_ess: float) -> Loo:
    count, n = len(next(iter(draws.values()))), model.n_obs
    chunks = -(-n * count // _CELLS)
    size, parts = -(-n // chunks), []
    for start in range(0, n, size):
        values = pointwise_log_likelihood(model, draws, np.arange(start, start + size) % n)
        parts.append(_arviz.loo(values[None, :, : n - start], min(relative_ess, 1.0)))
    pointwise, pareto_k, p, limit = zip(*parts, strict=True)
    elpd, k = np.concatenate(pointwise), np.concatenate(pareto_k)
    if doubtful := int((k > limit[0]).sum()):
        warn(
            f"LOO is unreliable for {doubtful} of {n} rows, whose Pareto k exceeds {limit[0]:.2f}", FitWarning
        )
    return Loo(float(elpd.sum()), float(elpd.std() * np.sqrt(n)), float(sum(p)), elpd, k)
