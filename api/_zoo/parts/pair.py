"""What the models with one selection equation and one outcome share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design import identification
from heckzoo._design.build import build
from heckzoo._design.design import PARAMETER, Design, Request
from heckzoo._design.levels import Levels
from heckzoo._design.new_rows import Rows
from heckzoo._design.scope import callers_scope
from heckzoo._errors import NotOffered, each_warning_once
from heckzoo._results.layout import Block, Layout
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.general import GeneralEntry, checked_priors
from heckzoo.models.expectations import Outcome
from heckzoo.models.priors.bundle import Priors
from heckzoo.samplers.kernel import Arguments


class Pair(NamedTuple):
    """The designs of the rule and then of the outcomes, the rows kept, and the user's priors."""

    designs: Sequence[Design]
    table: pd.DataFrame
    priors: Priors
    error_designs: Sequence[Design] = ()
    levels: Levels | None = None  # of an ordered rule

    @classmethod
    def read(cls, requests: Sequence[Request], data: Any, priors: Priors | None) -> "Pair":
        """Any formulas for the errors come last among the ``requests``."""
        priors = checked_priors(priors)
        designs, table = build(requests, data, callers_scope())
        count = sum(design.kind != PARAMETER for design in designs)
        return cls(designs[:count], table, priors, designs[count:])

    @property
    def rules(self) -> Sequence[Design]:
        return self.designs[: 1 + max(self.designs[-1].rules)]

    @property
    def outcomes(self) -> Sequence[Design]:
        return self.designs[len(self.rules) :]

    @property
    def regimes(self) -> dict[int, str]:
        """For a treatment, the word for the rows of each response that reveals an outcome."""
        return (
            {0: "untreated", 1: "treated"}
            if self.levels is None
            else {k: self.levels.among(k) for k in self.levels.seen}
        )

    @property
    def intercepts(self) -> tuple[str, ...]:
        """The equations that have one for each group."""
        return tuple(design.name for design in self.designs if design.formula.groups)

    @property
    def has_smooths(self) -> bool:
        return any(design.smooths for design in self.designs)

    def check_outcomes(self, correlated: bool) -> None:
        """With a warning for each sign of weak identification, or of the wrong model."""
        with each_warning_once():
            for outcome in self.outcomes:
                identification.warn_of_binary(outcome)
                identification.check_zero_counts(outcome, self.table, is_hurdle=not correlated)
                for rule in self.rules if correlated else ():
                    identification.warn_of_weak_design(rule, outcome)


class PairEntry(GeneralEntry):
    """Its function takes ``w``, ``x``, ``y``, ``prior`` and perhaps ``offset``. ``y`` is NaN where not selected."""

    def __init__(self, pair: Pair, errors: Sequence[Block]) -> None:
        """``errors`` are the rows of the summary that follow the coefficients."""
        self.designs, self.table, self.priors, self.error_designs, _ = pair
        self.layout = Layout([*(Block.coefficients(d.name, d.columns) for d in self.designs), *errors])

    def selected_outcome(self, parameters: ParameterDraws, mean: Any, index: Any) -> Outcome:
        """``outcome``, for the only equation that has one."""
        raise NotImplementedError

    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        if j == 0:
            raise NotOffered("the selection equation has only kind='probability'")
        return self.selected_outcome(parameters, mean, index)

    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        return self.kwargs | {"w": rows[0].matrix, "x": rows[1].matrix}

    def by_equation(self, y: np.ndarray) -> np.ndarray:
        return np.stack([~np.isnan(y), y], axis=-1)

    def split_log_likelihood(self, parameters: ParameterDraws) -> np.ndarray:
        joint = pointwise_log_likelihood(self, parameters.sites)
        unselected = pointwise_log_likelihood(self, parameters.sites, y=np.full(self.n_obs, np.nan))
        selected = np.log(np.maximum(-np.expm1(unselected), 1e-300))
        selection = np.where(self.designs[1].used, selected, joint)
        return np.stack([selection, joint - selection], axis=-1)
