"""Treatment effects, as differences between the means of two potential outcomes.

Each mean needs only one outcome's joint distribution with the selection error. So none depends on the
correlation between the two outcomes, which no data identify.
"""

import ast
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from heckzoo._design.design import Design
from heckzoo._design.expressions import function_name
from heckzoo._design.observed import known_response
from heckzoo._design.tables import with_columns
from heckzoo._errors import DataError, DataWarning, NotOffered, choose, each_warning_once, warn
from heckzoo._results.averages import by_group, describe_averages, named, weighted_sum
from heckzoo._results.entry import Entry
from heckzoo._results.predict import Inputs, Prediction, Target
from heckzoo._results.results import Results
from heckzoo.numerics.tabulated import stencil

_GRID = np.arange(1, 100) / 100
_STEP = 0.1  # of the lattice of linear predictors that stands for the rows, in SDs of the response


def moves(entry: Entry, between: Any) -> dict[str, tuple[str, str]]:
    if not entry.potential_outcomes:
        raise NotOffered("treatment effects are offered for Treatment and Switching")
    return entry.moves(between)


def only_move(entry: Entry, between: Any) -> tuple[str, str]:
    first, *others = moves(entry, between).values()
    if others:
        raise NotOffered("the outcome is seen in more than two levels; choose two, as between=(from, to)")
    return first


def _predictions(entry: Entry, results: Results, target: Target, names: Sequence[str]) -> list[Prediction]:
    predictions = [
        Prediction(entry, results, target._replace(equation=name), reads_errors=True) for name in names
    ]
    _warn_of_scales(*(prediction.design for prediction in predictions))
    return predictions


class _Contrast:
    """The untreated and the treated outcome, in those rows of ``table`` that have what both need."""

    def __init__(self, predictions: list[Prediction], table: pd.DataFrame) -> None:
        self.predictions = predictions
        inputs = [prediction.encode(table, strict=True) for prediction in predictions]
        with each_warning_once():
            for prediction, own in zip(predictions, inputs, strict=True):
                prediction.warn_of_rows(table, own)
        self.groups = _groups(predictions, table)
        self.kept = inputs[0].complete & inputs[1].complete
        self.table = table.loc[self.kept]
        self.inputs = [own.take(self.kept) for own in inputs]
        self.weights = predictions[0].results.row_weights(table)
        if not self.weights[self.kept].any():
            raise DataError("no row has the covariates of both potential outcomes")
        self.shares = _shares(self.weights[self.kept])
        # Without one of the groups the rows that are left stand for no population.
        self.lost = [
            among
            for among, rows in self.groups.items()
            if self.weights[rows].any() and not self.weights[rows & self.kept].any()
        ]
        if not self.kept.all():
            warn(
                f"the average leaves out {(~self.kept).sum()} of {len(self.kept)} rows that lack a usable covariate of one "
                "potential outcome or the other, such as a level that only one regime has; it describes the rest",
                DataWarning,
            )

    def gain(self, average: Any, *arguments: Any) -> np.ndarray:
        """``average(prediction, inputs, *arguments)`` with treatment, less that without."""
        pairs = zip(self.predictions, self.inputs, strict=True)
        untreated, treated = (average(prediction, inputs, *arguments) for prediction, inputs in pairs)
        return treated - untreated

    def summary(self, gains: np.ndarray, index: pd.Index) -> pd.DataFrame:
        return describe_averages(self.predictions, self.inputs, gains, index)


def _groups(predictions: list[Prediction], table: pd.DataFrame) -> dict[str, np.ndarray]:
    """The rows that ``table`` shows to be treated, and untreated."""
    response = known_response(predictions[0].entry.designs, 0, table)
    untreated, treated = (~np.isnan(response) & each.design.is_seen_at(response) for each in predictions)
    return {"treated": treated, "untreated": untreated}


def _warn_of_scales(untreated: Design, treated: Design) -> None:
    def functions(design: Design) -> set[str]:
        assert design.formula.left is not None
        calls = [node for node in ast.walk(design.formula.left.node) if isinstance(node, ast.Call)]
        return {function_name(call) or getattr(call.func, "attr", "") for call in calls} - {"I"}

    if functions(untreated) != functions(treated):
        warn(
            f"treatment effects subtract {untreated.label!r} from {treated.label!r}, so these must be on one scale",
            DataWarning,
        )


def _shares(weights: np.ndarray) -> np.ndarray:
    """Along the first axis; NaN where there is no weight at all."""
    with np.errstate(invalid="ignore"):
        return weights / weights.sum(0)


