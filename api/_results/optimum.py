"""What an estimator found: a point and its covariance."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from heckzoo._results.findings import Findings
from heckzoo._results.layout import Layout
from heckzoo._results.scenarios import Scenarios

Z95 = float(ndtri(0.975))


def chi_square_tests(statistics: dict[str, float], df: int = 1) -> pd.DataFrame:
    table = pd.DataFrame({"statistic": pd.Series(statistics, dtype=float).clip(lower=0), "df": df})
    return table.assign(p_value=chdtrc(df, table["statistic"])).rename_axis("test")


@dataclass
class Optimum(Findings):
    """``point`` and ``covariance`` are in the data's units, and in the order of ``layout``."""

    method: str
    layout: Layout
    point: np.ndarray
    covariance: np.ndarray
    cov: str  # the kind of standard error, in words
    loglik: float | None = None
    maxima: pd.DataFrame | None = None
    rho_test: pd.DataFrame | None = None
    included: list[tuple[str, str]] | None = None
    path: np.ndarray | None = None
    mc_error: np.ndarray | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # as given to ``estimate``

    def _table(self, points: np.ndarray) -> Scenarios:
        return Scenarios(pd.DataFrame(points, columns=self.layout.index))

    def _steps(self) -> np.ndarray:
        return 1e-4 * np.sqrt(np.nan_to_num(np.diag(self.covariance)).clip(0))

    def scenarios(self, most: int) -> Scenarios:
        """The estimates, then each moved up and then down by a small part of its standard error."""
        steps = np.diag(self._steps())
        return self._table(np.vstack([self.point, self.point + steps, self.point - steps]))

    def describe(self, values: np.ndarray, has_mean: bool, is_probability: bool) -> dict[str, np.ndarray]:
        """By the delta method. A probability's interval is symmetric on the probit scale."""
        steps = self._steps()
        moved = steps > 0
        estimate = values[0]
        up, down = np.split(values[1:], 2)
        slopes = (up - down)[moved] / (2 * steps[moved, None])
        variance = (slopes * (self.covariance[np.ix_(moved, moved)] @ slopes)).sum(0)
        error = np.sqrt(variance.clip(0)) if moved.any() else np.full_like(estimate, np.nan)
        reach = np.outer([-Z95, Z95], error)
        lower, upper = estimate + reach
        if is_probability:
            index = ndtri(estimate.clip(1e-300, 1 - 1e-16))
            lower, upper = ndtr(index + reach * np.sqrt(2 * np.pi) * np.exp(index**2 / 2))
        return {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}

    def some(self, count: int, seed: int) -> Scenarios:
        return self._table(self.point[None])

    def row_weights(self, table: pd.DataFrame) -> np.ndarray:
        if (name := self.options.get("weights")) is None:
            return super().row_weights(table)
        return pd.to_numeric(table[name]).to_numpy(float)
