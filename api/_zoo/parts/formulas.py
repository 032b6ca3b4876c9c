"""``sigma=`` and ``rho=``: formulas for the errors' SD and correlation (Bastos, Barreto-Souza and Genton 2022)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._errors import DataError, listed
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.prior_warnings import feel_prior
from heckzoo.models.parts.parameters import EDGE
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.varying import ATANH_RHO, LOG_SIGMA, VaryingPrior, default_sd, site_of
from heckzoo.models.terms import standardize
from heckzoo.samplers.kernel import Sites

_OPTIONS = {LOG_SIGMA: "sigma", ATANH_RHO: "rho"}  # the argument that gives each formula


def error_formulas(arguments: Mapping[str, str]) -> dict[str, str]:
    """From the arguments that were given to the formulas, by the parameter that each is for."""
    for option, text in arguments.items():
        if not isinstance(text, str) or not text.lstrip().startswith("~"):
            raise ValueError(
                f"{option} must be a formula with no left side, such as '~ age + female', not {text!r}; "
                f"a prior goes in Priors({option}=...)"
            )
    return {name: arguments[option] for name, option in _OPTIONS.items() if option in arguments}


def _check(design: Design, priors: Priors) -> None:
    option = _OPTIONS[design.name]
    if design.smooths:
        raise ValueError(
            f"{option}= takes no s(x) terms; write a spline, such as cr(x, df=4, constraints='center')"
        )
    if "Intercept" not in design.columns:
        raise ValueError(
            f"the formula for {option} needs its intercept, and {design.formula.text!r} has none"
        )
    for name in (option, "covariance"):
        if getattr(priors, name) is not None:
            raise ValueError(
                f"{option} varies by row, so Priors({name}=...) does not apply; give its coefficients priors, "
                f"as in Priors(coefficients={{'{design.name}[Intercept]': dist.Normal(0, 1)}})"
            )


class Formula:
    """The terms of one parameter. Its standardised fit is zero where sigma is ``residual_sd``, or rho is 0."""

    def __init__(self, design: Design, priors: Priors, residual_sd: float) -> None:
        _check(design, priors)
        self.design = design
        self.link = design.name
        (self.matrix,), terms = standardize([design.regression])
        equation, name = np.array(design.parameter_rows).T
        center = np.full(len(terms), np.log(residual_sd) if self.link == LOG_SIGMA else 0.0)
        self.terms = replace(terms, equation=equation, name=name, response_center=center)

    def standardized(self, matrix: np.ndarray) -> np.ndarray:
        return (matrix - self.terms.center) / self.terms.scale

    def site_at(self, parameters: ParameterDraws) -> np.ndarray:
        matrix, shift = self.terms.to_data_units()
        return np.linalg.solve(matrix, parameters.coefficients(self.design)[0] - shift)

    def refuse_lone_rows(self, table: pd.DataFrame, weights: np.ndarray | None) -> None:
        """A row that has a sigma of its own can be fitted exactly, and the likelihood then has no bound."""
        if self.link != LOG_SIGMA:
            return
        counted = self.design.used & (True if weights is None else weights > 0)
        leverage = np.square(np.linalg.qr(self.matrix[counted])[0]).sum(1)
        if len(lone := table.index[counted][leverage > 1 - 1e-9]):
            raise DataError(
                f"the formula for sigma gives the selected row {listed(lone[:5])} an SD of its own, so the "
                "likelihood has no maximum; merge its level with another"
            )

    def edge(self, sites: Sites) -> str | None:
        """Rho has run off to -1 or 1 in some rows if the others no longer determine its coefficients."""
        if self.link != ATANH_RHO:
            return None
        matrix = self.matrix[self.design.used]
        inside = np.abs(matrix @ sites[site_of(ATANH_RHO)]) <= EDGE
        if inside.all() or (inside.any() and np.linalg.matrix_rank(matrix[inside]) == matrix.shape[1]):
            return None
        return f"the likelihood is highest where rho is -1 or 1 in {(~inside).sum()} of the selected rows"

    def warnings_of(self, sites: Sites, prior: VaryingPrior) -> list[str]:
        is_felt = feel_prior(sites[site_of(self.link)], default_sd(self.link, self.terms), 0.25)
        felt = self.terms.name[is_felt & prior.formulas[self.link].defaulted].tolist()
        return (
            [f"the default prior shapes the posterior of {listed(felt)}; compare estimate()"] if felt else []
        )
