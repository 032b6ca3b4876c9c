"""Predictions, for any fit."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from heckzoo._design import logarithms
from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._design.observed import is_unselected, observed_response, rule_response
from heckzoo._design.responses import COUNTS, LOG_LINKED
from heckzoo._design.tables import as_table
from heckzoo._errors import DataError, DataWarning, FitWarning, NotOffered, choose, listed, warn, whole
from heckzoo._progress import in_chunks
from heckzoo._results.chains import warn_of_medians
from heckzoo._results.entry import Condition, Entry
from heckzoo._results.parameter_draws import INTERCEPTS, ParameterDraws
from heckzoo._results.results import UNBOUNDED, Results
from heckzoo._results.smearing import check_smearing, smearing_factors
from heckzoo.models.expectations import Outcome, mills

KINDS = ("probability", "potential", "conditional", "unconditional", "mills", "residual")
_OF_SELECTION = ("probability", "mills")
_CONDITIONAL = ("conditional", "residual")
_FEW = 9  # draws
_CELLS = 250_000  # draws times rows that one thread works on at once
_UNCERTAIN = 0.5  # the posterior SD of a row's log mean, from which the mean itself may have no moments
Result = TypeVar("Result")


class Target(NamedTuple):
    """The options that say what is predicted."""

    kind: str
    equation: str | None = None
    level: bool | str = False  # or "smearing"
    category: Any = None  # a position or a level; a position once a ``Prediction`` holds it
    given: str | None = None


class Inputs(NamedTuple):
    """Each needed equation's covariates, the ``sign`` of a ``Condition``, and the code of each known group."""

    rows: dict[int, Rows]
    sign: np.ndarray
    groups: np.ndarray | None = None

    def take(self, part: slice | np.ndarray) -> "Inputs":
        groups = None if self.groups is None else self.groups[part]
        return Inputs({j: own.take(part) for j, own in self.rows.items()}, self.sign[part], groups)

    @property
    def complete(self) -> np.ndarray:
        return np.all([np.isfinite(self.sign), *(own.complete for own in self.rows.values())], axis=0)


def _position(category: Any, levels: list[Any]) -> int:
    """A whole number is a position already, and anything else names a level."""
    names = [str(level) for level in levels]
    if isinstance(category, str | pd.Interval):
        choose("category", str(category), names)
        return names.index(str(category))
    if whole("category", category, 0) >= len(levels):
        raise ValueError(f"category is a position from 0 to {len(levels) - 1}, or the name of a level")
    return category


