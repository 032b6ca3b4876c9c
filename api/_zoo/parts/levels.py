"""An ordered selection rule, some of whose levels reveal an outcome (Chiburis and Lokshin 2007)."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from heckzoo._design.design import Design
from heckzoo._design.levels import Levels
from heckzoo._errors import NotOffered
from heckzoo._results.entry import Entry
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.regimes import RegimesEntry, TreatmentEntry
from heckzoo.models.expectations import Between, Mixed, Outcome
from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.parts.choice import Choice


class LevelsEntry(RegimesEntry):
    """Each level that is seen has an outcome equation, or all have the same."""

    has_mills = False

    def __init__(self, pair: Pair, model: Assembled, errors: Any) -> None:
        assert pair.levels is not None
        self.levels: Levels = pair.levels
        super().__init__(pair, model, errors)
        has_regimes = self.variants(1)[0].among != "selected"
        self.potential_outcomes = [f"outcome{self.levels.numbers[k]}" for k in self.levels.seen] * has_regimes

    def variants(self, j: int) -> Sequence[Design]:
        own = super().variants(j)
        return [*own] * len(self.levels.seen) if j and own[0].among == "selected" else own

    def describe(self) -> str:
        levels, response = self.levels, self.designs[0].response
        counts = [
            f"{(response == k).sum()} at {value}{' (not seen)' * (k not in levels.seen)}"
            for k, value in enumerate(levels.values)
        ]
        heading = f"{self.heading}, ordered selection: {self.n_obs} rows, {', '.join(counts)}"
        return "; ".join(filter(None, [heading, self.model.dependence.title]))

    def _cuts(self, parameters: ParameterDraws) -> np.ndarray:
        """(draws, levels + 1), from minus infinity to infinity."""
        free = [parameters.column("selection", f"cut[{k}]") for k in range(2, len(self.levels.values))]
        return np.hstack(np.broadcast_arrays(np.full((len(parameters), 1), -np.inf), 0.0, *free, np.inf))

    def given_response(
        self, parameters: ParameterDraws, j: int, mean: Any, index: Any, response: Any
    ) -> Outcome:
        """The difference of two tails of the selection error, on the side where those are smaller."""
        level = np.nan_to_num(np.atleast_1d(response)).astype(int)
        cuts, index = self._cuts(parameters), index + 0 * response
        lower, upper = cuts[:, level] - index, cuts[:, level + 1] - index
        is_above = lower > -upper
        near, far = np.where(is_above, lower, upper), np.where(is_above, upper, lower)
        is_open = np.isinf(far)
        tails = (Choice(-bound, 2.0 * is_above - 1) for bound in (near, np.where(is_open, near, far)))
        wider, narrower = (self.regime(parameters, j, mean, tail) for tail in tails)
        return Between(wider, narrower, is_open)

    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        if index is None:
            return self.regime(parameters, j, mean, None)
        parts = [self.given_response(parameters, j, mean, index, level) for level in self.designs[j].at]
        return parts[0] if len(parts) == 1 else Mixed(np.zeros(len(parts)), parts.__getitem__)

    def locate_selection(self, equation: str | None, category: Any) -> tuple[Entry, int]:
        """The rule's probability is that of the level ``category``, or of any level that shows an outcome."""
        if category is None and equation not in (None, "selection"):
            return super().locate_selection(equation, None)
        at = self.levels.seen if category is None else (self.levels.position(category, "category"),)
        if len(at) == len(self.levels.values):
            raise NotOffered("every level shows an outcome; name one as category, for its probability")
        view = copy.copy(self)
        view.designs = [self.designs[0], replace(self.designs[1], at=at)]
        return view, 1

    def moves(self, between: Any) -> dict[str, tuple[str, str]]:
        names = dict(zip(self.levels.seen, self.potential_outcomes, strict=True))
        pairs = list(pairwise(names))
        if between is not None:
            if isinstance(between, str) or np.shape(between) != (2,):
                raise ValueError(f"between must be the two levels (from, to), not {between!r}")
            pairs = [
                (self.levels.position(between[0], "between"), self.levels.position(between[1], "between"))
            ]
        if not pairs or any(len(names.keys() & pair) < 2 for pair in pairs):
            raise NotOffered("an effect is of a move between two levels in which the outcome is seen")
        return {f"{self.levels.values[a]} to {self.levels.values[b]}": (names[a], names[b]) for a, b in pairs}

    def chance(self, parameters: ParameterDraws, index: Any, level: int = 1) -> np.ndarray:
        return super().chance(parameters, index - self._cuts(parameters)[:, level, None])


class TreatmentLevelsEntry(LevelsEntry, TreatmentEntry):
    """One outcome equation, whose terms hold the level."""
