"""The result of a likelihood or two-step method."""

from typing import Any

import pandas as pd

from heckzoo._results import nested, storage
from heckzoo._results.fit import Fit
from heckzoo._results.optimum import Optimum

_TITLES = {
    "px-mcem": "Maximum likelihood by PX-MCEM",
    "ml": "Maximum likelihood",
    "two-step": "Heckman's two-step estimator",
    "stepwise": "Forward selection by BIC",
    "adaptive-lasso": "Adaptive LASSO tuned by BIC",
}


class Estimate(Fit):
    """Point estimates and their covariance.

    Attributes
    ----------
    covariance : DataFrame
        Of the summary's rows.
    loglik : float or None
        The maximised log-likelihood, which the two-step estimator lacks.
    maxima : DataFrame or None
        A row for each local maximum found, the highest first.
    rho_test : DataFrame or None
        Tests of independent errors.
    included : list or None
        The (equation, term) that a selection method kept. The others are estimated as 0.
    path : DataFrame or None
        The iterates of PX-MCEM, which are not draws from anything.
    """

    results: Optimum

    def __init__(self, model: Any, results: Optimum) -> None:
        super().__init__(model, results)
        rows = results.layout.index
        self.method = results.method
        self.loglik = results.loglik
        self.maxima = results.maxima
        self.rho_test = results.rho_test
        self.included = results.included
        self.covariance = pd.DataFrame(results.moments()[1], index=rows, columns=rows)
        self.path = None
        if results.path is not None:
            self.path = pd.DataFrame(results.path, columns=rows).rename_axis("iteration")

    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and z tests against zero, which a survey's design makes t tests.

        Intervals and tests are on the scale of log sigma and of atanh rho, so intervals stay inside those
        parameters' ranges and agree with the tests. What must be positive has no test. PX-MCEM adds
        ``mc_error``, the likely distance of each estimate from the exact maximum.
        """
        table = self.results.table()
        if self.results.mc_error is not None:
            table["mc_error"] = self.results.mc_error
        return self.results.layout.grouped(table)

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, or None for the two-step estimator."""
        return nested.information_criterion(self.entry, self.results, is_bayesian=False)

    @property
    def bic(self) -> float | None:
        """The Bayesian information criterion. It counts all rows, selected or not, with any frequency weights."""
        return nested.information_criterion(self.entry, self.results, is_bayesian=True)

    def test(self, null: Any) -> pd.DataFrame:
        """Test that some quantities are all zero, or one fit within another.

        Parameters
        ----------
        null : list, callable or Estimate
            As for any fit; or another likelihood fit, for the likelihood ratio test of the smaller in the
            larger.
        """
        if isinstance(null, Estimate):
            return nested.likelihood_ratio((self.entry, self.results), (null.entry, null.results))
        return super().test(null)

    def _contents(self) -> storage.Contents:
        return storage.of_optimum(self.entry, self.results)

    def _heading(self) -> list[str]:
        line = f"{_TITLES[self.method]}, {self.results.cov} standard errors"
        lines = [line if self.loglik is None else f"{line}; log-likelihood {self.loglik:.3f}"]
        return lines + self.results.describe_design()

    def _footing(self) -> list[str]:
        lines = []
        if self.included is not None:
            lines.append("Standard errors take the chosen terms as given.")
        if self.rho_test is not None:
            tested = self.results.layout.supports[self.results.layout.zero_if_independent]
            for name, row in self.rho_test.iterrows():
                if (tested != "correlation").any():
                    null = "independent errors"
                else:
                    null = "rho = 0" if row["df"] == 1 else "every rho = 0"
                law = (
                    f"F({row['df']:.0f}, {row['denominator_df']:.0f})"
                    if "denominator_df" in row
                    else f"chi2({row['df']:.0f})"
                )
                lines.append(
                    f"{name} test of {null}: {law} = {row['statistic']:.2f}, p = {row['p_value']:.4f}"
                )
        if self.maxima is not None and len(self.maxima) > 1:
            lines += ["Local maxima:", self.maxima.to_string(float_format="{:.3f}".format, max_cols=8)]
        return lines
