"""Average marginal effects, for any fit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._design.tables import with_columns
from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo._results.predict import Prediction

_STEP = 1e-5  # of a numerical derivative, in SDs of the variable


class Contrast(NamedTuple):
    """Two values of a variable, and the distance between them unless the change is discrete."""

    label: str
    low: Any
    high: Any
    distance: float | None = None


def _contrasts(name: str, encoders: list[Encoder], table: pd.DataFrame) -> Iterator[Contrast]:
    factors = [levels for encoder in encoders if (levels := encoder.levels(name)) is not None]
    if factors:
        shared = [level for level in factors[0] if all(level in levels for levels in factors)]
        yield from (Contrast(f"{name}[{level}]", shared[0], level) for level in shared[1:])
    elif all(encoder.fitted[name].isin((0, 1)).all() for encoder in encoders):
        yield Contrast(name, 0, 1)
    else:
        values = pd.to_numeric(table[name]).astype(float)
        step = _STEP * encoders[0].fitted[name].std()
        yield Contrast(name, values - step, values + step, 2 * step)


def _jumps(below: Rows, above: Rows, encoder: Encoder) -> bool:
    """Whether a term, such as ``I(age > 40)``, jumps or ends between two nearby values."""
    sd = encoder.design.matrix[encoder.design.used].std(0)
    return not (np.abs(above.matrix - below.matrix) <= 0.5 * sd + 1e-12).all()


def _effect(
    prediction: Prediction, name: str, contrast: Contrast, table: pd.DataFrame, weights: np.ndarray
) -> np.ndarray:
    """In each scenario."""

    def average(rows: dict[int, Rows]) -> Any:
        return sum(values @ weights[part] for part, values in prediction.chunks(rows))

    below = prediction.encode(with_columns(table, {name: contrast.low}), strict=False)
    above = prediction.encode(with_columns(table, {name: contrast.high}), strict=False)
    change = average(above) - average(below)
    if contrast.distance is None:
        return change
    if any(_jumps(below[j], above[j], encoder) for j, encoder in prediction.encoders.items()):
        warn(
            f"the prediction has no derivative in {name!r} at some rows, so its effect is NaN; compare predictions instead",
            DataWarning,
        )
        return change * np.nan
    return change / contrast.distance


def marginal_effects(prediction: Prediction, data: Any) -> pd.DataFrame:
    table, _, complete = prediction.rows(data)
    encoders = list(prediction.encoders.values())
    names = list(dict.fromkeys(name for encoder in encoders for name in encoder.fitted))
    weights = np.ones(len(table))
    counted = np.ones(len(table), bool)
    if data is None:
        weights = prediction.findings.row_weights(table)
        if prediction.kind == "conditional":
            counted = prediction.design.used
        else:
            prediction.warn_of_codes()
    kept = counted & complete
    if not kept.any():
        raise DataError(f"no row has all of {listed(names)}")
    if left_out := (counted & ~complete).sum():
        warn(f"the average leaves out {left_out} rows that lack a usable covariate", DataWarning)
    table = table.loc[kept]
    weights = weights[kept] / weights[kept].sum()

    effects = {}
    for name in names:
        for contrast in _contrasts(name, [encoder for encoder in encoders if name in encoder.fitted], table):
            effects[contrast.label] = _effect(prediction, name, contrast, table, weights)
    values = np.array(list(effects.values())).reshape(len(effects), len(prediction.scenarios)).T
    return pd.DataFrame(prediction.describe(values), index=pd.Index(list(effects), name="variable"))
