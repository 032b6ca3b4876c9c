"""Models and tables as JSON and plain arrays: the parts of a saved fit that are not results."""

import dataclasses
import inspect
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from heckzoo import priors as built_in
from heckzoo._design.formula import Scope, callers_scope, using_scope
from heckzoo._errors import withheld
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


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | bool | int | float) else str(value)


def _pack(values: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(np.int32), {
            "levels": [_label(v) for v in values.cat.categories],
            "ordered": bool(values.cat.ordered),
        }
    if values.dtype.kind in "biuf":
        dtype = (
            "float64"
            if values.isna().any()
            else {"b": "bool", "f": "float64"}.get(values.dtype.kind, "int64")
        )
        return values.to_numpy(dtype, **({"na_value": np.nan} if dtype == "float64" else {})).astype(
            "int8" if dtype == "bool" else dtype
        ), {"dtype": dtype}
    codes, levels = pd.factorize(values)
    return codes.astype(np.int32), {"levels": [_label(value) for value in levels]}


def _unpack(array: np.ndarray, record: dict[str, Any]) -> Any:
    if "ordered" in record:
        return pd.Categorical.from_codes(array, record["levels"], record["ordered"])
    return (
        np.array([*record["levels"], None], object)[array]
        if "levels" in record
        else array.astype(record["dtype"])
    )


def record_model(model: Model, more_columns: list[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The model's arguments, with only the columns and rows that it uses."""
    reads = [
        part for design in model._designs for part in (design.formula.reads, design.formula.response_reads)
    ]
    needed = list(dict.fromkeys(name for part in reads for name in part.columns))
    names = [name for name in model._data.columns if name in needed or name in more_columns]
    packed = [
        _pack(pd.Series(model._data.index.to_flat_index())),
        *(_pack(model._data[name]) for name in names),
    ]
    scope = {name: value for part in reads for name, value in part.scope.items()}
    record: dict[str, Any] = {
        "class": type(model).__name__,
        "arguments": {
            name: to_json(value) for name, value in (model._arguments | {"priors": model.priors}).items()
        },
        "columns": names,
        "unused": [name for name in names if name not in needed],
        "encodings": [encoding for _, encoding in packed],
        "constants": {
            name: _label(value) for name, value in scope.items() if isinstance(value, str | numbers.Number)
        },
    }
    if model._foreign_prior:
        record["arguments"]["priors"]["arguments"]["coefficients"] = {"foreign": model._foreign_prior}
    return record, {f"column_{k}": array for k, (array, _) in enumerate(packed)}


def restore_model(
    record: dict[str, Any], arrays: Mapping[str, np.ndarray], trusted: bool, prior: Any
) -> Model:
    index, *values = (
        _unpack(arrays[f"column_{k}"], encoding) for k, encoding in enumerate(record["encodings"])
    )
    data = pd.DataFrame(dict(zip(record["columns"], values, strict=True)), index=index)
    arguments = {name: from_json(value) for name, value in record["arguments"].items()}
    foreign = (record["arguments"]["priors"]["arguments"]["coefficients"] or {}).get("foreign")
    if prior is not None:
        if type(prior).__name__ != foreign:
            raise ValueError(
                f"prior is for a fit under your own coefficient prior, and this one's is {foreign or 'built in'}"
            )
        arguments["priors"] = dataclasses.replace(arguments["priors"], coefficients=prior)
    scope = Scope({**(callers_scope() if trusted else {}), "numpy": np, **record["constants"]}, trusted)
    with using_scope(scope), withheld():  # the warnings were given when the model was fitted
        model = _MODELS[record["class"]](**arguments, data=data.drop(columns=record["unused"]))
    model._data, model._foreign_prior = data, foreign if prior is None else None
    return model
