"""Maximum likelihood with the errors' dependence held fixed, for a model that has one such parameter."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from heckzoo._errors import FitWarning, NotOffered, warn
from heckzoo._results.optimum import Z95, Optimum, at_limit
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.report import Likelihood, with_jacobian
from heckzoo.numerics.newton import Expansion, maximize, solve_curvature

_REACH = 10.0  # of the coordinate that is held


class _Held(NamedTuple):
    likelihood: Likelihood
    row: int  # of the summary

    @property
    def free(self) -> np.ndarray:
        return np.arange(len(self.likelihood.start)) != self.likelihood.dependent[0]

    def scores(self, point: np.ndarray) -> np.ndarray:
        return self.likelihood.scores(point)[:, self.free]

    def values(self, coordinates: Any) -> np.ndarray:
        points = np.where(self.free, self.likelihood.start, np.reshape(coordinates, (-1, 1)))
        return self.likelihood.report(points)[:, self.row]

    def coordinates(self, grid: np.ndarray, name: str) -> np.ndarray:
        low, high = sorted(self.values([-_REACH, _REACH]))
        if not (len(grid) and (np.abs(grid) < 1).all() and grid[0] > low - 1e-6 and grid[-1] < high + 1e-6):
            raise ValueError(f"{name} must hold numbers strictly between {round(low)} and {round(high)}")
        return np.array(
            [brentq(lambda z, v=v: self.values(z)[0] - v, -_REACH, _REACH) for v in grid.clip(low, high)]
        )

    def climbs(self, coordinates: np.ndarray) -> dict[int, tuple[Expansion, bool]]:
        """Outwards from the middle, each from the last along the profile's tangent."""
        free, objective = self.free, self.likelihood.objective
        found = {}
        order = np.argsort(np.abs(coordinates))
        for side in (order[coordinates[order] >= 0], order[coordinates[order] < 0]):
            at = maximize(objective, np.where(free, self.likelihood.start, 0.0), free, 1e-3)[0]
            for k in side:
                start = np.where(free, at.point, coordinates[k])
                pull = at.hessian[free] @ (start - at.point).clip(-0.3, 0.3)
                start[free] += np.nan_to_num(solve_curvature(at.hessian[np.ix_(free, free)], pull))
                at, _ = found[k] = maximize(objective, start, free, 1e-9)
        return found


@threadpool_limits.wrap(limits=1)
def optima(entry: Any, values: Any, options: dict[str, Any]) -> dict[float, Optimum]:
    """Of a ``Climbed`` entry, at each value of its correlation or of Kendall's tau. ``options`` are those of "ml"."""
    refusal = "a profile is offered for a model whose likelihood has one parameter of dependence, the same in all rows"
    if len(entry.layout.correlations) != 1 or "ml" not in entry.estimators():
        raise NotOffered(refusal)
    name = entry.layout.correlations[0][1]
    inference = Inference.read(entry, **options)
    separation = entry.separation(inference)
    entry.check_likelihood(inference.relative_weights)
    with jax.enable_x64(True):
        likelihood = entry.likelihood(inference, separation)
        if len(likelihood.dependent) != 1:
            raise NotOffered(refusal)
        held = _Held(likelihood, int(entry.layout.is_correlation.argmax()))
        usual = np.linspace(-3, 3, 61) if entry.has_quick_profile else np.linspace(-2.4, 2.4, 25)
        grid = np.unique(held.values(usual) if values is None else np.asarray(values, float))
        climbs = held.climbs(held.coordinates(grid, name))
        found = {}
        for k, value in enumerate(grid.tolist()):
            at, free = climbs[k][0], held.free
            point, jacobian = with_jacobian(likelihood.report, at.point)
            covariance = inference.covariance(at.hessian[np.ix_(free, free)], partial(held.scores, at.point))
            covariance = jacobian[:, free] @ covariance @ jacobian[:, free].T
            optimum = Optimum(
                "ml", entry.layout, point, covariance, inference.label, inference.scale * at.value
            )
            optimum.options, optimum.df = options, inference.df
            found[value] = separation.at_limit(optimum)
    if failed := [f"{grid[k]:.3g}" for k in sorted(climbs) if not climbs[k][1]]:
        warn(f"the search did not end at a maximum where {name} is {', '.join(failed)}", FitWarning)
    return found


def _estimates(optimum: Optimum) -> pd.DataFrame:
    error = np.sqrt(np.diag(optimum.covariance).clip(0))
    columns = {
        "estimate": optimum.point,
        "std_error": error,
        "lower": optimum.point - Z95 * error,
        "upper": optimum.point + Z95 * error,
    }
    return pd.DataFrame(at_limit(columns, optimum.limit), optimum.layout.index)[~optimum.layout.is_dependence]


def profile(
    entry: Any, values: Any, options: dict[str, Any], of: Callable[[Optimum], pd.DataFrame] | None = None
) -> pd.DataFrame:
    """``of`` makes each value's table, by default of the estimates."""
    tables = {
        value: (of or _estimates)(optimum).assign(loglik=optimum.loglik)
        for value, optimum in optima(entry, values, options).items()
    }
    return pd.concat(tables, names=[entry.layout.correlations[0][1]])
