"""The result of a likelihood or two-step method."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from heckzoo._results.fit import Fit
from heckzoo._results.layout import Layout
from heckzoo._results.parameters import Scenarios
from heckzoo._results.simulate import sites_at

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model

Z95 = float(ndtri(0.975))
_TITLES = {
    "px-mcem": "Maximum likelihood by PX-MCEM",
    "ml": "Maximum likelihood",
    "two-step": "Heckman's two-step estimator",
    "stepwise": "Forward selection by BIC",
    "adaptive-lasso": "Adaptive LASSO tuned by BIC",
}


def chi_square_tests(statistics: dict[str, float], df: int = 1) -> pd.DataFrame:
    table = pd.DataFrame({"statistic": pd.Series(statistics, dtype=float).clip(lower=0), "df": df})
    return table.assign(p_value=chdtrc(df, table["statistic"])).rename_axis("test")


class Estimate(Fit):
    """Point estimates and their covariance.

    ``covariance`` is a DataFrame. ``loglik`` is the maximised log-likelihood, or None for the two-step estimator. ``maxima`` has a row
    for each local maximum found, the highest first. ``rho_test`` holds tests of independent errors.
    ``included`` lists the (equation, term) that a selection method kept; the others are estimated as 0.
    ``path`` holds the iterates of PX-MCEM, which are not draws from anything.
    """

    included: list[tuple[str, str]] | None = None
    path: pd.DataFrame | None = None
    _mc_error: np.ndarray | None = None

    def __init__(
        self,
        model: "Model",
        method: str,
        layout: Layout,
        values: np.ndarray,
        covariance: np.ndarray,
        *,
        cov: str,
        loglik: float | None = None,
        maxima: pd.DataFrame | None = None,
        rho_test: pd.DataFrame | None = None,
        problems: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(model, problems, notes)
        self.method, self.loglik, self.maxima, self.rho_test = method, loglik, maxima, rho_test
        self.covariance = pd.DataFrame(covariance, index=layout.index, columns=layout.index)
        self._options: dict[str, Any] = {}
        self._layout, self._point, self._cov = layout, values, cov

    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and z tests against zero.

        Intervals are symmetric in log sigma and in atanh rho, so they stay inside those parameters' ranges.
        PX-MCEM adds ``mc_error``, the likely distance of each estimate from the exact maximum.
        """
        value, supports = self._point, self._layout.supports
        with np.errstate(all="ignore"):
            error = np.sqrt(np.where(np.diag(self.covariance) > 0, np.diag(self.covariance), np.nan))
            reach = np.outer([-Z95, Z95], error)
            lower, upper = np.select(
                [supports == "positive", supports == "correlation"],
                [value * np.exp(reach / value), np.tanh(np.arctanh(value) + reach / (1 - value**2))],
                value + reach,
            )
            z = value / error
        columns = {"estimate": value, "std_error": error, "lower": lower, "upper": upper, "z": z}
        columns["p_value"] = 2 * ndtr(-np.abs(z))
        if self._mc_error is not None:
            columns["mc_error"] = self._mc_error
        return self._layout.grouped(pd.DataFrame(columns, index=self._layout.index))

    def _steps(self) -> np.ndarray:
        return 1e-4 * np.sqrt(np.nan_to_num(np.diag(self.covariance)).clip(0))

    def _scenarios(self) -> Scenarios:
        """The estimates, then each moved up and then down by a small part of its standard error."""
        steps = np.diag(self._steps())
        return Scenarios(
            self.model,
            pd.DataFrame(
                np.vstack([self._point, self._point + steps, self._point - steps]), columns=self._layout.index
            ),
        )

    def _describe(self, values: np.ndarray, robust: bool, is_probability: bool) -> dict[str, np.ndarray]:
        """By the delta method. A probability's interval is symmetric on the probit scale."""
        steps, estimate = self._steps(), values[0]
        moved = steps > 0
        slopes = np.subtract(*np.split(values[1:], 2))[moved] / (2 * steps[moved, None])
        variance = (slopes * (self.covariance.to_numpy()[np.ix_(moved, moved)] @ slopes)).sum(0)
        error = np.sqrt(variance.clip(0)) if moved.any() else np.full_like(estimate, np.nan)
        lower, upper = estimate + np.outer([-Z95, Z95], error)
        if is_probability:
            index = ndtri(estimate.clip(1e-300, 1 - 1e-16))
            lower, upper = ndtr(
                index + np.outer([-Z95, Z95], error) * np.sqrt(2 * np.pi) * np.exp(index**2 / 2)
            )
        return {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}

    def _some_sites(self, count: int, seed: int) -> dict[str, np.ndarray]:
        return {
            name: np.repeat(np.asarray(value)[None], count, 0)
            for name, value in sites_at(self._scenarios()).items()
        }

    def _row_weights(self) -> np.ndarray:
        name = self._options.get("weights")
        return (
            super()._row_weights() if name is None else pd.to_numeric(self.model._data[name]).to_numpy(float)
        )

    def _heading(self) -> list[str]:
        line = f"{_TITLES[self.method]}, {self._cov} standard errors"
        return [line if self.loglik is None else f"{line}; log-likelihood {self.loglik:.3f}"]

    def _footing(self) -> list[str]:
        lines = ["Standard errors take the chosen terms as given."] * (self.included is not None)
        if self.rho_test is not None:
            for name, row in self.rho_test.iterrows():
                lines.append(
                    f"{name} test of rho = 0: chi2({row['df']:.0f}) = {row['statistic']:.2f}, p = {row['p_value']:.4f}"
                )
        if self.maxima is not None and len(self.maxima) > 1:
            lines += ["Local maxima:", self.maxima.to_string(float_format="{:.3f}".format, max_cols=8)]
        return lines
