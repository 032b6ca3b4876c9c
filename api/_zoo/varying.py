"""``sigma=`` and ``rho=``: formulas for the errors' SD and correlation (Bastos, Barreto-Souza and Genton 2022)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from heckzoo import models
from heckzoo._design.design import Design
from heckzoo._design.new_rows import Rows
from heckzoo._errors import DataError, listed
from heckzoo._results.layout import Block
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.estimating.heckman import checked_likelihood
from heckzoo._zoo.parts import doubts
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.models.coefficients import SITE
from heckzoo.models.expectations import NormalPair, Outcome
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.normal import standardized_data
from heckzoo.models.selection.varying import (
    ATANH_RHO,
    LOG_SIGMA,
    VaryingPrior,
    default_sd,
    heckman_varying,
    site_of,
)
from heckzoo.models.terms import Terms, standardize
from heckzoo.samplers.general.summits import EDGE
from heckzoo.samplers.kernel import Arguments, Sites

_OPTIONS = {LOG_SIGMA: "sigma", ATANH_RHO: "rho"}  # the argument that gives each formula
_CONSTANTS = {LOG_SIGMA: Block.error("sigma", "positive"), ATANH_RHO: Block.error("rho", "correlation")}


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


def _terms(design: Design, center: float) -> Terms:
    """Under the summary's names. The standardised fit is zero where the parameter is ``center``."""
    terms = standardize([design.regression])[1]
    equation, name = np.array(design.parameter_rows).T
    return replace(terms, equation=equation, name=name, response_center=np.full(len(terms), center))


def _block(design: Design) -> Block:
    return Block(
        design.name, design.parameter_rows, design.columns, measures_dependence=design.name == ATANH_RHO
    )


class VaryingErrors(PairEntry):
    def __init__(self, pair: Pair) -> None:
        formulas = {design.name: design for design in pair.error_designs}
        for design in formulas.values():
            _check(design, pair.priors)
        super().__init__(pair, [_block(formulas[n]) if n in formulas else _CONSTANTS[n] for n in _OPTIONS])
        self.function = heckman_varying
        self.dependence = (site_of(ATANH_RHO) if ATANH_RHO in formulas else ATANH_RHO,)
        data, self.terms, variance = standardized_data([design.regression for design in self.designs])
        centers = {LOG_SIGMA: np.log(self.terms.response_scale[-1] * variance**0.5), ATANH_RHO: 0.0}
        self.own_terms = {name: _terms(design, centers[name]) for name, design in formulas.items()}
        prior = VaryingPrior(self.priors, self.terms, variance, self.own_terms)
        self.kwargs = data | {"v": self._standardized([d.matrix for d in self.error_designs]), "prior": prior}

    def _standardized(self, matrices: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        pairs = zip(self.own_terms.items(), matrices, strict=True)
        return {name: (matrix - terms.center) / terms.scale for (name, terms), matrix in pairs}

    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        return super().arguments_at(rows) | {"v": self._standardized([own.matrix for own in rows[2:]])}

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        checked_likelihood(self, weights)
        if LOG_SIGMA in self.own_terms:
            self._refuse_lone_rows(self.designs[1].used & (True if weights is None else weights > 0))

    def _refuse_lone_rows(self, counted: np.ndarray) -> None:
        """A row that has a sigma of its own can be fitted exactly, and the likelihood then has no bound."""
        leverage = np.square(np.linalg.qr(self.kwargs["v"][LOG_SIGMA][counted])[0]).sum(1)
        if len(lone := self.table.index[counted][leverage > 1 - 1e-9]):
            raise DataError(
                f"the formula for sigma gives the selected row {listed(lone[:5])} an SD of its own, so the "
                "likelihood has no maximum; merge its level with another"
            )

    def edge(self, sites: Sites) -> str | None:
        """Rho has run off to -1 or 1 in some rows if the others no longer determine its coefficients."""
        if ATANH_RHO not in self.own_terms:
            z = sites[ATANH_RHO]
            return f"the likelihood is highest at rho = {np.sign(z):+.0f}" if abs(z) > EDGE else None
        matrix = self.kwargs["v"][ATANH_RHO][self.designs[1].used]
        inside = np.abs(matrix @ sites[site_of(ATANH_RHO)]) <= EDGE
        if inside.all() or (inside.any() and np.linalg.matrix_rank(matrix[inside]) == matrix.shape[1]):
            return None
        return f"the likelihood is highest where rho is -1 or 1 in {(~inside).sum()} of the selected rows"

    def contains(self, function: Callable[..., None]) -> bool:
        return function in (heckman_varying, models.heckman, models.two_part)

    def doubts(self, sites: Sites) -> list[str]:
        notes = [] if ATANH_RHO in self.own_terms else doubts.of_covariance_prior(self, sites)
        for name, terms in self.own_terms.items():
            is_felt = doubts.feel_prior(sites[site_of(name)], default_sd(name, terms), 0.25)
            if len(felt := terms.name[is_felt & self.kwargs["prior"].formulas[name].defaulted]):
                notes.append(
                    f"the default prior shapes the posterior of {listed(felt.tolist())}; compare estimate()"
                )
        return notes + super().doubts(sites)

    def sites_at(self, scenarios: Scenarios) -> Sites:
        sites = {SITE: self.standardized_coefficients(scenarios)}
        for design in self.error_designs:
            matrix, shift = self.own_terms[design.name].to_data_units()
            sites[site_of(design.name)] = np.linalg.solve(matrix, scenarios.coefficients(design)[0] - shift)
        if LOG_SIGMA not in self.own_terms:
            sites["variance"] = (scenarios.error("sigma")[0, 0] / self.kwargs["prior"].spread) ** 2
        if ATANH_RHO not in self.own_terms:
            sites[ATANH_RHO] = np.arctanh(scenarios.error("rho")[0, 0])
        return sites

    def reads(self, design: Design, is_selected: bool, is_level: bool) -> bool:
        return is_selected or (is_level and design.name == LOG_SIGMA)

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        """A parameter that the prediction does not read is NaN."""
        if LOG_SIGMA in self.own_terms:
            sigma = np.exp(scenarios.by_row.get(LOG_SIGMA, np.nan))
        else:
            sigma = scenarios.error("sigma")
        if ATANH_RHO in self.own_terms:
            rho = np.tanh(scenarios.by_row.get(ATANH_RHO, np.nan))
        else:
            rho = scenarios.error("rho")
        return NormalPair(mean, sigma, index, rho)
