"""What the models share in which rows choose a treatment, and the outcome is seen either way."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from heckzoo._design import identification
from heckzoo._design.aliases import split
from heckzoo._design.build import build
from heckzoo._design.design import SEEN_AT, Request
from heckzoo._design.new_rows import Rows
from heckzoo._design.scope import callers_scope
from heckzoo._design.tables import as_table
from heckzoo._errors import DataError, NotOffered, each_warning_once
from heckzoo._results.entry import Condition
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo._zoo.parts.general import checked_priors
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.expectations import Conditioned, NormalPair, Outcome
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.regimes import OUTCOMES
from heckzoo.samplers.kernel import Arguments


def read_regimes(selection: str, outcomes: Sequence[Request], data: Any, priors: Priors | None) -> Pair:
    """With a warning for each sign of weak identification."""
    priors = checked_priors(priors)
    data = as_table(data)
    if not split(selection, data.columns)[0]:
        raise ValueError(f"the formula {selection!r} needs the treatment on the left of its '~'")
    designs, table = build(
        [Request(selection, "binary", None, "selection"), *outcomes], data, callers_scope()
    )
    pair = Pair(designs, table, priors)
    pair.refuse_smooths()
    with each_warning_once():
        for outcome in designs[1:]:
            identification.warn_of_binary(outcome)
            identification.warn_of_weak_design(designs[0], outcome)
    return pair


def check_regime_size(among: str, rows: int, coefficients: int) -> None:
    """``coefficients`` are those that only these rows can determine."""
    if rows <= coefficients + 2:
        raise DataError(
            f"the {among} regime has {rows} rows, too few for {coefficients} coefficients of its own and its errors"
        )


class RegimesEntry(AssembledEntry):
    """Its ``y`` has the treatment beside the outcome."""

    potential_outcomes = OUTCOMES
    observed_name = "responses"
    observed_dims = ("row", "treatment_and_outcome")

    def describe(self) -> str:
        return f"{self.title} model: {self.n_obs} rows, {self.designs[0].response.sum():.0f} treated"

    def _regime(self, parameters: ParameterDraws, j: int, mean: Any, index: Any, sign: Any) -> Outcome:
        """Equation j's outcome among the treated if ``sign`` is 1, and among the untreated if it is -1."""
        if j == 0:
            raise NotOffered("the selection equation has only kind='probability'")
        return self.given_response(parameters, j - 1, mean, index, sign)

    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        return self._regime(parameters, j, mean, index, 1 if True in SEEN_AT[self.designs[j].among] else -1)

    def outcome_given(
        self, parameters: ParameterDraws, j: int, mean: Any, index: Any, condition: Condition
    ) -> Outcome:
        return Conditioned(self._regime(parameters, j, mean, condition.predictor, condition.sign))

    def outcome_at(self, parameters: ParameterDraws, j: int, mean: Any, error: Any) -> Outcome:
        rows = self.error_rows(parameters, j - 1)
        rest = np.sqrt(np.maximum(1 - rows["rho"] ** 2, 0))  # a two-step rho may exceed 1
        given = NormalPair(mean + rows["rho"] * rows["sigma"] * error, rows["sigma"] * rest, None, 0.0)
        return self.observed(given, rows)

    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        return self.kwargs | {"w": rows[0].matrix, "x": np.hstack([own.matrix for own in rows[1:]])}

    def by_equation(self, y: np.ndarray) -> np.ndarray:
        treated = y[..., 0] > 0
        outcomes = [np.where(np.isin(treated, SEEN_AT[d.among]), y[..., 1], np.nan) for d in self.designs[1:]]
        return np.stack([y[..., 0], *outcomes], axis=-1)

    def split_log_likelihood(self, parameters: ParameterDraws) -> np.ndarray:
        selection = self.designs[0]
        choice = log_ndtr(
            (2 * selection.response - 1) * (parameters.coefficients(selection) @ selection.matrix.T)
        )
        outcome = pointwise_log_likelihood(self, parameters.sites) - choice
        return np.stack([choice, *(outcome * design.used for design in self.designs[1:])], axis=-1)
