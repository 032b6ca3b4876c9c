"""Treatment effects, as differences between the means of two potential outcomes.

Each mean needs only one outcome's joint distribution with the selection error. So none depends on the
correlation between the two outcomes, which no data identify.
"""

import ast
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr, ndtri

from heckzoo._design.design import Design
from heckzoo._design.expressions import function_name
from heckzoo._design.observed import is_unselected
from heckzoo._errors import DataError, DataWarning, NotOffered, each_warning_once, warn
from heckzoo._results.effects import weighted_sum
from heckzoo._results.entry import Entry
from heckzoo._results.predict import Inputs, Prediction, Target, describe_averages
from heckzoo._results.results import Results

_GRID = np.arange(1, 100) / 100


class _Contrast:
    """The untreated and the treated outcome, in those rows of ``data`` that have what both need."""

    def __init__(self, entry: Entry, results: Results, data: Any, level: bool, given: str | None) -> None:
        if not entry.potential_outcomes:
            raise NotOffered("treatment effects are offered for Treatment and Switching")
        self.predictions = [
            Prediction(entry, results, Target("potential", name, level, None, given))
            for name in entry.potential_outcomes
        ]
        _warn_of_scales(*(prediction.design for prediction in self.predictions))
        self.table = self.predictions[0].table(data)
        inputs = [prediction.encode(self.table, strict=True) for prediction in self.predictions]
        with each_warning_once():
            for prediction, own in zip(self.predictions, inputs, strict=True):
                prediction.warn_of_rows(self.table, own)
        self.groups = _groups(self.predictions, self.table)
        self.kept = inputs[0].complete & inputs[1].complete
        self.inputs = [own.take(self.kept) for own in inputs]
        self.weights = results.row_weights(self.table)
        if not self.weights[self.kept].any():
            raise DataError("no row has the covariates of both potential outcomes")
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

    def summary(self, gains: np.ndarray, index: pd.Index) -> pd.DataFrame:
        return describe_averages(self.predictions, self.inputs, gains, index)


def _groups(predictions: list[Prediction], table: pd.DataFrame) -> dict[str, np.ndarray]:
    """The rows that ``table`` shows to be treated, and untreated: those left out of the other outcome."""
    treated, untreated = (is_unselected(each.entry.designs, each.j, table) for each in predictions)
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


def _mean_predictor(prediction: Prediction, inputs: Inputs, shares: np.ndarray) -> np.ndarray:
    """(draws, 1): the linear predictor at which a potential outcome, or its level, has these rows' average."""
    j = prediction.j
    if not prediction.target.level:
        return prediction.coefficients[j] @ (shares @ inputs.rows[j].matrix)[:, None]

    def of_chunk(part: slice) -> np.ndarray:
        return logsumexp(prediction.predictors(inputs.take(part))[j], axis=1, b=shares[part])

    return logsumexp(prediction.in_chunks(len(shares), of_chunk), axis=0)[:, None]


def _average_gain(contrast: _Contrast, error: np.ndarray | None) -> np.ndarray:
    """Over the rows' covariates, at each value of the selection error, or with None over its distribution."""
    shares = _shares(contrast.weights[contrast.kept])
    means = []
    for prediction, inputs in zip(contrast.predictions, contrast.inputs, strict=True):
        entry = prediction.entry
        arguments = (prediction.parameters, prediction.j, _mean_predictor(prediction, inputs, shares), error)
        outcome = entry.outcome(*arguments) if error is None else entry.outcome_at(*arguments)
        means.append(outcome.expected_level() if prediction.target.level else outcome.expected())
    return means[1] - means[0]


def average_effects(entry: Entry, results: Results, data: Any, level: bool) -> pd.DataFrame:
    contrast = _Contrast(entry, results, data, level, entry.designs[0].name)
    weights = contrast.weights[:, None] * np.column_stack(list(contrast.groups.values()))
    shares = _shares(weights[contrast.kept])
    untreated, treated = (
        weighted_sum(prediction, inputs, shares)
        for prediction, inputs in zip(contrast.predictions, contrast.inputs, strict=True)
    )
    gains = np.hstack([_average_gain(contrast, None), treated - untreated])
    for among in contrast.lost:
        gains[:, 0] = np.nan
        own = "ATT" if among == "treated" else "ATU"
        warn(f"no {among} row has the covariates of both outcomes, so {own} and ATE are NaN", DataWarning)
    return contrast.summary(gains, pd.Index(["ATE", "ATT", "ATU"], name="effect"))


def _resistances(u: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(_GRID if u is None else u, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not len(values) or not ((values > 0) & (values < 1)).all():
        raise ValueError(f"u must be a number strictly between 0 and 1, or a list of such, not {u!r}")
    return values


def marginal_effect(entry: Entry, results: Results, u: Any, data: Any, level: bool) -> pd.DataFrame:
    """A row is treated if Phi(index) > u, so its selection error is -Phi^-1(u)."""
    contrast = _Contrast(entry, results, data, level, None)
    resistances = _resistances(u)
    if contrast.lost:
        raise DataError(
            f"no {contrast.lost[0]} row has the covariates of both outcomes; pass the rows to average over as data"
        )
    return contrast.summary(_average_gain(contrast, -ndtri(resistances)), pd.Index(resistances, name="u"))


def propensities(entry: Entry, results: Results) -> np.ndarray:
    """Each fitted row's probability of treatment, at the estimates."""
    selection = entry.designs[0]
    return ndtr(selection.matrix @ results.parameters(entry.most_draws).coefficients(selection).mean(0))
