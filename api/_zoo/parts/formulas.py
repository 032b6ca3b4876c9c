"""``sigma=`` and ``rho=``: formulas for the margin's scale and the dependence (Bastos, Barreto-Souza and Genton 2022)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._errors import DataError, listed
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.prior_warnings import feel_prior
from heckzoo.models.parts.parameters import EDGE, Parameter, Row
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.selection.varying import WithTerms, default_sd, site_of
from heckzoo.models.terms import standardize
from heckzoo.samplers.kernel import Sites

_WIDEST = 9.0  # the distance of a log scale from that of the rough fit, past which it has run off


def _check(design: Design, priors: Priors, row: Row) -> None:
    option = "rho" if row.measures_dependence else "sigma"
    if design.smooths:
        raise ValueError(
            f"{option}= takes no s(x) terms; write a spline, such as cr(x, df=4, constraints='center')"
        )
    if "Intercept" not in design.columns:
        raise ValueError(
            f"the formula for {option} needs its intercept, and {design.formula.text!r} has none"
        )
    for name in (row.name, "covariance"):
        if getattr(priors, name) is not None:
            raise ValueError(
                f"{row.name} varies by row, so Priors({name}=...) does not apply; give its coefficients priors, "
                f"as in Priors(coefficients={{'{design.name}[Intercept]': dist.Normal(0, 1)}})"
            )


class Formula:
    """The terms of one parameter, in the equation whose errors have this ``prior``."""

    def __init__(self, design: Design, priors: Priors, parameter: Parameter, prior: HeckmanPrior) -> None:
        self.row = parameter.rows[0]
        _check(design, priors, self.row)
        self.design = design
        self.name = design.name
        self.parameter = parameter
        (self.matrix,), terms = standardize([design.regression])
        equation, name = np.array(design.parameter_rows).T
        center, unit = (np.full(len(terms), value) for value in parameter.link_units(prior))
        self.terms = replace(terms, equation=equation, name=name, response_center=center, response_scale=unit)

    def site_at(self, parameters: ParameterDraws) -> np.ndarray:
        matrix, shift = self.terms.to_data_units()
        return np.linalg.solve(matrix, parameters.coefficients(self.design)[0] - shift)

    def refuse_lone_rows(self, table: pd.DataFrame, weights: np.ndarray | None) -> None:
        """A row that has a sigma of its own can be fitted exactly, and the likelihood then has no bound."""
        if self.row.measures_dependence:
            return
        counted = self.design.used & (True if weights is None else weights > 0)
        leverage = np.square(np.linalg.qr(self.matrix[counted])[0]).sum(1)
        if len(lone := table.index[counted][leverage > 1 - 1e-9]):
            raise DataError(
                f"the formula for sigma gives the selected row {listed(lone[:5])} a {self.row.name} of its own, so the "
                "likelihood has no maximum; merge its level with another"
            )

    def edge(self, sites: Sites) -> str | None:
        """The parameter has run off in some rows if the others no longer determine its coefficients."""
        matrix = self.matrix[self.design.used]
        fit = matrix @ sites[site_of(self.name)]
        inside = np.abs(fit) <= (EDGE if self.row.measures_dependence else _WIDEST)
        if inside.all() or (inside.any() and np.linalg.matrix_rank(matrix[inside]) == matrix.shape[1]):
            return None
        limit = "-1 or 1" if self.row.name == "rho" else "at an end of its range"
        among = "" if self.design.among == "all" else f"{self.design.among} "
        return f"the likelihood is highest where {self.row.name} is {limit} in {(~inside).sum()} of the {among}rows"

    def warnings_of(self, sites: Sites, prior: WithTerms) -> list[str]:
        is_felt = feel_prior(sites[site_of(self.name)], default_sd(self.name, self.terms), 0.25)
        felt = self.terms.name[is_felt & prior.formulas[self.name].defaulted].tolist()
        return (
            [f"the default prior shapes the posterior of {listed(felt)}; compare estimate()"] if felt else []
        )
