"""What the averages of predictions share: their rows, their groups, and their tables."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.observed import is_unselected
from heckzoo._design.tables import column, is_missing, with_columns
from heckzoo._errors import DataError, DataWarning, FitWarning, each_warning_once, listed, warn
from heckzoo._results.chains import warn_of_medians
from heckzoo._results.predict import Inputs, Prediction
from heckzoo._results.results import UNBOUNDED

OfRows = Callable[[pd.DataFrame], pd.DataFrame]
_DOMINANT = 0.5  # the share of an average from which one row dominates it
_MANY = 30  # rows, among which none should


def weighted_sum(prediction: Prediction, inputs: Inputs, weights: np.ndarray) -> np.ndarray:
    """Of the prediction, in each draw."""

    def of_chunk(part: slice) -> np.ndarray:
        own = inputs.take(part)
        return prediction.values(prediction.predictors(own), own.sign) @ weights[part]

    return np.sum(prediction.in_chunks(len(weights), of_chunk), axis=0)


def warn_of_dominant_row(prediction: Prediction, inputs: Inputs, shares: np.ndarray, index: pd.Index) -> None:
    """Under a log link, one row with an extreme covariate can make up most of an average."""
    if not prediction.exponentiates or len(shares) < _MANY:
        return
    few = prediction.at_few_draws()
    with np.errstate(all="ignore"):
        terms = np.median(np.abs(few.values(few.predictors(inputs), inputs.sign)), axis=0) * shares
        share = terms.max() / terms.sum()
    if share > _DOMINANT:
        warn(
            f"row {index[terms.argmax()]} alone makes up {share:.0%} of the average prediction, and so of these "
            "figures; look for an extreme covariate there, and take its logarithm or pass the other rows as data",
            FitWarning,
        )


def usable_rows(prediction: Prediction, table: pd.DataFrame) -> tuple[pd.DataFrame, Inputs, np.ndarray]:
    """Those that have every covariate, with their inputs and their shares of the weight."""
    weights = prediction.results.row_weights(table)
    inputs = prediction.encode(table, strict=True)
    prediction.warn_of_rows(table, inputs)
    kept = inputs.complete
    if not weights[kept].any():
        raise DataError(f"no row has all of {listed(prediction.variables)}")
    if not kept.all():
        warn(f"the average leaves out {(~kept).sum()} rows that lack a usable covariate", DataWarning)
    return table.loc[kept], inputs.take(kept), weights[kept] / weights[kept].sum()


def describe_averages(
    predictions: Sequence[Prediction],
    inputs: Sequence[Inputs],
    values: np.ndarray,
    index: pd.Index,
    is_probability: bool = False,
) -> pd.DataFrame:
    """The summary and the tests of effects that follow from these predictions in these rows."""
    first = predictions[0]
    columns, lacks_mean = first.describe(
        values, lambda: any(map(Prediction.has_uncertain_rows, predictions, inputs)), is_probability
    )
    if lacks_mean.any():
        warn_of_medians(f"the effect {listed(index[lacks_mean])}")
    if (is_lost := first.results.is_unbounded(values, is_probability)).any():
        warn(f"the effect {listed(index[is_lost])} {UNBOUNDED}", FitWarning)
    return pd.DataFrame(columns | first.results.tests(values), index)


def named(table: pd.DataFrame, prediction: Prediction, scale: str) -> pd.DataFrame:
    """With a heading that says what it is of. ``attrs`` has the same for programs."""
    kind, _, level, category, given = prediction.target
    design = prediction.design
    subject = f"exp({design.label})" if level else design.label
    is_of_selection = kind in ("probability", "mills")
    if category is not None and not is_of_selection:
        subject = f"P({design.label} = {category if design.levels is None else design.levels[category]})"
    if "treatment" in scale:
        heading = f"{scale} on {subject}"
    else:
        if is_of_selection:
            rules = [prediction.entry.designs[j] for j in design.rules]
            levels = " or ".join(str((rules[0].levels or ())[k]) for k in design.at)
            subject = f"of {' and '.join(rule.label for rule in rules)}{f' = {levels}' * bool(levels)}"
        heading = f"{scale}: {kind} {subject}{f', given {given}' if given else ''}"
    table.attrs.update(kind=kind, scale=scale)
    return table.rename_axis(columns=heading)


def by_group(table: pd.DataFrame, by: Any, of_rows: OfRows) -> pd.DataFrame:
    """For each combination of the values of the columns ``by``, if any."""
    names = [by] if isinstance(by, str) else list(by or ())
    if not names:
        return of_rows(table)
    keys = [column(table, name).reset_index(drop=True) for name in names]
    lacking = np.any([is_missing(key) for key in keys], axis=0)
    if lacking.all():
        raise DataError(f"no row has all of {listed(names)}")
    if lacking.any():
        warn(f"the groups leave out {lacking.sum()} rows that lack {listed(names)}", DataWarning)
    groups = pd.Series(np.arange(len(table)))[~lacking].groupby(
        [key[~lacking] for key in keys], observed=True
    )
    with each_warning_once():
        return pd.concat({key: of_rows(table.iloc[rows.to_numpy()]) for key, rows in groups}, names=names)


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


def at_and_by(
    prediction: Prediction, data: Any, at: Mapping[str, Any] | None, by: Any, of_rows: OfRows
) -> pd.DataFrame:
    """``of_rows`` in each group and at each setting. What is conditional on selection leaves out the unselected."""
    table = prediction.table(data)
    if prediction.target.kind == "conditional":
        unselected = is_unselected(prediction.entry.designs, prediction.j, table)
        table = table if unselected.all() else table.loc[~unselected]
    varied, settings = _settings(prediction, {} if at is None else at)

    def at_each(rows: pd.DataFrame) -> pd.DataFrame:
        tables = {tuple(own[name] for name in varied): of_rows(with_columns(rows, own)) for own in settings}
        return pd.concat(tables, names=varied) if varied else tables[()]

    with each_warning_once():
        return by_group(table, by, at_each)
