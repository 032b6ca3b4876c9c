"""What an estimator found: a point and its covariance."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from heckzoo._design.tables import read_weights
from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._results.layout import Layout
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.ranges import Ranges
from heckzoo._results.results import UNBOUNDED, Results, whitener

Z95 = float(ndtri(0.975))
Evaluate = Callable[[pd.DataFrame], pd.DataFrame]


def chi_square_tests(statistics: dict[str, float], df: int = 1) -> pd.DataFrame:
    table = pd.DataFrame({"statistic": pd.Series(statistics, dtype=float).clip(lower=0), "df": df})
    return table.assign(p_value=chdtrc(df, table["statistic"])).rename_axis("test")


def z_tests(z: np.ndarray) -> dict[str, np.ndarray]:
    return {"z": z, "p_value": 2 * ndtr(-np.abs(z))}


def inference(value: np.ndarray, error: np.ndarray, supports: np.ndarray) -> dict[str, np.ndarray]:
    """A summary's columns. Each test is on the scale of its interval, and what cannot be zero has none."""
    ranges = Ranges(supports)
    with np.errstate(all="ignore"):
        center = ranges.to_scale(value)
        spread = error * ranges.slope(value)
        lower, upper = ranges.from_scale(center + np.outer([-Z95, Z95], spread))
        z = np.where(ranges.holds_zero, center / spread, np.nan)
    return {"estimate": value, "std_error": error, "lower": lower, "upper": upper} | z_tests(z)


def at_limit(columns: dict[str, np.ndarray], limit: np.ndarray | None) -> dict[str, np.ndarray]:
    """A summary's columns, in which a coefficient that runs off is infinite, and one that is left free is NaN."""
    if limit is None:
        return columns
    columns = {name: np.where(limit.any(0), np.nan, values) for name, values in columns.items()}
    return columns | {"estimate": np.where(limit[0], np.copysign(np.inf, limit[0]), columns["estimate"])}


