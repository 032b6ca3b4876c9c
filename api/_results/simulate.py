"""Simulating responses through a model function, from its prior or from a fit."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._design.tables import as_table, with_columns
from heckzoo._errors import DataWarning, NotOffered, warn, whole
from heckzoo._limits import check_stored
from heckzoo._results.entry import Entry
from heckzoo._results.findings import Findings
from heckzoo.numerics.keys import seed_keys
from heckzoo.samplers.density import Simulated
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites

_TRIES = 30


def some_sites(entry: Entry, findings: Findings, count: int, seed: int) -> Sites:
    """``count`` values of the model function's sites: posterior draws, or the estimates again and again."""
    scenarios = findings.some(count, seed)
    if scenarios.sites:
        return scenarios.sites
    point = entry.sites_at(scenarios)
    return {name: np.repeat(np.asarray(value)[None], count, 0) for name, value in point.items()}


def _responses(entry: Entry, kwargs: Arguments, sites: Sites, count: int, seed: int) -> np.ndarray:
    """(count, rows, equations). ``sites`` have a leading axis of that length, and others come from the prior."""
    keys = seed_keys(whole("seed", seed, 0), count)
    size = int(np.clip(1_000_000 // len(kwargs["x"]), 1, 20))
    try:
        with jax.enable_x64(True):
            y = map_draws(Simulated(entry.function), (keys, sites), kwargs | {"y": None}, size=size)
    except NotImplementedError as error:
        raise NotSampled(
            str(error) or "cannot simulate: a distribution of the model has no sample()"
        ) from error
    return entry.by_equation(y)


class NotSampled(NotOffered, NotImplementedError):
    """A model whose responses cannot be drawn."""


def _covariates(entry: Entry, table: pd.DataFrame, strict: bool) -> tuple[list[Rows], np.ndarray]:
    """Each equation's standardised covariates, and by (row, equation) whether they are real."""
    terms = entry.terms
    standardized, complete = [], []
    for j, design in enumerate(entry.designs):
        encoder = Encoder(design, entry.table)
        drawn = [entry.designs[i].formula.response_reads.columns[0] for i in entry.regressors(j)]
        stand_ins = {name: encoder.fitted[name].iloc[0] for name in drawn}
        rows = encoder.encode(with_columns(table, stand_ins), strict)
        own = terms.equation == design.name
        matrix = np.nan_to_num((rows.matrix - terms.center[own]) / terms.scale[own])
        standardized.append(Rows(matrix, {name: np.nan_to_num(v) for name, v in rows.smooths.items()}))
        complete.append(rows.complete)
    for _ in entry.designs:  # enough passes for a gap to reach the end of any chain of equations
        for j, design in enumerate(entry.designs):
            for i in entry.regressors(j) + ([] if design.gate is None else [design.gate]):
                complete[j] &= complete[i]
    return standardized, np.column_stack(complete)


def simulate(entry: Entry, sites: Sites, data: Any, count: int, seed: int) -> pd.DataFrame:
    table = entry.table if data is None else as_table(data)
    check_stored(count, len(table) * len(entry.designs), "simulate fewer draws at a time")
    rows, complete = _covariates(entry, table, strict=data is not None)
    if not complete.all():
        warn(
            f"{(~complete.all(1)).sum()} rows lack a usable covariate, so some of their responses are NaN",
            DataWarning,
        )
    y = np.where(complete, _responses(entry, entry.arguments_at(rows), sites, count, seed), np.nan)
    index = pd.MultiIndex.from_product([range(count), table.index.to_flat_index()], names=["draw", "row"])
    names = [design.formula.response or design.name for design in entry.designs]
    return pd.DataFrame(y.reshape(len(index), -1), index, names)


def replicates(
    entry: Entry, findings: Findings | None, j: int, count: int, seed: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Replicates of equation j's outcome in the rows that were selected, and of the share selected.

    From a fit, a row is redrawn until it is selected again, so the covariates of unselected rows are not
    needed. With no ``findings`` they come from the prior.
    """
    design = entry.designs[j]
    if findings is None:
        entry.need_prior()
    sites = {} if findings is None else some_sites(entry, findings, count, whole("seed", seed, 0))
    outcomes = np.full((count, design.used.sum()), np.nan)
    for attempt in range(1 if findings is None or design.gate is None else _TRIES):
        y = _responses(entry, entry.kwargs, sites, count, whole("seed", seed, 0) * _TRIES + attempt)[..., j]
        outcomes = np.where(np.isnan(outcomes), y[:, design.used], outcomes)
    shares = np.mean(~np.isnan(y), axis=1)
    return [values[~np.isnan(values)] for values in outcomes], shares