class Prediction:
    """One kind of prediction for one equation. One that ``reads_errors`` can also be made ``at_error``."""

    def __init__(
        self,
        entry: Entry,
        results: Results,
        target: Target,
        progress: bool | None = None,
        reads_errors: bool = False,
    ) -> None:
        choose("kind", target.kind, KINDS)
        entry.need_likelihood()
        if target.kind == "mills" and not entry.has_mills:
            raise NotOffered("one inverse Mills ratio describes one binary rule; see kind='conditional'")
        if target.kind in _OF_SELECTION:
            entry, self.j = entry.locate_selection(target.equation, target.category)
        else:
            entry, self.j = entry.locate(target.equation)
        self.entry = entry
        self.results = results
        self.target = target
        self.progress = progress
        self.is_logged = False  # whether ``values`` gives the logs of the predictions
        self.parameters = results.parameters(entry.most_draws)
        self.design = entry.designs[self.j]
        self._check()
        self.given = None if target.given is None else self._given(target.given)
        if self.design.among == "all" and target.kind in _CONDITIONAL:  # on whichever value a row has
            self.given = self.design.selected_by
        needed = [self.j, self.design.selected_by]
        if target.kind == "potential":
            needed = [self.j]
        elif target.kind in _OF_SELECTION and not entry.selection_reads_outcome:
            needed = [self.design.selected_by]
        designs = entry.all_designs
        is_selected = target.kind != "potential" or self.given is not None or reads_errors
        self.by_row = {
            j: designs[j].name
            for j in range(len(entry.designs), len(designs))
            if target.kind not in _OF_SELECTION
            and entry.reads(designs[j], self.j, is_selected, not target.level and target.category is None)
        }
        if self.design.also_by is not None and target.kind != "potential":
            self.by_row[self.design.also_by] = designs[self.design.also_by].name
        self.encoders = {
            j: Encoder(designs[j], entry.table) for j in (*needed, self.given, *self.by_row) if j is not None
        }
        self.use(self.parameters)

    def use(self, parameters: ParameterDraws) -> None:
        self.parameters = parameters
        if self.target.level == "smearing":
            self._smearing = smearing_factors(self.entry, self.results, parameters)
        designs = {j: encoder.design for j, encoder in self.encoders.items()}
        self.coefficients = {j: parameters.coefficients(design) for j, design in designs.items()}
        self.smooths = {
            j: [(t, t.curves(parameters.sites)) for t in self.entry.smooths if t.equation == design.name]
            for j, design in designs.items()
        }

    def at_few_draws(self) -> "Prediction":
        """The same at a few typical values of the parameters."""
        few = copy.copy(self)
        few.use(self.results.some(_FEW, 0))
        return few

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for encoder in self.encoders.values() for name in encoder.variables))

    def _check(self) -> None:
        design = self.design
        kind, _, level, category, _ = self.target
        if kind in _OF_SELECTION and design.selected_by is None:
            raise NotOffered(
                f"nothing selects {design.name!r}; kind='potential' gives its mean, which for 0/1 is a probability"
            )
        if kind == "unconditional" and design.among == "all":
            raise NotOffered(
                f"{design.name!r} is seen under each treatment; its mean over them is the sum of "
                f"the 'unconditional' predictions for the equations {listed(self.entry.potential_outcomes)}"
            )
        if kind == "residual" and design.boundaries and category is None:
            raise NotOffered(
                "an outcome that is known only by its interval has no residual, but for a category"
            )
        if category is not None and not (kind == "probability" and design.at):
            if (design.levels is None and design.kind not in COUNTS) or kind in _OF_SELECTION:
                raise NotOffered("category is for an outcome that is ordered, a count, or given by intervals")
            position = (
                whole("category", category, 0)
                if design.levels is None
                else _position(category, design.levels)
            )
            self.target = self.target._replace(category=position)
        if level and kind in _OF_SELECTION:
            raise NotOffered("level=True is for a continuous outcome that is a natural logarithm")
        if isinstance(level, str):
            choose("level, unless it is True or False,", level, ["smearing"])
            check_smearing(self.entry)
        if level:
            logarithms.check_level(design, self.entry.table)
        elif kind == "unconditional" and design.selected_by is not None:
            logarithms.warn_of_zero_for_a_log(design)

    def _given(self, name: str) -> int:
        designs = self.entry.designs
        selected_by = self.design.selected_by
        if selected_by is not None and self.design.among != "selected":
            choose("given", name, [designs[selected_by].name])
            if self.target.kind != "potential":
                raise NotOffered("given the treatment that a row has, only kind='potential' is predicted")
            return selected_by
        options = {
            design.name: k
            for k, design in enumerate(designs)
            if design.kind == "binary"
            and design.selected_by is None
            and k not in (self.j, *self.design.rules)
        }
        if not options:
            raise NotOffered(
                "given names another equation whose response is binary and always seen; there is none"
            )
        choose("given", name, options)
        return options[name]

    @property
    def is_probability(self) -> bool:
        kind = self.target.kind
        is_binary = self.design.kind == "binary" or self.target.category is not None
        return kind == "probability" or (is_binary and kind not in ("mills", "residual"))

    @property
    def moves_with_mean(self) -> bool:
        """Whether its derivative in the outcome's linear predictor is 1."""
        is_mean = self.target.kind in ("potential", "conditional") and not (
            self.target.level or self.is_logged
        )
        is_location = self.entry.is_location and not self.entry.selection_reads_outcome
        return is_mean and is_location and self.design.kind == "continuous"

    def depends_on(self, j: int) -> bool:
        """Whether equation j can move the prediction. Where selection is independent, its own cannot."""
        return not (
            self.entry.is_independent and self.target.kind == "conditional" and j == self.design.selected_by
        )

    # From a table to covariates

    def encode(self, table: pd.DataFrame, strict: bool = False) -> Inputs:
        """If ``strict``, text or an unseen level is an error, except in a row that is not selected."""
        rows = {}
        for j, encoder in self.encoders.items():
            checked = ~is_unselected(self.entry.all_designs, j, table) if strict else None
            rows[j] = encoder.encode(table, checked)
        sign = np.ones(len(table))
        if self.given is not None:
            sign = 2 * rule_response(self.entry.designs, self.given, table) - 1
        groups = self.entry.groups if INTERCEPTS in self.parameters.sites else None
        return Inputs(rows, sign, None if groups is None else groups.known(table))

    def table(self, data: Any) -> pd.DataFrame:
        return self.entry.table if data is None else as_table(data)

    def warn_of_rows(self, table: pd.DataFrame, inputs: Inputs) -> None:
        """Of values that are far from the fitted ones."""
        for j, encoder in self.encoders.items():
            encoder.warn_of_codes(table.loc[is_unselected(self.entry.all_designs, j, table)])
            encoder.warn_outside_splines(table.loc[inputs.rows[j].complete])
            for term, _ in self.smooths[j]:
                term.warn_outside(inputs.rows[j].smooths[term.name])

    # From covariates to values, of shape (draws, rows)

    def predictors(self, inputs: Inputs) -> dict[int, np.ndarray]:
        """Each needed equation's linear predictor."""
        totals = {}
        for j, rows in inputs.rows.items():
            totals[j] = self.coefficients[j] @ rows.matrix.T
            for offset in rows.offsets.values():
                totals[j] += offset
            for term, function in self.smooths[j]:
                totals[j] += term.interpolate(function, rows.smooths[term.name])
            if inputs.groups is not None and j < len(self.entry.designs):
                totals[j] += self.parameters.sites[INTERCEPTS][:, inputs.groups, j]
        return totals

    def _with_rows(self, predictors: dict[Any, np.ndarray]) -> ParameterDraws:
        return replace(self.parameters, by_row={name: predictors[j] for j, name in self.by_row.items()})

    def values(self, predictors: dict[Any, np.ndarray], sign: np.ndarray) -> np.ndarray:
        values = self._values(predictors, sign)
        if self.is_logged and (values < 0).any():
            raise DataError(
                "an elasticity needs a positive prediction, and this one is negative in some rows; for a logged "
                "outcome use level=True"
            )
        return np.log(values) if self.is_logged else values

    def _values(self, predictors: dict[Any, np.ndarray], sign: np.ndarray) -> np.ndarray:
        kind = self.target.kind
        arguments = (
            self._with_rows(predictors),
            self.j,
            predictors.get(self.j),
            predictors.get(self.design.selected_by),
        )
        if self.given is None:
            outcome = self.entry.outcome(*arguments)
        else:
            outcome = self.entry.outcome_given(
                *arguments, Condition(self.given, predictors[self.given], sign)
            )
        if kind == "probability":
            return np.exp(outcome.log_probability())
        if kind == "mills":
            return mills(ndtri_exp(outcome.log_probability()))
        expected = self._expected(outcome)
        if kind != "unconditional":
            return expected
        chance = np.exp(outcome.log_probability())
        counts_zeros = self.design.kind in COUNTS and self.target.category == 0  # as the unselected are
        return expected * chance + (1 - chance if counts_zeros else 0)

    def _expected(self, outcome: Outcome) -> np.ndarray:
        if self.target.category is not None:
            return outcome.category_probability(self.target.category)
        if self.target.level == "smearing":
            return np.exp(outcome.expected()) * self._smearing
        return outcome.expected_level() if self.target.level else outcome.expected()

    def at_error(self, predictors: dict[Any, np.ndarray], error: float | None) -> np.ndarray:
        """A potential outcome where the selection error has this normal score, or with None in all rows."""
        arguments = self._with_rows(predictors), self.j, predictors[self.j]
        if error is None:
            return self._expected(self.entry.outcome(*arguments, None))
        return self._expected(self.entry.outcome_at(*arguments, error))

    def in_chunks(self, rows: int, compute: Callable[[slice], Result]) -> list[Result]:
        """``compute`` for some of the rows at a time, on every core."""
        size = max(_CELLS // len(self.parameters), 1)
        with np.errstate(all="ignore"):
            return in_chunks(compute, rows, size, "predicting", self.progress)

    # From values to a summary

    @property
    def exponentiates(self) -> bool:
        """Whether it may be exp of a linear predictor. A user's own link is not known."""
        has_log_link = self.design.kind in LOG_LINKED or not self.entry.is_location
        is_mean = self.target.kind not in _OF_SELECTION and self.target.category is None
        return is_mean and bool(self.target.level or has_log_link)

    def is_uncertain(self, predictors: dict[int, np.ndarray]) -> np.ndarray:
        """The rows of whose log mean the data say little, as those of a rare level."""
        logs = predictors[self.j]
        if self.target.level is True and not self.entry.has_users_likelihood:
            logs = np.log(
                self.entry.outcome(self._with_rows(predictors), self.j, logs, None).expected_level()
            )
        return ~(logs.std(0) < _UNCERTAIN)

    def has_uncertain_rows(self, inputs: Inputs) -> bool:
        """Among these, or the fitted ones, whose levels an effect may give to every row."""
        designs = self.entry.all_designs
        rows = {j: Rows(designs[j].matrix, designs[j].smooths, designs[j].offsets) for j in self.encoders}

        def has_any(own: Inputs) -> bool:
            return any(
                self.in_chunks(
                    len(own.sign), lambda part: self.is_uncertain(self.predictors(own.take(part))).any()
                )
            )

        return has_any(Inputs(rows, np.ones(self.entry.n_obs))) or has_any(inputs)

    def describe(
        self, values: np.ndarray, is_uncertain: Callable[[], Any], is_probability: bool = False
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The summary's columns, and which quantities have a median there because of their long tails."""
        lacks_mean = np.zeros(values.shape[1], bool)
        if self.target.level not in (False, "smearing") and not self.entry.level_has_mean:
            return self.results.describe(values, False, is_probability), lacks_mean
        if self.exponentiates and (is_long := self.results.has_long_tail(values)).any():
            lacks_mean = is_long & is_uncertain()
        return self.results.describe(values, ~lacks_mean, is_probability), lacks_mean


def _observed(prediction: Prediction, table: pd.DataFrame) -> np.ndarray:
    """The response on the scale of the prediction, where it is seen."""
    design = prediction.design
    seen = ~is_unselected(prediction.entry.designs, prediction.j, table)
    response = observed_response(design, table, seen)
    if prediction.target.category is not None:
        return np.where(np.isnan(response), np.nan, response == prediction.target.category)
    return np.exp(response) if prediction.target.level else response


def predict(prediction: Prediction, data: Any) -> pd.DataFrame:
    if isinstance(data, str):
        raise TypeError(f"predict's first argument is a table of rows; for a kind, write kind={data!r}")
    table = prediction.table(data)
    inputs = prediction.encode(table, strict=True)
    observed = _observed(prediction, table) if prediction.target.kind == "residual" else None
    wanted = np.ones(len(table), bool) if observed is None else ~np.isnan(observed)
    prediction.warn_of_rows(table.loc[wanted], inputs.take(wanted))
    if lacking := (wanted & ~inputs.complete).sum():
        warn(
            f"{lacking} of {len(table)} rows lack a usable covariate, so their predictions are NaN",
            DataWarning,
        )

    def describe(part: slice) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        own = inputs.take(part)
        predictors = prediction.predictors(own)
        values = prediction.values(predictors, own.sign)
        values = values if observed is None else observed[part] - values
        is_probability = prediction.is_probability
        columns, lacks_mean = prediction.describe(
            values, lambda: prediction.is_uncertain(predictors), is_probability
        )
        return columns, lacks_mean, prediction.results.is_unbounded(values, is_probability)

    parts, lacks_mean, is_lost = zip(*prediction.in_chunks(len(table), describe), strict=True)
    if len(rows := table.index[np.concatenate(is_lost)]):
        warn(f"the prediction for row {listed(rows)} {UNBOUNDED}", FitWarning)
    if len(rows := table.index[np.concatenate(lacks_mean)]):
        warn_of_medians(f"the prediction for row {listed(rows)}")
    return pd.concat(map(pd.DataFrame, parts)).set_axis(table.index)
