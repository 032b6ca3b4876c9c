"""Models and tables as JSON and plain arrays: the parts of a saved fit that are not results."""

import dataclasses
import inspect
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from heckzoo import priors as built_in
from heckzoo._design.kept_values import values_read
from heckzoo._design.scope import Scope, callers_scope, using_scope
from heckzoo._design.tables import with_columns
from heckzoo._errors import withheld
from heckzoo._results.stored_tables import plain_value, record_table, restore_table
from heckzoo._zoo.base import Model
from heckzoo._zoo.heckman import Heckman, TwoPart
from heckzoo._zoo.system import Equation, Multivariate, System
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture, StudentT

# Objects are stored as their class's name and its constructor's arguments, which are public and so stay valid.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Equation, Priors, StudentT, NormalMixture, DirichletProcess, built_in.Normal, built_in.Laplace, built_in.Horseshoe,
        built_in.SpikeSlab, built_in.NormalInverseGamma, built_in.InverseWishart, built_in.Smoothness,
    )
}  # fmt: skip
_MODELS: dict[str, Any] = {kind.__name__: kind for kind in (Heckman, TwoPart, System, Multivariate)}


def to_json(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, np.ndarray | np.generic | numbers.Number):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, Mapping):
        return {"dict": {key: to_json(item) for key, item in value.items()}}
    if type(value) in _CLASSES.values():
        return {
            "class": type(value).__name__,
            "arguments": {
                name: to_json(getattr(value, name)) for name in inspect.signature(type(value)).parameters
            },
        }
    return {"foreign": type(value).__name__}  # a user's own prior, which only code can describe


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "class" in value:
        return _CLASSES[value["class"]](
            **{name: from_json(item) for name, item in value["arguments"].items()}
        )
    return {key: from_json(item) for key, item in value["dict"].items()} if "dict" in value else None


def record_model(
    model: Model, weights: str | None, cluster: str | None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The model's arguments, with only the values that it uses."""
    data = model._data
    columns = values_read(model._designs, data)
    unused = [name for name in dict.fromkeys([weights, cluster]) if name is not None and name not in columns]
    if cluster is not None:  # only its groups matter, unless a formula reads it
        groups = pd.Series(pd.factorize(data[cluster])[0], data.index).map("cluster {}".format)
        columns[cluster] = data[cluster] if cluster in columns else groups
    if weights is not None:
        columns[weights] = data[weights]
    kept = data[[name for name in data.columns if name in columns]]
    record, arrays = record_table(with_columns(kept, columns))
    reads = [part for d in model._designs for part in (d.formula.reads, d.formula.response_reads)]
    names = {name: value for part in reads for name, value in part.names.items()}
    record |= {
        "class": type(model).__name__,
        "arguments": {
            name: to_json(value) for name, value in (model._arguments | {"priors": model.priors}).items()
        },
        "unused": unused,
        "constants": {
            name: plain_value(value)
            for name, value in names.items()
            if isinstance(value, str | numbers.Number)
        },
    }
    if model._foreign_prior:
        record["arguments"]["priors"]["arguments"]["coefficients"] = {"foreign": model._foreign_prior}
    return record, arrays


def restore_model(
    record: dict[str, Any], arrays: Mapping[str, np.ndarray], trusted: bool, prior: Any
) -> Model:
    data = restore_table(record, arrays)
    arguments = {name: from_json(value) for name, value in record["arguments"].items()}
    foreign = (record["arguments"]["priors"]["arguments"]["coefficients"] or {}).get("foreign")
    if prior is not None:
        if type(prior).__name__ != foreign:
            raise ValueError(
                f"prior is for a fit under your own coefficient prior, and this one's is {foreign or 'built in'}"
            )
        arguments["priors"] = dataclasses.replace(arguments["priors"], coefficients=prior)
    scope = Scope(
        {**(callers_scope().names if trusted else {}), "numpy": np, **record["constants"]},
        trusted,
        restoring=True,
    )
    with using_scope(scope), withheld():  # the warnings were given when the model was fitted
        model = _MODELS[record["class"]](**arguments, data=data.drop(columns=record["unused"]))
    model._data, model._foreign_prior = data, foreign if prior is None else None
    return model
