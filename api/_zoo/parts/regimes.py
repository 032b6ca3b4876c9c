"""What the models share in which rows choose a treatment, and the outcome is seen either way."""

from typing import Any

import numpy as np

from heckzoo._design.design import SEEN_AT
from heckzoo._errors import DataError, NotOffered
from heckzoo._results.entry import Condition
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo.models.expectations import Conditioned, Outcome
from heckzoo.models.parts.choice import Choice
from heckzoo.models.selection.regimes import OUTCOMES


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
        heading = f"{self.heading}: {self.n_obs} rows, {self.designs[0].response.sum():.0f} treated"
        return "; ".join(filter(None, [heading, self.model.dependence.title]))

    def responses(self) -> np.ndarray:
        treated = self.designs[0].response
        return np.column_stack(
            [treated, np.where(treated > 0, self.designs[-1].response, self.designs[1].response)]
        )

    def _regime(self, parameters: ParameterDraws, j: int, mean: Any, choice: Choice | None) -> Outcome:
        if j == 0:
            raise NotOffered("the selection equation has only kind='probability'")
        return self.given_choice(parameters, j - 1, mean, choice)

    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        sign = 1 if True in SEEN_AT[self.designs[j].among] else -1
        return self._regime(parameters, j, mean, None if index is None else Choice(index, sign))

    def outcome_given(
        self, parameters: ParameterDraws, j: int, mean: Any, index: Any, condition: Condition
    ) -> Outcome:
        return Conditioned(self._regime(parameters, j, mean, Choice(condition.predictor, condition.sign)))

    def outcome_at(self, parameters: ParameterDraws, j: int, mean: Any, error: float) -> Outcome:
        return self._regime(parameters, j, mean, Choice(np.array([[-error]]), 0))

    def chance(self, parameters: ParameterDraws, index: Any) -> np.ndarray:
        return np.exp(self.given_choice(parameters, 0, None, Choice(index, 1)).log_probability())

    def by_equation(self, y: np.ndarray) -> np.ndarray:
        treated = y[..., 0] > 0
        outcomes = [np.where(np.isin(treated, SEEN_AT[d.among]), y[..., 1], np.nan) for d in self.designs[1:]]
        return np.stack([y[..., 0], *outcomes], axis=-1)

    def split_log_likelihood(self, parameters: ParameterDraws) -> np.ndarray:
        selection = self.designs[0]
        sign = 2 * selection.response - 1
        index = self.linear_predictor(parameters, 0)
        choice = self.given_choice(parameters, 0, None, Choice(index, sign)).log_probability()
        outcome = pointwise_log_likelihood(self, parameters.sites) - choice
        return np.stack([choice, *(outcome * design.used for design in self.designs[1:])], axis=-1)
