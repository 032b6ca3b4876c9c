"""Average marginal effects, for any fit.

A continuous variable acts only through the linear predictors. So one pass for the prediction's derivatives
in those gives every such variable's effect, by the chain rule.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.observed import is_unselected
from heckzoo._design.slopes import slopes
from heckzoo._design.tables import column, is_missing, with_columns
from heckzoo._errors import DataError, DataWarning, NotOffered, each_warning_once, listed, warn
from heckzoo._results.predict import Inputs, Prediction, describe_averages

_STEP = 1e-4  # of a linear predictor, in SDs of its response


class Change(NamedTuple):
    """A discrete change of a variable from its ``base``."""

    label: str
    base: Any
    other: Any
    is_factor: bool


def _changes(prediction: Prediction, name: str) -> list[Change]:
    """A continuous variable has none."""
    encoders = [encoder for encoder in prediction.encoders.values() if name in encoder.fitted]
    factors = [levels for encoder in encoders if (levels := encoder.levels(name)) is not None]
    if factors:
        shared = [level for level in factors[0] if all(level in levels for levels in factors)]
        return [Change(f"{name}[{level}]", shared[0], level, True) for level in shared[1:]]
    if all(encoder.fitted[name].isin((0, 1)).all() for encoder in encoders):
        return [Change(name, 0, 1, False)]
    return []


def _is_continuous(prediction: Prediction, name: str) -> bool:
    encoders = [encoder for encoder in prediction.encoders.values() if name in encoder.fitted]
    return all(encoder.levels(name) is None for encoder in encoders) and not _changes(prediction, name)


def _is_dummy(prediction: Prediction, name: str, table: pd.DataFrame) -> bool:
    """In the fitted rows, and in these."""
    changes = _changes(prediction, name)
    return len(changes) == 1 and not changes[0].is_factor and pd.to_numeric(table[name]).isin((0, 1)).all()


def weighted_sum(prediction: Prediction, inputs: Inputs, weights: np.ndarray) -> np.ndarray:
    """Of the prediction, in each draw."""

    def of_chunk(part: slice) -> np.ndarray:
        own = inputs.take(part)
        return prediction.values(prediction.predictors(own), own.sign) @ weights[part]

    return np.sum(prediction.in_chunks(len(weights), of_chunk), axis=0)


def _discrete(
    prediction: Prediction, name: str, changes: list[Change], table: pd.DataFrame, weights: np.ndarray
) -> dict[str, np.ndarray]:
    def average(value: Any) -> np.ndarray:
        return weighted_sum(prediction, prediction.encode(with_columns(table, {name: value})), weights)

    at_base = average(changes[0].base)
    return {change.label: average(change.other) - at_base for change in changes}


def _of_dummies(
    prediction: Prediction, names: list[str], table: pd.DataFrame, inputs: Inputs, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """Each row already has one of the two values, so only the other must be predicted."""
    if not names:
        return {}
    values = table[names].apply(pd.to_numeric).to_numpy(float)
    signed = weights[:, None] * (2 * values - 1)
    as_they_are = weighted_sum(prediction, inputs, signed)
    effects = {}
    for k, name in enumerate(names):
        flipped = prediction.encode(with_columns(table, {name: 1 - values[:, k]}))
        effects[name] = as_they_are[:, k] - weighted_sum(prediction, flipped, signed[:, k])
    return effects


def _derivative(
    prediction: Prediction, predictors: dict[int, np.ndarray], sign: np.ndarray, j: int
) -> np.ndarray:
    """Of the prediction in equation j's linear predictor."""
    if not prediction.depends_on(j):
        return np.zeros_like(predictors[j])
    if j == prediction.j and prediction.moves_with_mean:
        return np.ones_like(predictors[j])
    terms = prediction.entry.terms
    step = _STEP
    if j not in prediction.of_errors:
        step *= terms.response_scale[terms.equation == prediction.entry.designs[j].name][0]
    above = prediction.values(predictors | {j: predictors[j] + step}, sign)
    below = prediction.values(predictors | {j: predictors[j] - step}, sign)
    return (above - below) / (2 * step)


def _continuous(
    prediction: Prediction, names: list[str], table: pd.DataFrame, inputs: Inputs, weights: np.ndarray
) -> dict[str, np.ndarray]:
    covariates = {
        (j, name): slopes(encoder, table, name)
        for j, encoder in prediction.encoders.items()
        for name in names
        if name in encoder.variables
    }
    for name in dict.fromkeys(name for (_, name), rows in covariates.items() if not rows.complete.all()):
        warn(
            f"the prediction has no derivative in {name!r} at some rows, so its effect is NaN; compare predictions instead",
            DataWarning,
        )

    def of_chunk(part: slice) -> np.ndarray:
        own = inputs.take(part)
        predictors = prediction.predictors(own)
        totals = np.zeros((len(names), len(prediction.parameters)))
        for j in dict.fromkeys(j for j, _ in covariates):
            weighted = _derivative(prediction, predictors, own.sign, j) * weights[part]
            for k, name in enumerate(names):
                if (j, name) not in covariates:
                    continue
                slope = covariates[j, name].take(part)
                totals[k] += (prediction.coefficients[j] * (weighted @ slope.matrix)).sum(1)
                for offset in slope.offsets.values():
                    totals[k] += weighted @ offset
                for term, function in prediction.smooths[j]:
                    of_smooth = term.slope(function, own.rows[j].smooths[term.name])
                    totals[k] += (weighted * of_smooth) @ slope.smooths[term.name]
        return totals

    if not names:
        return {}
    return dict(zip(names, np.sum(prediction.in_chunks(len(weights), of_chunk), axis=0), strict=True))


