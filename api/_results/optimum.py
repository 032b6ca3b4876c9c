"""What an estimator found: a point and its covariance."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from heckzoo._errors import DataError, NotOffered, listed
from heckzoo._results.layout import Layout
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.ranges import Ranges
from heckzoo._results.results import UNBOUNDED, Results, whitener
from heckzoo.numerics.quasi_newton import square_root

Z95 = float(ndtri(0.975))
Evaluate = Callable[[pd.DataFrame], pd.DataFrame]


def chi_square_tests(statistics: dict[str, float], df: int = 1) -> pd.DataFrame:
    table = pd.DataFrame({"statistic": pd.Series(statistics, dtype=float).clip(lower=0), "df": df})
    return table.assign(p_value=chdtrc(df, table["statistic"])).rename_axis("test")


def _tests(ratio: np.ndarray, df: int | None) -> dict[str, np.ndarray]:
    """Of estimates over their standard errors: z tests, or t tests on a survey's degrees of freedom."""
    if df is None:
        return {"z": ratio, "p_value": 2 * ndtr(-np.abs(ratio))}
    return {"t": ratio, "p_value": 2 * stdtr(df, -np.abs(ratio))}


def _reach(df: int | None) -> np.ndarray:
    """The ends of a 95% interval, in standard errors."""
    return np.array([-1, 1]) * (Z95 if df is None else stdtrit(df, 0.975))


def inference(
    value: np.ndarray, error: np.ndarray, supports: np.ndarray, df: int | None
) -> dict[str, np.ndarray]:
    """A summary's columns. Each test is on the scale of its interval, and what cannot be zero has none."""
    ranges = Ranges(supports)
    with np.errstate(all="ignore"):
        center = ranges.to_scale(value)
        spread = error * ranges.slope(value)
        lower, upper = ranges.from_scale(center + np.outer(_reach(df), spread))
        ratio = np.where(ranges.holds_zero, center / spread, np.nan)
    return {"estimate": value, "std_error": error, "lower": lower, "upper": upper} | _tests(ratio, df)


def at_limit(columns: dict[str, np.ndarray], limit: np.ndarray | None) -> dict[str, np.ndarray]:
    """A summary's columns, in which a coefficient that runs off is infinite, and one that is left free is NaN."""
    if limit is None:
        return columns
    columns = {name: np.where(limit.any(0), np.nan, values) for name, values in columns.items()}
    return columns | {"estimate": np.where(limit[0], np.copysign(np.inf, limit[0]), columns["estimate"])}


