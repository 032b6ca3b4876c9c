"""The Heckman likelihood with rho held fixed."""

from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._results.entry import Entry
from heckzoo._results.optimum import Z95
from heckzoo._zoo.estimating.heckman import checked_likelihood, log_likelihood, natural
from heckzoo.numerics.newton import Expansion
from heckzoo.samplers.heckman.profile import ridge_at


def _given_rho(entry: Entry, at: Expansion) -> pd.DataFrame:
    values, jacobian = natural(entry, at.point)
    estimate = values[:-1]
    jacobian = jacobian[:-1, :-1]
    error = np.sqrt(np.diag(jacobian @ np.linalg.solve(-at.hessian[:-1, :-1], jacobian.T)))
    columns = {
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - Z95 * error,
        "upper": estimate + Z95 * error,
    }
    return pd.DataFrame(columns, entry.layout.index[:-1])


@threadpool_limits.wrap(limits=1)
def profile(entry: Entry, rho: Any, weights: np.ndarray | None) -> pd.DataFrame:
    grid = np.unique(np.tanh(np.linspace(-3, 3, 61)) if rho is None else np.asarray(rho, float))
    if not (len(grid) and (np.abs(grid) < 1).all()):
        raise ValueError("rho must hold numbers strictly between -1 and 1")
    likelihood = checked_likelihood(entry, weights)
    tables = {}
    for side in (grid[grid >= 0], grid[grid < 0][::-1]):
        point = likelihood.start()
        for value in side:
            at = ridge_at(likelihood, np.append(point[:-1], np.arctanh(value)), 1e-9).at
            point = at.point
            loglik = log_likelihood(entry, likelihood.weights1.sum(), at.value)
            tables[value] = _given_rho(entry, at).assign(loglik=loglik)
    return pd.concat({value: tables[value] for value in grid}, names=["rho"])