def _variables(prediction: Prediction) -> list[str]:
    return list(dict.fromkeys(name for encoder in prediction.encoders.values() for name in encoder.variables))


def _average(prediction: Prediction, table: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """The effects over these rows."""
    names = _variables(prediction)
    inputs = prediction.encode(table, strict=True)
    prediction.warn_of_rows(table, inputs)
    kept = inputs.complete
    if not weights[kept].any():
        raise DataError(f"no row has all of {listed(names)}")
    if not kept.all():
        warn(f"the average leaves out {(~kept).sum()} rows that lack a usable covariate", DataWarning)
    table = table.loc[kept]
    weights = weights[kept] / weights[kept].sum()

    moving = {
        name for j, own in prediction.encoders.items() if prediction.depends_on(j) for name in own.variables
    }
    continuous = [name for name in names if _is_continuous(prediction, name)]
    dummies = [name for name in names if name in moving and _is_dummy(prediction, name, table)]
    inputs = inputs.take(kept)
    found = _continuous(prediction, continuous, table, inputs, weights)
    found |= _of_dummies(prediction, dummies, table, inputs, weights)
    effects = {}
    bases: dict[str, str] = {}
    for name in names:
        if name in found:
            effects[name] = found[name]
            continue
        changes = _changes(prediction, name)
        if name not in moving:
            effects |= {change.label: np.zeros(len(prediction.parameters)) for change in changes}
        elif changes:
            effects |= _discrete(prediction, name, changes, table, weights)
        bases |= {change.label: str(change.base) for change in changes if change.is_factor}
    values = np.array(list(effects.values())).reshape(len(effects), len(prediction.parameters)).T
    result = describe_averages([prediction], [inputs], values, pd.Index(list(effects), name="variable"))
    return result.assign(base=pd.Series(bases)) if bases else result


def _settings(prediction: Prediction, at: Mapping[str, Any]) -> tuple[list[str], list[dict[str, Any]]]:
    """The variables that ``at`` gives several values, and each combination of all its values."""
    if not isinstance(at, Mapping):
        raise TypeError(f"at must be a dict such as {{'age': [30, 50]}}, not {at!r}")
    known = [name for design in prediction.entry.all_designs for name in design.formula.reads.columns]
    known = [name for name in known if name not in prediction.design.held]
    if unknown := [name for name in at if name not in known]:
        raise DataError(f"at names {listed(unknown)}, which is not among the model's covariates")
    varied = [name for name, value in at.items() if np.ndim(value)]
    options = [list(value) if name in varied else [value] for name, value in at.items()]
    if not all(options):
        raise ValueError("at must give each variable at least one value")
    return varied, [dict(zip(at, values, strict=True)) for values in product(*options)]


def _groups(table: pd.DataFrame, by: list[str]) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each combination of the columns' values, with the positions of its rows."""
    if not by:
        yield (), np.arange(len(table))
        return
    keys = [column(table, name).reset_index(drop=True) for name in by]
    lacking = np.any([is_missing(key) for key in keys], axis=0)
    if lacking.all():
        raise DataError(f"no row has all of {listed(by)}")
    if lacking.any():
        warn(f"the groups leave out {lacking.sum()} rows that lack {listed(by)}", DataWarning)
    positions = pd.Series(np.arange(len(table)))[~lacking]
    for key, rows in positions.groupby([key[~lacking] for key in keys], observed=True):
        yield key, rows.to_numpy()


def marginal_effects(
    prediction: Prediction, data: Any, at: Mapping[str, Any] | None, by: Any
) -> pd.DataFrame:
    if prediction.target.kind == "residual":
        raise NotOffered("a residual has no marginal effects; use kind='conditional'")
    table = prediction.table(data)
    weights = prediction.results.row_weights(table)
    if prediction.target.kind == "conditional":
        unselected = is_unselected(prediction.entry.designs, prediction.j, table)
        if not unselected.all():
            table = table.loc[~unselected]
            weights = weights[~unselected]
    by = [by] if isinstance(by, str) else list(by or ())
    varied, settings = _settings(prediction, {} if at is None else at)
    results = {}
    with each_warning_once():
        for key, rows in _groups(table, by):
            for setting in settings:
                label = (*key, *(setting[name] for name in varied))
                results[label] = _average(prediction, with_columns(table.iloc[rows], setting), weights[rows])
    return pd.concat(results, names=[*by, *varied]) if by or varied else results[()]
