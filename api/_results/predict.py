"""Predictions and average marginal effects, for any fit."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._design.tables import as_table, with_columns
from heckzoo._errors import DataError, DataWarning, choose, listed, warn, whole
from heckzoo._results import smooths as _smooths

if TYPE_CHECKING:
    from heckzoo._results.fit import Fit

KINDS = ("probability", "potential", "conditional", "unconditional")
_CELLS = 2_000_000  # scenarios times rows in memory at once
_STEP = 1e-5  # of a numerical derivative, in SDs of the variable


class Prediction:
    """One kind of prediction for one equation."""

    def __init__(
        self, fit: "Fit", kind: str, equation: str | None, level: bool, category: int | None
    ) -> None:
        choose("kind", kind, KINDS)
        self.fit, self.model, self.kind, self.level, self.category = fit, fit.model, kind, level, category
        self.scenarios, self.j = fit._scenarios(), fit.model._equation(equation)
        designs, self.gate = self.model._designs, self.model._designs[self.j].gate
        if selected := [
            j for j, design in enumerate(designs) if design.gate == self.j and kind == "probability"
        ]:
            self.j, self.gate = selected[0], self.j
        self.design = designs[self.j]
        self._check()
        needed: Any = {"probability": [self.gate], "potential": [self.j]}.get(kind, [self.j, self.gate])
        self.encoders = {j: Encoder(designs[j], self.model._data) for j in needed if j is not None}

    def _check(self) -> None:
        design, scenarios = self.design, self.scenarios
        if self.kind == "probability" and design.gate is None:
            raise ValueError(
                f"nothing selects {design.name!r}; kind='potential' gives its mean, which for 0/1 is a probability"
            )
        if design.name == "selection" and len(self.model._designs) == 2 and self.model.kwargs["y"].ndim == 1:
            raise ValueError("the selection equation has only kind='probability'")
        if self.category is not None:
            if design.kind != "ordered" or self.kind == "probability":
                raise ValueError("category is for the outcome of an ordered equation")
            if whole("category", self.category, 0) > np.nanmax(design.response):
                raise ValueError(f"category is a position from 0 to {np.nanmax(design.response):.0f}")
        if not self.level:
            return
        if (
            self.kind == "probability"
            or design.kind != "continuous"
            or re.search(r"\blog(10|2|1p)\(", design.formula.response)
        ):
            raise ValueError("level=True is for a continuous outcome that is a natural logarithm")
        if scenarios.df is not None:
            raise ValueError("under Student-t errors the level of a logged outcome has no finite mean")
        if ("errors", "mills") in scenarios.values:
            raise ValueError(
                "the level depends on sigma, whose uncertainty the two-step estimator does not give; use 'ml'"
            )

    def _outcome(self, pair: Any) -> Any:
        if self.design.kind == "ordered":
            above = [1.0, *(pair.above(cut) for cut in self.scenarios.cuts(self.j)), 0.0]
            return (
                sum(above[1:]) if self.category is None else above[self.category] - above[self.category + 1]
            )
        return getattr(
            pair, "exponential" if self.level else {"binary": "above"}.get(self.design.kind, self.design.kind)
        )()

    def _values(self, rows: dict[int, Rows]) -> np.ndarray:
        fits: dict[int | None, Any] = {j: self.scenarios.fitted(j, own) for j, own in rows.items()}
        log_total: Any = -np.inf
        mean: Any = 0.0
        for log_weight, pair in self.scenarios.pairs(
            self.j, self.gate, fits.get(self.j, 0.0), fits.get(self.gate)
        ):
            log_share = log_weight + pair.log_probability()
            log_total = np.logaddexp(log_total, log_share)
            if self.kind != "probability":
                mean = mean + np.exp(log_share - log_total) * (self._outcome(pair) - mean)
        return (
            np.exp(log_total)
            if self.kind == "probability"
            else mean * np.exp(log_total * (self.kind == "unconditional"))
        )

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
        table = self.model._data if data is None else as_table(data)
        rows = self.encode(table, strict=data is not None)
        for term in _smooths.terms(self.model):
            for j in (j for j in rows if self.model._designs[j].name == term.equation):
                term.warn_outside(rows[j].smooths[term.name])
        return table, rows, np.all([own.complete for own in rows.values()], axis=0)

    def describe(self, values: np.ndarray, is_probability: bool = False) -> dict[str, np.ndarray]:
        # Under a mixture the level's posterior has no mean: components that hold no rows can be very wide.
        return self.fit._describe(
            values, robust=self.level and self.scenarios.is_mixture, is_probability=is_probability
        )

    def warn_of_codes(self) -> None:
        for encoder in self.encoders.values():
            encoder.warn_of_codes(self.model._data)


def predict(prediction: Prediction, data: Any) -> pd.DataFrame:
    table, rows, complete = prediction.rows(data)
    if data is None:
        prediction.warn_of_codes()
    if not complete.all():
        warn(
            f"{(~complete).sum()} of {len(table)} rows lack a usable covariate, so their predictions are NaN",
            DataWarning,
        )
    bounded = (
        prediction.kind == "probability"
        or prediction.design.kind == "binary"
        or prediction.category is not None
    )
    parts = [pd.DataFrame(prediction.describe(values, bounded)) for _, values in prediction.chunks(rows)]
    return pd.concat(parts).set_axis(table.index)


def _contrasts(
    name: str, encoders: list[Encoder], table: pd.DataFrame
) -> Iterator[tuple[str, Any, Any, float | None]]:
    """A label, two values of the variable, and the distance between them unless the change is discrete."""
    factors = [levels for encoder in encoders if (levels := encoder.levels(name)) is not None]
    if factors:
        shared = [level for level in factors[0] if all(level in levels for levels in factors)]
        yield from ((f"{name}[{level}]", shared[0], level, None) for level in shared[1:])
    elif all(encoder.fitted[name].isin((0, 1)).all() for encoder in encoders):
        yield name, 0, 1, None
    else:
        values, step = pd.to_numeric(table[name]).astype(float), _STEP * encoders[0].fitted[name].std()
        yield name, values - step, values + step, 2 * step


def _jumps(below: Rows, above: Rows, design_sd: np.ndarray) -> bool:
    """Whether a term, such as ``I(age > 40)``, jumps or ends between two nearby values."""
    return not (np.abs(above.matrix - below.matrix) <= 0.5 * design_sd + 1e-12).all()


def marginal_effects(prediction: Prediction, data: Any) -> pd.DataFrame:
    table, _, complete = prediction.rows(data)
    weights = prediction.fit._row_weights() if data is None else np.ones(len(table))
    counted = (
        prediction.design.used
        if data is None and prediction.kind == "conditional"
        else np.ones(len(table), bool)
    )
    if data is None and prediction.kind != "conditional":
        prediction.warn_of_codes()
    if not (kept := counted & complete).any():
        raise DataError(
            f"no row has all of {listed(name for e in prediction.encoders.values() for name in e.fitted)}"
        )
    if (counted & ~complete).any():
        warn(
            f"the average leaves out {(counted & ~complete).sum()} rows that lack a usable covariate",
            DataWarning,
        )
    table, weights = table.loc[kept], weights[kept] / weights[kept].sum()

    effects = {}
    for name in dict.fromkeys(name for encoder in prediction.encoders.values() for name in encoder.fitted):
        for label, low, high, distance in _contrasts(
            name, [e for e in prediction.encoders.values() if name in e.fitted], table
        ):
            below, above = (
                prediction.encode(with_columns(table, {name: value}), strict=False) for value in (low, high)
            )
            means = [
                sum(values @ weights[part] for part, values in prediction.chunks(rows))
                for rows in (below, above)
            ]
            effects[label] = (means[1] - means[0]) / (distance or 1)
            if distance and any(
                _jumps(below[j], above[j], e.design.matrix[e.design.used].std(0))
                for j, e in prediction.encoders.items()
            ):
                warn(
                    f"the prediction has no derivative in {name!r} at some rows, so its effect is NaN; compare predictions instead",
                    DataWarning,
                )
                effects[label] *= np.nan
    values = np.array(list(effects.values())).reshape(len(effects), len(prediction.scenarios)).T
    return pd.DataFrame(prediction.describe(values), index=pd.Index(list(effects), name="variable"))
