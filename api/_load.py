"""Opening a saved fit: its model is built again from its formulas and data."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from heckzoo._design.scope import Scope, callers_scope, using_scope
from heckzoo._errors import DataWarning, warn, withheld
from heckzoo._formats import defaults_of
from heckzoo._results import storage
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit
from heckzoo._results.posterior import Posterior
from heckzoo._results.records import from_json, restore_priors
from heckzoo._results.stored_tables import restore_table
from heckzoo._zoo.base import Model, model_class


def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    prior: Any = None,
    function: Callable[..., None] | None = None,
) -> Fit:
    """Open a fit that ``fit.save`` wrote.

    Parameters
    ----------
    path : str or path
        The file.
    trusted : bool
        Whether its formulas may run as Python, and see your functions. Otherwise they may use only arithmetic
        and known transforms.
    prior : Priors or a prior of coefficients, optional
        A file cannot hold a prior of a class of your own. Pass it again to extend the run or to compute a
        marginal likelihood.
    function : callable, optional
        That of a ``Custom`` model, which a file cannot hold either.
    """
    version, record, arrays = storage.read(Path(path).expanduser())
    with defaults_of(version):
        model = _model(record["model"], storage.under("data", arrays), trusted, prior, function)
    if any(design.fills_gaps for design in model.entry.designs):
        warn(
            f"the fit in {path} kept rows in which a computed term is missing, and gave them its base level; fit it again",
            DataWarning,
        )
    if "run" in record:
        return Posterior(model, storage.to_chains(model.entry.layout, record, arrays))
    return Estimate(model, storage.to_optimum(model.entry.layout, record, arrays))


def _model(record: dict[str, Any], arrays: storage.Arrays, trusted: bool, prior: Any, function: Any) -> Model:
    table = restore_table(record, arrays)
    arguments = {name: from_json(value) for name, value in record["arguments"].items() if name != "priors"}
    arguments |= _given_function(record["arguments"], function)
    arguments["priors"], foreign = restore_priors(record["arguments"]["priors"], prior)
    names = {**(callers_scope().names if trusted else {}), "numpy": np, **record["constants"]}
    with using_scope(Scope(names, trusted, restoring=True)), withheld():  # the fit has given its warnings
        model = model_class(record["class"])(**arguments, data=table.drop(columns=record["unused"]))
    _check_fingerprint(record.get("fingerprint", {}), model)
    model.entry.table = table
    if "dropped" in record:
        model.entry.designs[0].dropped = restore_table(record["dropped"], storage.under("dropped", arrays))
    model.entry.foreign_priors = foreign
    return model


def _given_function(arguments: dict[str, Any], function: Any) -> dict[str, Any]:
    if "function" not in arguments:
        if function is not None:
            raise ValueError("function is for the fit of a Custom model, and this one's model is built in")
        return {}
    if function is None:
        raise ValueError(
            f"a file cannot hold the function of a Custom model; use hz.load(path, function={arguments['function']['foreign']})"
        )
    return {"function": function}


def _check_fingerprint(saved: dict[str, float], model: Model) -> None:
    found = model.entry.fingerprint()
    if found.keys() != saved.keys() or not np.allclose(
        [found[name] for name in saved], list(saved.values()), rtol=1e-6, equal_nan=True
    ):
        raise ValueError("function is not the one that was fitted: its sites, priors or likelihood differ")
