"""What the models share in which rows choose a treatment, and the outcome is seen either way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from heckzoo._design import identification
from heckzoo._design.aliases import split
from heckzoo._design.build import build
from heckzoo._design.design import SEEN_AT, Design, Request
from heckzoo._design.new_rows import Rows
from heckzoo._design.scope import callers_scope
from heckzoo._design.tables import as_table
from heckzoo._errors import DataError, NotOffered, each_warning_once
from heckzoo._results.entry import Condition
from heckzoo._results.layout import Block, Layout
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.estimating.heckman import normal_pair
from heckzoo._zoo.parts import doubts
from heckzoo._zoo.parts.general import GeneralEntry
from heckzoo.models.expectations import Conditioned, NormalPair, Outcome
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.selection.regimes import OUTCOMES
from heckzoo.samplers.kernel import Arguments, Sites


def read_regimes(selection: str, outcomes: Sequence[Request], data: Any) -> tuple[list[Design], pd.DataFrame]:
    """The designs and the rows kept, with a warning for each sign of weak identification."""
    data = as_table(data)
    if not split(selection, data.columns)[0]:
        raise ValueError(f"the formula {selection!r} needs the treatment on the left of its '~'")
    designs, table = build(
        [Request(selection, "binary", None, "selection"), *outcomes], data, callers_scope()
    )
    if any(design.smooths for design in designs):
        raise ValueError(
            "this model takes no s(x) terms; write a spline, such as cr(x, df=4, constraints='center')"
        )
    with each_warning_once():
        for outcome in designs[1:]:
            identification.warn_of_binary(outcome)
            identification.warn_of_weak_design(designs[0], outcome)
    return designs, table


def check_regime_size(among: str, rows: int, coefficients: int) -> None:
    """``coefficients`` are those that only these rows can determine."""
    if rows <= coefficients + 2:
        raise DataError(
            f"the {among} regime has {rows} rows, too few for {coefficients} coefficients of its own and its errors"
        )


class RegimesEntry(GeneralEntry):
    """Its function is one of ``models.selection.regimes``.

    ``ends`` has, for each outcome equation, what ends the names of its errors' rows.
    """

    ends: Sequence[str]
    potential_outcomes = OUTCOMES
    observed_name = "responses"
    observed_dims = ("row", "treatment_and_outcome")

    def __init__(self, designs: Sequence[Design], table: pd.DataFrame, priors: Priors) -> None:
        if priors.smoothness is not None:
            raise ValueError("this model takes no s(x) terms, so Priors(smoothness=...) does not apply")
        self.designs = designs
        self.table = table
        self.priors = priors
        self.layout = Layout(
            [
                *(Block.coefficients(design.name, design.columns) for design in designs),
                *(Block.error(f"sigma{end}", "positive") for end in self.ends),
                *(Block.error(f"rho{end}", "correlation") for end in self.ends),
            ]
        )

    def describe(self) -> str:
        return f"{self.title} model: {self.n_obs} rows, {self.designs[0].response.sum():.0f} treated"

    def doubts(self, sites: Sites) -> list[str]:
        return doubts.of_covariance_prior(self, sites) + super().doubts(sites)

    def _pair(self, scenarios: Scenarios, j: int, mean: Any, index: Any, sign: Any) -> NormalPair:
        """Equation j's outcome among the treated if ``sign`` is 1, and among the untreated if it is -1."""
        if j == 0:
            raise NotOffered("the selection equation has only kind='probability'")
        pair = normal_pair(scenarios, mean, None, self.ends[j - 1])
        return pair if index is None else replace(pair, index=sign * index, rho=sign * pair.rho)

    def outcome(self, scenarios: Scenarios, j: int, mean: Any, index: Any) -> Outcome:
        return self._pair(scenarios, j, mean, index, 1 if True in SEEN_AT[self.designs[j].among] else -1)

    def outcome_given(
        self, scenarios: Scenarios, j: int, mean: Any, index: Any, condition: Condition
    ) -> Outcome:
        return Conditioned(self._pair(scenarios, j, mean, condition.predictor, condition.sign))

    def outcome_at(self, scenarios: Scenarios, j: int, mean: Any, error: Any) -> Outcome:
        pair = self._pair(scenarios, j, mean, None, 1)
        rest = np.sqrt(np.maximum(1 - pair.rho**2, 0))  # a two-step rho may exceed 1
        return replace(pair, mean=mean + pair.rho * pair.sd * error, sd=pair.sd * rest)

    def error_sites(self, scenarios: Scenarios, end: str, prior: HeckmanPrior) -> Sites:
        """One outcome's, in the first scenario, as ``heckman`` names them."""
        rho = scenarios.error(f"rho{end}")[0, 0]
        if abs(rho) >= 1:
            raise ValueError("cannot simulate from a fit whose correlations lie outside (-1, 1)")
        return {
            "variance": (scenarios.error(f"sigma{end}")[0, 0] / prior.spread) ** 2,
            "atanh_rho": np.arctanh(rho),
        }

    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        return self.kwargs | {"w": rows[0].matrix, "x": np.hstack([own.matrix for own in rows[1:]])}

    def by_equation(self, y: np.ndarray) -> np.ndarray:
        treated = y[..., 0] > 0
        outcomes = [np.where(np.isin(treated, SEEN_AT[d.among]), y[..., 1], np.nan) for d in self.designs[1:]]
        return np.stack([y[..., 0], *outcomes], axis=-1)

    def split_log_likelihood(self, scenarios: Scenarios) -> np.ndarray:
        selection = self.designs[0]
        choice = log_ndtr(
            (2 * selection.response - 1) * (scenarios.coefficients(selection) @ selection.matrix.T)
        )
        outcome = pointwise_log_likelihood(self, scenarios.sites) - choice
        return np.stack([choice, *(outcome * design.used for design in self.designs[1:])], axis=-1)
