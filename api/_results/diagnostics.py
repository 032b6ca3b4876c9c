"""ArviZ's diagnostics of draws of shape (chains, draws, quantities).

They come from its interface for arrays, which spares a fit the import of ArviZ's plots.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from heckzoo.numerics.threads import awaited, in_background, on_every_core


@cache
def importing() -> Future[Any]:
    """The import takes a second, which a first fit spends waiting for the compiler anyway."""
    return in_background(import_module, "arviz_stats.base")


def array_stats() -> Any:
    return awaited(importing()).array_stats


def _of_each(statistic: Callable[[np.ndarray], Any], draws: np.ndarray) -> np.ndarray:
    # SciPy sets and restores the warning filters, and threads that do so at once can leave every warning ignored.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        return np.array(on_every_core(statistic, list(np.moveaxis(draws, 2, 0))), float)


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    return _of_each(partial(array_stats().ess, method="bulk"), draws)


def tail_ess(draws: np.ndarray) -> np.ndarray:
    """The lower ESS of the 5% and 95% quantiles."""
    return _of_each(partial(array_stats().ess, method="tail", prob=(0.05, 0.95)), draws)


def rhat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised and split. One chain is compared in halves."""
    if len(draws) == 1:
        draws = draws[0, draws.shape[1] % 2 :].reshape(2, -1, draws.shape[2])
    return _of_each(array_stats().rhat, draws)


def error_of_sd(draws: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of each SD as a share of it, which is half of the variance's."""

    mcse = array_stats().mcse

    def error(values: np.ndarray) -> Any:
        return mcse((values - values.mean()) ** 2, method="mean") / (2 * values.var())

    return _of_each(error, draws)
