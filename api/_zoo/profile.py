"""The Heckman likelihood with rho held fixed."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._results.estimate import Z95
from heckzoo._zoo.heckman_estimates import checked_likelihood, log_likelihood, natural
from heckzoo.samplers.heckman.profile import ridge_at

if TYPE_CHECKING:
    from heckzoo._zoo.heckman import SelectionModel


@threadpool_limits.wrap(limits=1)
def profile(model: "SelectionModel", rho: Any, weights: np.ndarray | None = None) -> pd.DataFrame:
    if not model._has_profile:
        raise ValueError(
            "the likelihood's profile in rho is offered for Heckman with normal errors and no smooths"
        )
    grid = np.unique(np.tanh(np.linspace(-3, 3, 61)) if rho is None else np.asarray(rho, float))
    if not (len(grid) and (np.abs(grid) < 1).all()):
        raise ValueError("rho must hold numbers strictly between -1 and 1")
    likelihood, tables = checked_likelihood(model, weights), {}
    for side in (grid[grid >= 0], grid[grid < 0][::-1]):
        point = likelihood.start()
        for value in side:
            at = ridge_at(likelihood, np.append(point[:-1], np.arctanh(value)), 1e-9).at
            point, (estimate, jacobian) = at.point, natural(model, at.point)
            error = np.sqrt(
                np.diag(jacobian[:-1, :-1] @ np.linalg.solve(-at.hessian[:-1, :-1], jacobian[:-1, :-1].T))
            )
            columns = {
                "estimate": estimate[:-1],
                "std_error": error,
                "lower": estimate[:-1] - Z95 * error,
                "upper": estimate[:-1] + Z95 * error,
            }
            tables[value] = pd.DataFrame(columns, model._layout.index[:-1]).assign(
                loglik=log_likelihood(model, likelihood.weights1.sum(), at.value)
            )
    return pd.concat({value: tables[value] for value in grid}, names=["rho"])
