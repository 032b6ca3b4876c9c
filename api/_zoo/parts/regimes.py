"""What the models share in which rows choose a treatment, and the outcome is seen either way."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from heckzoo._design.design import SEEN_AT, Design
from heckzoo._design.potential import potential_designs, warn_of_ready_made_interactions
from heckzoo._errors import DataError, NotOffered, choose
from heckzoo._results.entry import Condition, Entry
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.expectations import Conditioned, Outcome
from heckzoo.models.parts.assembled import Assembled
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

    potential_outcomes: Sequence[str] = OUTCOMES
    observed_name = "responses"
    observed_dims = ("row", "treatment_and_outcome")

    def describe(self) -> str:
        heading = f"{self.heading}: {self.n_obs} rows, {self.designs[0].response.sum():.0f} treated"
        return "; ".join(filter(None, [heading, self.model.dependence.title]))

    def responses(self) -> np.ndarray:
        outcomes = self.designs[1:]
        shown = np.select([own.used for own in outcomes], [own.response for own in outcomes], np.nan)
        return np.column_stack([self.designs[0].response, shown])

    def regime(self, parameters: ParameterDraws, j: int, mean: Any, choice: Choice | None) -> Outcome:
        if j == 0:
            raise NotOffered("the selection equation has only kind='probability'")
        return self.given_choice(parameters, j - 1, mean, choice)

    def given_response(
        self, parameters: ParameterDraws, j: int, mean: Any, index: Any, response: Any
    ) -> Outcome:
        return self.regime(parameters, j, mean, Choice(index, 2 * response - 1))

    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        sign = 1 if True in SEEN_AT[self.designs[j].among] else -1
        return self.regime(parameters, j, mean, None if index is None else Choice(index, sign))

    def outcome_given(
        self, parameters: ParameterDraws, j: int, mean: Any, index: Any, condition: Condition
    ) -> Outcome:
        return Conditioned(
            self.given_response(parameters, j, mean, condition.predictor, (condition.sign + 1) / 2)
        )

    def outcome_at(self, parameters: ParameterDraws, j: int, mean: Any, error: float) -> Outcome:
        return self.regime(parameters, j, mean, Choice(np.array([[-error]]), 0))

    def chance(self, parameters: ParameterDraws, index: Any, level: int = 1) -> np.ndarray:
        return np.exp(self.given_choice(parameters, 0, None, Choice(index, 1)).log_probability())

    def by_equation(self, y: np.ndarray) -> np.ndarray:
        outcomes = [np.where(design.is_seen_at(y[..., 0]), y[..., 1], np.nan) for design in self.designs[1:]]
        return np.stack([y[..., 0], *outcomes], axis=-1)

    def split_log_likelihood(self, parameters: ParameterDraws) -> np.ndarray:
        index = self.linear_predictor(parameters, 0)
        choice = self.given_response(parameters, 1, None, index, self.designs[0].response).log_probability()
        outcome = pointwise_log_likelihood(self, parameters.sites) - choice
        return np.stack([choice, *(outcome * design.used for design in self.designs[1:])], axis=-1)


class TreatmentEntry(RegimesEntry):
    def __init__(self, pair: Pair, model: Assembled, errors: Any) -> None:
        selection, outcome = pair.designs
        regimes = pair.regimes
        self.potential = potential_designs(selection, outcome, pair.table, regimes)
        moved = int((self.potential[0].matrix != self.potential[-1].matrix).any(0).sum())
        for value, design in zip(regimes, self.potential, strict=True):
            shown = outcome.response[selection.response == value]
            check_regime_size(design.among, len(shown), moved)
            if outcome.is_discrete and np.ptp(shown) == 0:
                raise DataError(
                    f"{outcome.label!r} is constant among the {design.among} rows, so the treatment predicts it "
                    "perfectly, and the data cannot tell its effect from the errors' dependence"
                )
        warn_of_ready_made_interactions(selection, outcome, pair.table, regimes)
        super().__init__(pair, model, errors)

    def locate(self, equation: str | None) -> tuple[Entry, int]:
        """A potential outcome is predicted as if it were the model's only outcome."""
        if equation is not None:
            choose(
                "equation", equation, [*(design.name for design in self.designs), *self.potential_outcomes]
            )
        if equation not in self.potential_outcomes:
            return super().locate(equation)
        alone = copy.copy(self)
        alone.designs = [self.designs[0], self.potential[self.potential_outcomes.index(equation)]]
        return alone, 1

    def variants(self, j: int) -> Sequence[Design]:
        return self.potential if j else super().variants(j)
