"""A model as JSON and plain arrays: the part of a saved fit that is not results."""

import inspect
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from heckzoo._design.equation import Equation
from heckzoo._design.kept_values import values_read
from heckzoo._design.tables import is_missing, with_columns
from heckzoo._results import prior_records
from heckzoo._results.entry import Entry
from heckzoo._results.results import Results
from heckzoo._results.stored_tables import plain_value, record_table
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.fixed import Normal
from heckzoo.models.priors.recipes import build
from heckzoo.models.priors.shrinkage import Horseshoe, Laplace
from heckzoo.models.priors.smoothness import Smoothness
from heckzoo.models.priors.spike_slab import SpikeSlab
from heckzoo.models.selection.error_models import Copula, DirichletProcess, NormalMixture, StudentT

# Objects are stored as their class's name and its constructor's arguments, which are public and so stay valid.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Equation, Priors, StudentT, NormalMixture, DirichletProcess, Normal, Laplace, Horseshoe, SpikeSlab,
        NormalInverseGamma, InverseWishart, Smoothness, Copula,
    )
}  # fmt: skip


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
        names = inspect.signature(type(value)).parameters
        arguments = {name: to_json(getattr(value, name)) for name in names}
        return {
            "class": type(value).__name__,
            "arguments": prior_records.without_unused(type(value), arguments),
        }
    if isinstance(value, Distribution):
        return prior_records.record_distribution(value)
    # A user's own function or prior, which only code can describe.
    return {"foreign": value.__name__ if inspect.isfunction(value) else type(value).__name__}


def from_json(value: Any) -> Any:
    """None stands for what was foreign."""
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if prior_records.RECIPE in value:
        return build(value[prior_records.RECIPE])
    if "class" in value:
        return _CLASSES[value["class"]](
            **{name: from_json(item) for name, item in value["arguments"].items()}
        )
    return {key: from_json(item) for key, item in value["dict"].items()} if "dict" in value else None


def has_users_classes(priors: Priors) -> bool:
    return any(map(prior_records.foreign_classes, to_json(priors)["arguments"].values()))


def restore_priors(record: dict[str, Any], prior: Any) -> tuple[Priors, dict[str, Any]]:
    """The priors, and the records of the parts that neither the file nor the user's ``prior`` supplies."""
    saved = record["arguments"]
    foreign = {name: part for name, part in saved.items() if prior_records.foreign_classes(part)}
    parts = {name: from_json(part) for name, part in saved.items() if name not in foreign}
    if prior is None:
        return Priors(**parts), foreign
    given = prior if isinstance(prior, Priors) else Priors(coefficients=prior)
    for name, part in vars(given).items():
        if part is not None or name in foreign:
            prior_records.check_same(name, saved.get(name), to_json(part))
    return Priors(**parts, **{name: getattr(given, name) for name in foreign}), {}


def _columns(entry: Entry, results: Results) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The values that the fit uses, the units of the dropped rows, and the names of the columns that no formula reads."""
    data, options = entry.table, results.inference_options
    columns = values_read(entry.all_designs, data)
    groups = {options[role]: role for role in ("strata", "cluster") if role in options}
    if entry.groups is not None and results.design and "cluster" not in options:  # its groups are the units
        options, groups[entry.groups.name] = options | {"cluster": entry.groups.name}, "cluster"
    plain = [*filter(None, map(options.get, ("weights", "subpop"))), *options.get("replicate_weights", ())]
    unused = [name for name in dict.fromkeys([*plain, *groups]) if name not in columns]
    dropped = entry.designs[0].dropped
    dropped = dropped.reindex(columns=list(groups)).reset_index(drop=True)[: None if results.design else 0]
    dropped = dropped[
        ~np.any([np.zeros(len(dropped)), *(is_missing(dropped[name]) for name in groups)], axis=0)
    ]
    for name, role in groups.items():
        if name in columns:
            columns[name] = data[name]
        else:  # only its groups matter
            codes = pd.factorize(np.append(data[name].to_numpy(object), dropped[name].to_numpy(object)))[0]
            labels = np.array([f"{role} {code}" for code in codes], object)
            columns[name], dropped[name] = pd.Series(labels[: len(data)], data.index), labels[len(data) :]
    columns |= {name: data[name] for name in plain}
    table = with_columns(data[[name for name in data.columns if name in columns]], columns)
    return table, dropped.drop_duplicates() if "cluster" in options else dropped, unused


def _constants(entry: Entry) -> dict[str, Any]:
    """The user's numbers and strings that the formulas name."""
    reads = [part for d in entry.all_designs for part in (d.formula.reads, d.formula.response_reads)]
    names = {name: value for part in reads for name, value in part.names.items()}
    return {
        name: plain_value(value) for name, value in names.items() if isinstance(value, str | numbers.Number)
    }


def record_model(entry: Entry, results: Results) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    table, dropped, unused = _columns(entry, results)
    coded = [d.formula.response_reads.columns for d in entry.designs if d.kind in ("binary", "interval")]
    record, arrays = record_table(table, whole=[name for names in coded for name in names])
    arguments = entry.arguments | {"priors": entry.priors}
    record |= {
        "class": entry.title,
        "arguments": {name: to_json(value) for name, value in arguments.items()},
        "unused": unused,
        "constants": _constants(entry),
        "fingerprint": dict(entry.fingerprint()),
    }
    record["arguments"]["priors"]["arguments"] |= entry.foreign_priors
    if len(dropped):
        record["dropped"], own = record_table(dropped)
        arrays |= {f"dropped.{name}": values for name, values in own.items()}
    return record, arrays