def _lattice(prediction: Prediction, inputs: Inputs, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few linear predictors, and by (draw, those) the weights under which any smooth function has its average."""
    j, terms = prediction.j, prediction.entry.terms
    step = _STEP * terms.of(prediction.design.name).response_scale[0]

    def of_chunk(part: slice) -> pd.DataFrame:
        first, weights = stencil(prediction.predictors(inputs.take(part))[j] / step)
        low, width = first.min(), np.ptp(first) + len(weights)
        cells = (first - low + width * np.arange(len(first))[:, None]).ravel()
        sums = [
            np.bincount(cells + k, (w * shares[part]).ravel(), width * len(first))
            for k, w in enumerate(weights)
        ]
        table = pd.DataFrame(np.sum(sums, axis=0).reshape(len(first), width), columns=low + np.arange(width))
        return table.loc[:, table.any()]

    table = reduce(lambda a, b: a.add(b, fill_value=0), prediction.in_chunks(len(shares), of_chunk))
    return step * table.columns.to_numpy() + np.zeros((len(table), 1)), table.to_numpy()


def _at_errors(
    prediction: Prediction, inputs: Inputs, shares: np.ndarray, errors: Sequence[Any]
) -> np.ndarray:
    """(draws, errors): the rows' average at each value of the selection error, or with None over its distribution."""

    def of_chunk(part: slice) -> np.ndarray:
        predictors = prediction.predictors(inputs.take(part))
        return np.column_stack([prediction.at_error(predictors, error) @ shares[part] for error in errors])

    if prediction.by_row or len(errors) == 1:
        return np.sum(prediction.in_chunks(len(shares), of_chunk), axis=0)
    means, weights = _lattice(prediction, inputs, shares)
    with np.errstate(all="ignore"):
        return np.column_stack(
            [(prediction.at_error({prediction.j: means}, e) * weights).sum(1) for e in errors]
        )


def _local_effect(contrast: _Contrast, instrument: str) -> np.ndarray:
    """On those whom the instrument moves: what it adds to the treated's total gain, over what it adds to their share."""
    first = contrast.predictions[0]
    rule = first.encoders[0]
    if rule.design.categories > 2:
        raise NotOffered("a local effect is offered for a binary treatment; see marginal_treatment_effect")
    others = {
        name for own in contrast.predictions for j in own.encoders if j for name in own.encoders[j].variables
    }
    options = [name for name in rule.variables if name not in others and rule.fitted[name].nunique() == 2]
    if not options:
        raise NotOffered(
            "a local effect needs an instrument with two values, in the treatment's formula alone"
        )
    choose("instrument", instrument, options)
    totals = []
    for value in rule.fitted[instrument].unique():
        table = with_columns(contrast.table, {instrument: value})
        inputs = [own.encode(table)._replace(sign=np.ones(len(table))) for own in contrast.predictions]

        def of_chunk(part: slice, inputs: list[Inputs] = inputs) -> np.ndarray:
            predictors = [
                own.predictors(each.take(part))
                for own, each in zip(contrast.predictions, inputs, strict=True)
            ]
            sign = inputs[0].sign[part]
            untreated, treated = (
                own.values(p, sign) for own, p in zip(contrast.predictions, predictors, strict=True)
            )
            chance = first.entry.chance(first.parameters, predictors[0][0])
            return np.array([chance * (treated - untreated), chance]) @ contrast.shares[part]

        totals.append(np.sum(first.in_chunks(len(table), of_chunk), axis=0))
    gain, share = totals[1] - totals[0]
    return (gain / share)[:, None]


def average_effects(
    entry: Entry, results: Results, data: Any, target: Target, by: Any, instrument: str | None, between: Any
) -> pd.DataFrame:
    target = target._replace(given=entry.designs[0].name)
    with each_warning_once():
        tables = {
            name: _of_move(_predictions(entry, results, target, names), data, by, instrument)
            for name, names in moves(entry, between).items()
        }
    return pd.concat(tables, names=["move"]) if len(tables) > 1 else next(iter(tables.values()))


def _of_move(predictions: list[Prediction], data: Any, by: Any, instrument: str | None) -> pd.DataFrame:
    def of_rows(table: pd.DataFrame) -> pd.DataFrame:
        contrast = _Contrast(predictions, table)
        weights = contrast.weights[:, None] * np.column_stack(list(contrast.groups.values()))
        gains = [
            contrast.gain(_at_errors, contrast.shares, [None]),
            contrast.gain(weighted_sum, _shares(weights[contrast.kept])),
            *([] if instrument is None else [_local_effect(contrast, instrument)]),
        ]
        for among in contrast.lost:
            gains[0] = gains[0] * np.nan
            own = "ATT" if among == "treated" else "ATU"
            warn(f"no {among} row has the covariates of both outcomes, so {own} and ATE are NaN", DataWarning)
        names = ["ATE", "ATT", "ATU", "LATE"][: 3 + (instrument is not None)]
        return contrast.summary(np.hstack(gains), pd.Index(names, name="effect"))

    return named(by_group(predictions[0].table(data), by, of_rows), predictions[1], "treatment effect")


def _resistances(u: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(_GRID if u is None else u, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not len(values) or not ((values > 0) & (values < 1)).all():
        raise ValueError(f"u must be a number strictly between 0 and 1, or a list of such, not {u!r}")
    return values


def marginal_effect(
    entry: Entry, results: Results, u: Any, data: Any, target: Target, between: Any
) -> pd.DataFrame:
    """A row is treated if its probability of that exceeds u, so the normal score of its selection error is -Phi^-1(u)."""
    predictions = _predictions(entry, results, target, only_move(entry, between))
    if target.category is not None and predictions[0].design.levels is None:
        raise NotOffered(
            "the marginal treatment effect on a count is for its mean; treatment_effects takes a category"
        )
    contrast = _Contrast(predictions, predictions[0].table(data))
    resistances = _resistances(u)
    if contrast.lost:
        raise DataError(
            f"no {contrast.lost[0]} row has the covariates of both outcomes; pass the rows to average over as data"
        )
    gains = contrast.gain(_at_errors, contrast.shares, list(-ndtri(resistances)))
    return named(
        contrast.summary(gains, pd.Index(resistances, name="u")), predictions[1], "marginal treatment effect"
    )
