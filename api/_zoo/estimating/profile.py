"""The Heckman likelihood with rho held fixed."""

from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._results.optimum import Z95, at_limit
from heckzoo._zoo.estimating.direct import Climbed
from heckzoo._zoo.estimating.heckman import jacobian, log_likelihood, natural, tilt_of
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import Expansion
from heckzoo.samplers.heckman.profile import profile_at


def _given_rho(entry: Climbed, at: Expansion, limit: np.ndarray) -> pd.DataFrame:
    estimate = natural(entry, at.point)[:-1]
    slopes = jacobian(entry, at.point)[:-1, :-1]
    error = np.sqrt(np.diag(slopes @ np.linalg.solve(-at.hessian[:-1, :-1], slopes.T)))
    columns = {
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - Z95 * error,
        "upper": estimate + Z95 * error,
    }
    return pd.DataFrame(at_limit(columns, limit[:, :-1]), entry.layout.index[:-1])


@threadpool_limits.wrap(limits=1)
def profile(entry: Climbed, rho: Any, weights: np.ndarray | None) -> pd.DataFrame:
    grid = np.unique(np.tanh(np.linspace(-3, 3, 61)) if rho is None else np.asarray(rho, float))
    if not (len(grid) and (np.abs(grid) < 1).all()):
        raise ValueError("rho must hold numbers strictly between -1 and 1")
    separation = Separation(entry, weights)
    entry.check_likelihood(weights)
    likelihood = HeckmanLikelihood.of(entry.kwargs, weights)
    objective = tilt_of(separation, likelihood).of(likelihood)
    limit = separation.steps(entry.layout)
    tables = {}
    for side in (grid[grid >= 0], grid[grid < 0][::-1]):
        point = likelihood.start()
        for value in side:
            at = profile_at(objective, np.append(point[:-1], np.arctanh(value)), 1e-9).at
            point = at.point
            loglik = log_likelihood(entry, likelihood, at.value)
            tables[value] = _given_rho(entry, at, limit).assign(loglik=loglik)
    return pd.concat({value: tables[value] for value in grid}, names=["rho"])