@dataclass
class Optimum(Results):
    """``point`` and ``covariance`` are in the data's units, and in the order of ``layout``.

    Under perfect prediction ``point`` is finite, but so far out that those rows are fitted exactly. The first row of
    ``limit`` is then the step that took it there, and the second is one along which the likelihood is flat.
    """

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
    limit: np.ndarray | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # as given to ``estimate``

    def check_finite(self) -> None:
        lost = [":".join(row) for row in self.layout.index[~np.isfinite(self.point)]]
        if lost or not np.isfinite(self.loglik or 0.0):
            cause = "".join(f": {problem}" for problem in self.problems[:1])
            raise DataError(f"the search found no finite {listed(lost) or 'likelihood'}{cause}; use sample()")

    @property
    def _most_constraints(self) -> float:
        """The clusters' scores add up to zero, so a clustered covariance spans one less than their number."""
        clusters = re.search(r"(\d+) clusters", self.cov)
        return int(clusters[1]) - 1 if clusters else np.inf

    def _as_draws(self, points: np.ndarray) -> ParameterDraws:
        return ParameterDraws(pd.DataFrame(points, columns=self.layout.index))

    def _steps(self) -> np.ndarray:
        return 1e-4 * np.sqrt(np.nan_to_num(np.diag(self.covariance)).clip(0))

    def parameters(self, most: int) -> ParameterDraws:
        """The estimates, each moved up and then down by a little of its standard error, and last beyond any limit."""
        steps = np.diag(self._steps())
        beyond = self.point + (0 if self.limit is None else self.limit.sum(0))
        return self._as_draws(np.vstack([self.point, self.point + steps, self.point - steps, beyond]))

    def _is_unbounded(self, values: np.ndarray, error: np.ndarray, least: float = 1e-9) -> np.ndarray:
        """The quantities that still move beyond the limit, and so have no estimate."""
        if self.limit is None:
            return np.zeros(values.shape[1], bool)
        return np.isfinite(values[0]) & ~(
            np.abs(values[-1] - values[0]) <= 0.01 * np.nan_to_num(error) + least
        )

    def is_unbounded(self, values: np.ndarray, is_probability: bool = False) -> np.ndarray:
        if self.limit is None:
            return super().is_unbounded(values)
        return np.isnan(self.describe(values, True, is_probability)["estimate"]) & np.isfinite(values[0])

    def _slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quantities' derivatives in the parameters that have a standard error, and the latter's covariance."""
        steps = self._steps()
        moved = steps > 0
        up, down = np.split(values[1:-1], 2)
        return (up - down)[moved] / (2 * steps[moved, None]), self.covariance[np.ix_(moved, moved)]

    def describe(self, values: np.ndarray, has_mean: Any, is_probability: bool) -> dict[str, np.ndarray]:
        """By the delta method. A probability's interval is symmetric on the probit scale."""
        slopes, covariance = self._slopes(values)
        variance = (slopes * (covariance @ slopes)).sum(0)
        error = np.sqrt(variance.clip(0)) if len(slopes) else np.full_like(values[0], np.nan)
        is_lost = self._is_unbounded(values, error, 1e-4 if is_probability else 1e-9)
        estimate, error = np.where(is_lost, np.nan, [values[0], error])
        reach = np.outer([-Z95, Z95], error)
        lower, upper = estimate + reach
        if is_probability:
            index = ndtri(estimate.clip(1e-300, 1 - 1e-16))
            lower, upper = ndtr(index + reach * np.sqrt(2 * np.pi) * np.exp(index**2 / 2))
        return {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}

    def some(self, count: int, seed: int) -> ParameterDraws:
        return self._as_draws(self.point[None])

    def table(self) -> pd.DataFrame:
        variance = np.diag(self.covariance)
        error = np.sqrt(np.where(variance > 0, variance, np.nan))
        return pd.DataFrame(
            at_limit(inference(self.point, error, self.layout.supports), self.limit), self.layout.index
        )

    def p_values(self) -> pd.Series:
        return self.table()["p_value"]

    def tests(self, values: np.ndarray) -> dict[str, np.ndarray]:
        columns = self.describe(values, True, False)
        with np.errstate(all="ignore"):
            return z_tests(columns["estimate"] / columns["std_error"])

    def _moments(self, evaluate: Evaluate) -> tuple[pd.Series, np.ndarray]:
        """The value and the covariance, which is NaN for what depends on a parameter that has none."""
        table = evaluate(self.parameters(0).values)
        slopes, covariance = self._slopes(table.to_numpy())
        covariance = slopes.T @ covariance @ slopes
        unknown = np.isnan(np.diag(self.covariance))
        if unknown.any():
            moved = evaluate(self._as_draws(self.point + 1e-6 * np.eye(len(unknown))[unknown]).values)
            depends = (moved != table.iloc[0]).any().to_numpy()
            covariance[depends] = covariance[:, depends] = np.nan
        is_lost = self._is_unbounded(table.to_numpy(), np.sqrt(np.diag(covariance).clip(0)))
        if is_lost.any():
            raise ValueError(f"{listed(table.columns[is_lost])} {UNBOUNDED}")
        return table.iloc[0], covariance

    def derive(self, evaluate: Evaluate) -> pd.DataFrame:
        value, covariance = self._moments(evaluate)
        error = np.sqrt(np.diag(covariance).clip(0))
        return pd.DataFrame(inference(value.to_numpy(), error, np.full(len(value), "real")), value.index)

    def test(self, evaluate: Evaluate) -> pd.DataFrame:
        value, covariance = self._moments(evaluate)
        slopes, of_parameters = self._slopes(evaluate(self.parameters(0).values).to_numpy())
        slopes = slopes * np.sqrt(np.diag(of_parameters))[:, None]
        lengths = np.linalg.norm(slopes, axis=0)
        distinct = (
            np.linalg.matrix_rank(slopes / np.where(lengths > 0, lengths, 1), tol=1e-6) if len(slopes) else 0
        )
        if distinct > self._most_constraints:
            raise ValueError(
                f"{self._most_constraints + 1} clusters can test at most {self._most_constraints} constraints at a "
                f"time, and these are {distinct}; use more clusters, or cov='robust'"
            )
        white = whitener(value.to_numpy(), covariance, distinct)
        return chi_square_tests({"Wald": np.square(white @ value.to_numpy()).sum()}, len(white))

    def wald(self, value: np.ndarray, covariance: np.ndarray) -> float:
        """The statistic for ``value`` being zero, or NaN if the covariance cannot test all of it."""
        with suppress(ValueError), np.errstate(invalid="ignore"):
            if len(value) <= self._most_constraints:
                return float(np.square(whitener(value, covariance, len(value)) @ value).sum())
        return np.nan

    def independence_tests(self, loglik: float | None = None) -> pd.DataFrame | None:
        """That the errors are independent. ``loglik`` is the maximum under that null, if the ratio is chi-square."""
        rows = self.layout.zero_if_independent
        if not rows.any():
            return None
        ranges = Ranges(self.layout.supports[rows])
        scaled = ranges.to_scale(self.point[rows])
        slope = ranges.slope(self.point[rows])
        covariance = self.covariance[np.ix_(rows, rows)] * np.outer(slope, slope)
        statistics = {"Wald": self.wald(scaled, covariance)}
        if loglik is not None and self.loglik is not None:
            statistics["Likelihood ratio"] = 2 * (self.loglik - loglik)
        return chi_square_tests(statistics, len(scaled))

    @property
    def inference_options(self) -> dict[str, Any]:
        return {name: self.options[name] for name in ("cov", "cluster", "weights") if name in self.options}

    def row_weights(self, table: pd.DataFrame) -> np.ndarray:
        if (name := self.options.get("weights")) is None:
            return super().row_weights(table)
        if name not in table.columns:
            warn(f"these rows lack the fit's weights, {name!r}, so each counts once", DataWarning)
            return super().row_weights(table)
        return read_weights(table, name)