class Search(NamedTuple):
    """What maximum likelihood found beside its estimates, for the checks. A file does not hold it."""

    edge: str | None
    other_maxima: np.ndarray  # the summary's rows at each
    error_ratios: np.ndarray | None  # robust standard errors over the model's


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
    options: dict[str, Any] = field(default_factory=dict)
    design: str | None = None
    df: int | None = None  # the design's
    search: Search | None = None

    def check_finite(self) -> None:
        lost = [":".join(row) for row in self.layout.index[~np.isfinite(self.point)]]
        if lost or not np.isfinite(self.loglik or 0.0):
            cause = "".join(f": {problem}" for problem in self.problems[:1])
            raise DataError(f"the search found no finite {listed(lost) or 'likelihood'}{cause}; use sample()")

    @property
    def _most_constraints(self) -> float:
        """The clusters' scores add up to zero, so a clustered covariance spans one less than their number."""
        clusters = re.search(r"(\d+) clusters", self.cov)
        return self.df or (int(clusters[1]) - 1 if clusters else np.inf)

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
        reach = np.outer(_reach(self.df), error)
        lower, upper = estimate + reach
        if is_probability:
            index = ndtri(estimate.clip(1e-300, 1 - 1e-16))
            lower, upper = ndtr(index + reach * np.sqrt(2 * np.pi) * np.exp(index**2 / 2))
        return {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}

    def some(self, count: int, seed: int) -> ParameterDraws:
        return self._as_draws(self.point[None])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        is_finite = np.ones(len(self.point), bool) if self.limit is None else ~self.limit.any(0)
        return self.point, np.where(np.outer(is_finite, is_finite), self.covariance, np.nan)

    def drawn(self, count: int, seed: int) -> ParameterDraws:
        """From the normal distribution behind the intervals."""
        if not np.isfinite(self.covariance).all():
            raise NotOffered(
                "this needs a standard error for every parameter; use estimate('ml') or sample()"
            )
        ranges = Ranges(self.layout.supports)
        slope = ranges.slope(self.point)
        noise = (
            np.random.default_rng(seed).standard_normal((count, len(slope))) @ square_root(self.covariance).T
        )
        return self._as_draws(ranges.from_scale(ranges.to_scale(self.point) + slope * noise))

    def table(self) -> pd.DataFrame:
        variance = np.diag(self.covariance)
        error = np.sqrt(np.where(variance > 0, variance, np.nan))
        return pd.DataFrame(
            at_limit(inference(self.point, error, self.layout.supports, self.df), self.limit),
            self.layout.index,
        )

    def p_values(self) -> pd.Series:
        return self.table()["p_value"]

    def tests(self, values: np.ndarray) -> dict[str, np.ndarray]:
        columns = self.describe(values, True, False)
        with np.errstate(all="ignore"):
            return _tests(columns["estimate"] / columns["std_error"], self.df)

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
        return pd.DataFrame(
            inference(value.to_numpy(), error, np.full(len(value), "real"), self.df), value.index
        )

    def test(self, evaluate: Evaluate) -> pd.DataFrame:
        value, covariance = self._moments(evaluate)
        slopes, of_parameters = self._slopes(evaluate(self.parameters(0).values).to_numpy())
        slopes = slopes * np.sqrt(np.diag(of_parameters))[:, None]
        lengths = np.linalg.norm(slopes, axis=0)
        distinct = (
            np.linalg.matrix_rank(slopes / np.where(lengths > 0, lengths, 1), tol=1e-6) if len(slopes) else 0
        )
        if self.df is not None and distinct > self.df:
            raise ValueError(
                f"a design with {self.df} degrees of freedom cannot test {distinct} constraints at a time"
            )
        if distinct > self._most_constraints:
            raise ValueError(
                f"{self._most_constraints + 1} clusters can test at most {self._most_constraints} constraints at a "
                f"time, and these are {distinct}; use more clusters, or cov='robust'"
            )
        white = whitener(value.to_numpy(), covariance, distinct)
        return self.wald_table(np.square(white @ value.to_numpy()).sum(), len(white))

    def wald_table(self, statistic: float, count: int) -> pd.DataFrame:
        """Under a survey's design it is adjusted to an F statistic (Korn and Graubard 1990)."""
        if self.df is None:
            return chi_square_tests({"Wald": statistic}, count)
        rest = self.df - count + 1
        f = statistic * rest / (self.df * count)
        row = {"statistic": f, "df": count, "denominator_df": rest, "p_value": fdtrc(count, rest, f)}
        return pd.DataFrame(row, pd.Index(["Adjusted Wald"], name="test"))

    def wald(self, value: np.ndarray, covariance: np.ndarray) -> float:
        """The statistic for ``value`` being zero, or NaN if the covariance cannot test all of it."""
        with suppress(ValueError), np.errstate(invalid="ignore"):
            if len(value) <= self._most_constraints:
                return float(np.square(whitener(value, covariance, len(value)) @ value).sum())
        return np.nan

    def independence_tests(self, loglik: float | None = None) -> pd.DataFrame | None:
        """That the errors are independent. ``loglik`` is the maximum under that null, if the ratio is chi-square."""
        # A parameter at its bound has no test.
        rows = self.layout.zero_if_independent & (np.diag(self.covariance) != 0)
        if not rows.any():
            return None
        ranges = Ranges(self.layout.supports[rows])
        scaled = ranges.to_scale(self.point[rows])
        slope = ranges.slope(self.point[rows])
        covariance = self.covariance[np.ix_(rows, rows)] * np.outer(slope, slope)
        wald = self.wald(scaled, covariance)
        if loglik is None or self.loglik is None:
            return self.wald_table(wald, len(scaled))
        return chi_square_tests({"Wald": wald, "Likelihood ratio": 2 * (self.loglik - loglik)}, len(scaled))
