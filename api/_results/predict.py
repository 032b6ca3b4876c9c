"""Predictions, for any fit."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._design.tables import as_table
from heckzoo._errors import DataWarning, choose, warn, whole
from heckzoo._results.entry import Entry
from heckzoo._results.findings import Findings

KINDS = ("probability", "potential", "conditional", "unconditional")
_CELLS = 2_000_000  # scenarios times rows in memory at once


class Prediction:
    """One kind of prediction for one equation."""

    def __init__(
        self,
        entry: Entry,
        findings: Findings,
        kind: str,
        equation: str | None,
        level: bool,
        category: int | None,
    ) -> None:
        choose("kind", kind, KINDS)
        self.entry = entry
        self.findings = findings
        self.kind = kind
        self.level = level
        self.category = category
        self.scenarios = findings.scenarios(entry.most_scenarios)
        self.j = entry.position(equation)
        selected = [j for j, design in enumerate(entry.designs) if design.gate == self.j]
        if kind == "probability" and selected:  # the user named the selection equation itself
            self.j = selected[0]
        self.design = entry.designs[self.j]
        self._check()
        gate = self.design.gate
        needed = [self.j, gate]
        if kind == "potential":
            needed = [self.j]
        elif kind == "probability" and not entry.selection_reads_outcome:
            needed = [gate]
        self.encoders = {j: Encoder(entry.designs[j], entry.table) for j in needed if j is not None}
        self._functions = [(term, term.draws(self.scenarios.sites)) for term in entry.smooths]

    def _check(self) -> None:
        design = self.design
        if self.kind == "probability" and design.gate is None:
            raise ValueError(
                f"nothing selects {design.name!r}; kind='potential' gives its mean, which for 0/1 is a probability"
            )
        if self.category is not None:
            if design.kind != "ordered" or self.kind == "probability":
                raise ValueError("category is for the outcome of an ordered equation")
            if whole("category", self.category, 0) >= design.categories:
                raise ValueError(f"category is a position from 0 to {design.categories - 1}")
        is_other_log = re.search(r"\blog(10|2|1p)\(", design.formula.response)
        if self.level and (self.kind == "probability" or design.kind != "continuous" or is_other_log):
            raise ValueError("level=True is for a continuous outcome that is a natural logarithm")

    @property
    def is_probability(self) -> bool:
        return self.kind == "probability" or self.design.kind == "binary" or self.category is not None

    def _linear_predictor(self, j: int, rows: Rows) -> np.ndarray:
        """Of shape (scenarios, rows)."""
        design = self.entry.designs[j]
        total = self.scenarios.coefficients(design) @ rows.matrix.T
        for term, function in self._functions:
            if term.equation == design.name:
                total += term.interpolate(function, rows.smooths[term.name])
        return total

    def _values(self, rows: dict[int, Rows]) -> np.ndarray:
        fits: dict[int | None, Any] = {j: self._linear_predictor(j, own) for j, own in rows.items()}
        outcome = self.entry.outcome(self.scenarios, self.j, fits.get(self.j), fits.get(self.design.gate))
        if self.kind == "probability":
            return np.exp(outcome.log_probability())
        if self.category is not None:
            expected = outcome.category_probability(self.category)
        else:
            expected = outcome.expected_level() if self.level else outcome.expected()
        return expected * np.exp(outcome.log_probability()) if self.kind == "unconditional" else expected

    def chunks(self, rows: dict[int, Rows]) -> Iterator[tuple[slice, np.ndarray]]:
        """The prediction by (scenario, row), some rows at a time."""
        size = max(_CELLS // len(self.scenarios), 1)
        for start in range(0, len(next(iter(rows.values())).matrix), size):
            part = slice(start, start + size)
            with np.errstate(all="ignore"):
                values = self._values({j: own.take(part) for j, own in rows.items()})
            yield part, values

    def encode(self, data: pd.DataFrame, strict: bool) -> dict[int, Rows]:
        return {j: encoder.encode(data, strict) for j, encoder in self.encoders.items()}

    def rows(self, data: Any) -> tuple[pd.DataFrame, dict[int, Rows], np.ndarray]:
        """The table, by default the fitted one; its covariates; and which rows have them all."""
        table = self.entry.table if data is None else as_table(data)
        rows = self.encode(table, strict=data is not None)
        for term in self.entry.smooths:
            for j in (j for j in rows if self.entry.designs[j].name == term.equation):
                term.warn_outside(rows[j].smooths[term.name])
        return table, rows, np.all([own.complete for own in rows.values()], axis=0)

    def describe(self, values: np.ndarray, is_probability: bool = False) -> dict[str, np.ndarray]:
        has_mean = self.entry.level_has_mean or not self.level
        return self.findings.describe(values, has_mean, is_probability)

    def warn_of_codes(self) -> None:
        for encoder in self.encoders.values():
            encoder.warn_of_codes(self.entry.table)


def predict(prediction: Prediction, data: Any) -> pd.DataFrame:
    table, rows, complete = prediction.rows(data)
    if data is None:
        prediction.warn_of_codes()
    if not complete.all():
        warn(
            f"{(~complete).sum()} of {len(table)} rows lack a usable covariate, so their predictions are NaN",
            DataWarning,
        )
    parts = [prediction.describe(values, prediction.is_probability) for _, values in prediction.chunks(rows)]
    return pd.concat(map(pd.DataFrame, parts)).set_axis(table.index)
