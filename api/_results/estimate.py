"""The result of a likelihood or two-step method."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from heckzoo._results import storage
from heckzoo._results.fit import Fit
from heckzoo._results.optimum import Z95, Optimum

_TITLES = {
    "px-mcem": "Maximum likelihood by PX-MCEM",
    "ml": "Maximum likelihood",
    "two-step": "Heckman's two-step estimator",
    "stepwise": "Forward selection by BIC",
    "adaptive-lasso": "Adaptive LASSO tuned by BIC",
}


class Estimate(Fit):
    """Point estimates and their covariance.

    ``covariance`` is a DataFrame. ``loglik`` is the maximised log-likelihood, or None for the two-step estimator. ``maxima`` has a row
    for each local maximum found, the highest first. ``rho_test`` holds tests of independent errors.
    ``included`` lists the (equation, term) that a selection method kept; the others are estimated as 0.
    ``path`` holds the iterates of PX-MCEM, which are not draws from anything.
    """

    findings: Optimum

    def __init__(self, model: Any, findings: Optimum) -> None:
        super().__init__(model, findings)
        rows = findings.layout.index
        self.method = findings.method
        self.loglik = findings.loglik
        self.maxima = findings.maxima
        self.rho_test = findings.rho_test
        self.included = findings.included
        self.covariance = pd.DataFrame(findings.covariance, index=rows, columns=rows)
        self.path = None
        if findings.path is not None:
            self.path = pd.DataFrame(findings.path, columns=rows).rename_axis("iteration")

    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and z tests against zero.

        Intervals are symmetric in log sigma and in atanh rho, so they stay inside those parameters' ranges.
        PX-MCEM adds ``mc_error``, the likely distance of each estimate from the exact maximum.
        """
        layout = self.findings.layout
        value = self.findings.point
        variance = np.diag(self.findings.covariance)
        with np.errstate(all="ignore"):
            error = np.sqrt(np.where(variance > 0, variance, np.nan))
            reach = np.outer([-Z95, Z95], error)
            lower, upper = np.select(
                [layout.supports == "positive", layout.supports == "correlation"],
                [value * np.exp(reach / value), np.tanh(np.arctanh(value) + reach / (1 - value**2))],
                value + reach,
            )
            z = value / error
        columns = {"estimate": value, "std_error": error, "lower": lower, "upper": upper, "z": z}
        columns["p_value"] = 2 * ndtr(-np.abs(z))
        if self.findings.mc_error is not None:
            columns["mc_error"] = self.findings.mc_error
        return layout.grouped(pd.DataFrame(columns, index=layout.index))

    def _contents(self) -> storage.Contents:
        return storage.of_optimum(self.entry, self.findings)

    def _heading(self) -> list[str]:
        line = f"{_TITLES[self.method]}, {self.findings.cov} standard errors"
        return [line if self.loglik is None else f"{line}; log-likelihood {self.loglik:.3f}"]

    def _footing(self) -> list[str]:
        lines = []
        if self.included is not None:
            lines.append("Standard errors take the chosen terms as given.")
        if self.rho_test is not None:
            for name, row in self.rho_test.iterrows():
                lines.append(
                    f"{name} test of rho = 0: chi2({row['df']:.0f}) = {row['statistic']:.2f}, p = {row['p_value']:.4f}"
                )
        if self.maxima is not None and len(self.maxima) > 1:
            lines += ["Local maxima:", self.maxima.to_string(float_format="{:.3f}".format, max_cols=8)]
        return lines
