"""An outcome that is seen where two probits both select (Tunali 1986)."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from heckzoo._results.entry import Entry
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo.models.expectations import NormalPair, Ordered, Outcome
from heckzoo.models.parts.choice import Choice

_OUTCOME = 2


class TwoRulesEntry(AssembledEntry):
    """Its designs are the two rules and the outcome, and its ``y`` has their responses side by side."""

    has_mills = False
    observed_name = "responses"
    observed_dims = ("row", "equation")

    def responses(self) -> np.ndarray:
        return np.column_stack([design.response for design in self.designs])

    def by_equation(self, y: np.ndarray) -> np.ndarray:
        return y

    def locate_selection(self, equation: str | None, category: Any) -> tuple[Entry, int]:
        """A rule that is named counts alone, and otherwise both do."""
        if (j := self.position(equation)) == _OUTCOME:
            return self, j
        view = copy.copy(self)
        view.designs = [
            *self.designs[:_OUTCOME],
            replace(self.designs[_OUTCOME], selected_by=j, also_by=None),
        ]
        return view, _OUTCOME

    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        if j != _OUTCOME:
            return Ordered(NormalPair(mean, 1.0, index, parameters.error("rho12")), [0.0])
        if self.designs[j].also_by is None:
            return NormalPair(None, None, index, None)
        choice = None if index is None else Choice((index, parameters.by_row[self.designs[1].name]), 1)
        return self.given_choice(parameters, 0, mean, choice)

    def split_log_likelihood(self, parameters: ParameterDraws) -> np.ndarray:
        y = self.responses()
        first = log_ndtr((2 * y[:, 0] - 1) * self.linear_predictor(parameters, 0))
        y[:, _OUTCOME] = np.nan
        rules = pointwise_log_likelihood(self, parameters.sites, y=y)
        whole = pointwise_log_likelihood(self, parameters.sites)
        return np.stack([first, rules - first, whole - rules], axis=-1)
