"""Average predictions and average marginal effects, for any fit.

A variable acts only through the linear predictors. So one pass for the prediction's derivatives in those gives every
continuous variable's effect, by the chain rule, and a factor that is in no interaction only shifts them.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.slopes import slopes
from heckzoo._design.tables import with_columns
from heckzoo._errors import DataWarning, FitWarning, NotOffered, choose, warn
from heckzoo._results.averages import (
    at_and_by,
    describe_averages,
    named,
    usable_rows,
    warn_of_dominant_row,
    weighted_sum,
)
from heckzoo._results.predict import Inputs, Prediction
from heckzoo.numerics.tabulated import POINTS, stencil

SCALES = ("effect", "elasticity", "semi-elasticity")
_STEP = 1e-4  # of a linear predictor, in SDs of its response
_LATTICE = 0.15  # the same between the shifts from which those of many levels are interpolated


class _Levels(NamedTuple):
    """The values of a factor or a dummy, with the base first."""

    values: list[Any]
    is_factor: bool


def _levels(prediction: Prediction, name: str) -> _Levels | None:
    """None for a continuous variable."""
    encoders = [encoder for encoder in prediction.encoders.values() if name in encoder.fitted]
    if factors := [levels for encoder in encoders if (levels := encoder.levels(name)) is not None]:
        return _Levels([level for level in factors[0] if all(level in levels for levels in factors)], True)
    return _Levels([0, 1], False) if all(own.fitted[name].isin((0, 1)).all() for own in encoders) else None


def _unit(prediction: Prediction, j: int) -> float:
    """Of predictor j."""
    if j in prediction.by_row:
        return 1.0
    return float(prediction.entry.terms.of(prediction.entry.designs[j].name).response_scale[0])


def _is_linear(prediction: Prediction, j: int) -> bool:
    return j == prediction.j and prediction.moves_with_mean


def _is_condition(prediction: Prediction, name: str) -> bool:
    """Whether it is the response that the prediction is given."""
    given = prediction.given
    return given is not None and name in prediction.entry.designs[given].formula.response_reads.columns


def _shifts(
    prediction: Prediction, name: str, levels: list[Any], row: pd.DataFrame
) -> dict[int, np.ndarray] | None:
    """(draws, levels) that each level adds to the predictors which have the variable, if that is so in every row."""
    encoders = {
        j: own for j, own in prediction.encoders.items() if name in own.variables and prediction.depends_on(j)
    }
    for formula in (encoder.design.formula for encoder in encoders.values()):
        others = [set(own.reads.columns) for own in (*formula.smooths.values(), *formula.offsets.values())]
        if any(name in own and own != {name} for own in (*formula.columns_by_term().values(), *others)):
            return None
    totals = prediction.predictors(
        prediction.encode(with_columns(row.iloc[[0] * len(levels)], {name: levels}))
    )
    return None if _is_condition(prediction, name) else {j: totals[j] - totals[j][:, :1] for j in encoders}


def _shifted_averages(
    prediction: Prediction, inputs: Inputs, shares: np.ndarray, shifts: dict[int, np.ndarray]
) -> np.ndarray:
    """(draws, shifts)."""

    def of_chunk(part: slice) -> np.ndarray:
        own = inputs.take(part)
        predictors = prediction.predictors(own)
        moves = ({j: predictors[j] + shift[:, k, None] for j, shift in shifts.items()} for k in range(count))
        return np.column_stack(
            [prediction.values(predictors | moved, own.sign) @ shares[part] for moved in moves]
        )

    count = next(iter(shifts.values())).shape[1]
    return np.sum(prediction.in_chunks(len(shares), of_chunk), axis=0)


def _at_levels(
    prediction: Prediction, name: str, levels: list[Any], table: pd.DataFrame, shares: np.ndarray
) -> np.ndarray:
    """(draws, levels) of the average prediction, but for a constant."""

    def inputs_at(level: Any) -> Inputs:
        return prediction.encode(with_columns(table, {name: level}))

    shifts = _shifts(prediction, name, levels, table[:1])
    if shifts is None:
        return np.column_stack([weighted_sum(prediction, inputs_at(level), shares) for level in levels])
    linear: Any = sum(shifts.pop(j) for j in list(shifts) if _is_linear(prediction, j))
    if not shifts:
        return linear + np.zeros((len(prediction.parameters), len(levels)))
    (j, shift), *others = shifts.items()
    step = _LATTICE * _unit(prediction, j)
    first, weights = stencil(shift / step)
    nodes = np.unique(np.add.outer(np.unique(first), range(POINTS)))
    if others or len(nodes) >= len(levels):
        return linear + _shifted_averages(prediction, inputs_at(levels[0]), shares, shifts)
    at_nodes = _shifted_averages(prediction, inputs_at(levels[0]), shares, {j: step * nodes[None]})
    start = np.searchsorted(nodes, first)
    return linear + sum(np.take_along_axis(at_nodes, start + k, 1) * own for k, own in enumerate(weights))


def _warn_of_condition(
    prediction: Prediction, name: str, table: pd.DataFrame, inputs: Inputs, shares: np.ndarray
) -> None:
    few = prediction.at_few_draws()
    values = (_levels(prediction, name) or _Levels([0, 1], False)).values
    held = [few.encode(with_columns(table, {name: value}))._replace(sign=inputs.sign) for value in values[:2]]
    effect = np.mean(weighted_sum(few, held[1], shares) - weighted_sum(few, held[0], shares))
    warn(
        f"the row {name!r} also changes the condition, so it holds selection as well as the effect of {name!r}; with "
        f"each row's own condition held, the effect is about {effect:.3g}, and treatment_effects() of a Treatment "
        "model gives the ATT with its interval",
        FitWarning,
    )


def _in_one_pass(
    prediction: Prediction,
    continuous: list[str],
    dummies: dict[str, dict[int, np.ndarray]],
    rows: tuple[pd.DataFrame, Inputs, np.ndarray],
    is_relative: bool,
) -> dict[str, np.ndarray]:
    """``dummies`` have their shifts. Each row already has one of their values, so only the other must be predicted."""
    table, inputs, shares = rows
    covariates = {
        (j, name): slopes(encoder, table, name)
        for j, encoder in prediction.encoders.items()
        for name in continuous
        if name in encoder.variables
    }
    for name in dict.fromkeys(name for (_, name), own in covariates.items() if not own.complete.all()):
        warn(
            f"the prediction has no derivative in {name!r} at some rows, so its effect is NaN; compare predictions instead",
            DataWarning,
        )
    numbers = {name: pd.to_numeric(table[name]).to_numpy(float) for name in (*continuous, *dummies)}
    weights = {name: shares * (numbers[name] if is_relative else 1.0) for name in continuous}

    def of_chunk(part: slice) -> np.ndarray:
        own = inputs.take(part)
        predictors = prediction.predictors(own)
        totals = {name: np.zeros(len(prediction.parameters)) for name in numbers}
        for j in dict.fromkeys(j for j, _ in covariates):
            derivative = np.full((1, len(own.sign)), float(prediction.depends_on(j)))
            if prediction.depends_on(j) and not _is_linear(prediction, j):
                step = _STEP * _unit(prediction, j)
                above, below = (
                    prediction.values(predictors | {j: predictors[j] + s}, own.sign) for s in (step, -step)
                )
                derivative = (above - below) / (2 * step)
            for name in (name for name in continuous if (j, name) in covariates):
                slope, weight = covariates[j, name].take(part), weights[name][part]
                moved = np.flatnonzero(slope.matrix.any(0))
                by_column = derivative @ (weight[:, None] * slope.matrix[:, moved])
                totals[name] += (prediction.coefficients[j][:, moved] * by_column).sum(1)
                for offset in slope.offsets.values():
                    totals[name] += derivative @ (weight * offset)
                for term, function in prediction.smooths[j]:
                    of_smooth = term.slope(function, own.rows[j].smooths[term.name])
                    totals[name] += (derivative * of_smooth) @ (weight * slope.smooths[term.name])
        as_they_are = prediction.values(predictors, own.sign) if dummies else np.nan
        for name, shifts in dummies.items():
            towards = 1 - 2 * numbers[name][part]
            flipped = predictors | {j: predictors[j] + shift[:, 1:] * towards for j, shift in shifts.items()}
            totals[name] = (prediction.values(flipped, own.sign) - as_they_are) @ (towards * shares[part])
        return np.array(list(totals.values()))

    return (
        dict(zip(numbers, np.sum(prediction.in_chunks(len(shares), of_chunk), axis=0), strict=True))
        if numbers
        else {}
    )


def _effects(prediction: Prediction, scale: str, table: pd.DataFrame) -> pd.DataFrame:
    """Over these rows."""
    table, inputs, shares = rows = usable_rows(prediction, table)
    levels = {name: _levels(prediction, name) for name in prediction.variables}
    dummies = {
        name: shifts
        for name, own in levels.items()
        if own and not own.is_factor and pd.to_numeric(table[name]).isin((0, 1)).all()
        if (shifts := _shifts(prediction, name, own.values, table[:1]))
        and not all(map(partial(_is_linear, prediction), shifts))
    }
    continuous = [name for name, own in levels.items() if own is None]
    found = _in_one_pass(prediction, continuous, dummies, rows, scale == "elasticity")
    effects = {}
    bases: dict[str, str] = {}
    for name, own in levels.items():
        if own is None or name in dummies:
            effects[name] = found[name]
            continue
        labels = [f"{name}[{level}]" if own.is_factor else name for level in own.values[1:]]
        if labels:
            averages = _at_levels(prediction, name, own.values, table, shares)
            effects |= dict(zip(labels, (averages[:, 1:] - averages[:, :1]).T, strict=True))
        if own.is_factor and labels:
            bases |= dict.fromkeys(labels, str(own.values[0]))
        if _is_condition(prediction, name):
            _warn_of_condition(prediction, name, *rows)
    values = np.array(list(effects.values())).reshape(len(effects), len(prediction.parameters)).T
    if scale == "effect":
        warn_of_dominant_row(prediction, inputs, shares, table.index)
    result = describe_averages([prediction], [inputs], values, pd.Index(list(effects), name="variable"))
    return result.assign(base=pd.Series(bases)) if bases else result


def marginal_effects(
    prediction: Prediction, data: Any, at: Mapping[str, Any] | None, by: Any, scale: str
) -> pd.DataFrame:
    choose("scale", scale, SCALES)
    if prediction.target.kind == "residual":
        raise NotOffered("a residual has no marginal effects; use kind='conditional'")
    prediction.is_logged = scale != "effect"
    return named(at_and_by(prediction, data, at, by, partial(_effects, prediction, scale)), prediction, scale)


def margins(prediction: Prediction, data: Any, at: Mapping[str, Any] | None, by: Any) -> pd.DataFrame:
    if prediction.target.kind == "residual":
        raise NotOffered("margins averages predictions, and a residual is none; use kind='conditional'")

    def average(table: pd.DataFrame) -> pd.DataFrame:
        table, inputs, shares = usable_rows(prediction, table)
        warn_of_dominant_row(prediction, inputs, shares, table.index)
        values = weighted_sum(prediction, inputs, shares)[:, None]
        index = pd.Index([prediction.target.kind], name="average")
        return describe_averages([prediction], [inputs], values, index, prediction.is_probability)

    table = named(at_and_by(prediction, data, at, by, average), prediction, "average")
    return table.droplevel("average") if table.index.nlevels > 1 else table
