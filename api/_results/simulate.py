"""Simulating responses through a model function, from its prior or from a fit."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._design.observed import is_unselected
from heckzoo._design.tables import as_table, with_columns
from heckzoo._errors import DataWarning, NotOffered, warn, whole
from heckzoo._limits import check_stored
from heckzoo._results.entry import Entry
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.results import Results
from heckzoo.numerics.keys import seed_keys
from heckzoo.samplers.density import FromPrior, Simulated
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites, take_rows

_TRIES = 30
_FEW_GAPS = 0.005  # the share of values still unselected at which no more is drawn


def some_sites(entry: Entry, results: Results, count: int, seed: int) -> Sites:
    """``count`` values of the model function's sites: posterior draws, or the estimates again and again."""
    sites = sites_of(entry, results.some(count, seed))
    return {
        name: values if len(values) == count else np.repeat(values, count, 0)
        for name, values in sites.items()
    }


def sites_of(entry: Entry, parameters: ParameterDraws) -> Sites:
    if parameters.sites:
        return parameters.sites
    points = [entry.sites_at(ParameterDraws(parameters.values[k : k + 1])) for k in range(len(parameters))]
    return {name: np.array([point[name] for point in points]) for name in points[0]}


def draws_at_once(rows: int) -> int:
    return int(np.clip(100_000 // rows, 1, 20))


def responses(entry: Entry, kwargs: Arguments, sites: Sites, count: int, seed: int) -> np.ndarray:
    """(count, rows, equations). ``sites`` have a leading axis of that length, and others come from the prior."""
    keys = seed_keys(whole("seed", seed, 0), count)
    size = draws_at_once(len(kwargs["x"]))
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


def _covariates(entry: Entry, table: pd.DataFrame) -> tuple[list[Rows], np.ndarray]:
    """The covariates as ``arguments_at`` takes them, and by (row, equation) whether they are real."""
    terms = entry.terms
    standardized = []
    complete = [np.ones(len(table), bool) for _ in entry.designs]
    for j in range(len(entry.designs)):
        for design in entry.variants(j):
            encoder = Encoder(design, entry.table)
            drawn = [entry.designs[i].formula.response_reads.columns[0] for i in entry.regressors(j)]
            stand_ins = {name: encoder.fitted[name].iloc[0] for name in drawn}
            own_table = with_columns(table, stand_ins)
            rows = encoder.encode(own_table, ~is_unselected(entry.designs, j, table))
            encoder.warn_outside_splines(own_table.loc[rows.complete])
            scaled = rows._replace(matrix=terms.of(design.name).standardized(rows.matrix))
            standardized.append(rows.like(np.nan_to_num(scaled.flat)))
            complete[j] &= rows.complete
    for j, design in enumerate(entry.error_designs, len(entry.designs)):
        rows = Encoder(design, entry.table).encode(table, ~is_unselected(entry.all_designs, j, table))
        standardized.append(Rows(np.where(rows.complete[:, None], rows.matrix, design.matrix[0]), {}, {}))
        for i in (i for i in entry.outcomes if entry.designs[i].among == design.among):
            complete[i] &= rows.complete
    for _ in entry.designs:  # enough passes for a gap to reach the end of any chain of equations
        for j, design in enumerate(entry.designs):
            for i in entry.regressors(j) + design.rules:
                complete[j] &= complete[i]
    return standardized, np.column_stack(complete)


def simulate(entry: Entry, sites: Sites, data: Any, count: int, seed: int) -> pd.DataFrame:
    table = entry.table if data is None else as_table(data)
    check_stored(count, len(table) * len(entry.designs), "simulate fewer draws at a time")
    rows, complete = _covariates(entry, table)
    if not complete.all():
        warn(
            f"{(~complete.all(1)).sum()} rows lack a usable covariate, so some of their responses are NaN",
            DataWarning,
        )
    kwargs = entry.arguments_at(rows) | ({} if entry.groups is None else {"group": entry.groups.new(table)})
    y = np.where(complete, responses(entry, kwargs, sites, count, seed), np.nan)
    index = pd.MultiIndex.from_product([range(count), table.index.to_flat_index()], names=["draw", "row"])
    columns: dict[str, tuple[Design, np.ndarray]] = {}
    for design, values in zip(entry.designs, y.reshape(len(index), -1).T, strict=True):
        if (
            design.name in entry.potential_outcomes and design.label in columns
        ):  # one response for the regimes
            values = np.where(np.isnan(values), columns[design.label][1], values)
        columns[design.label] = design, values
    return pd.DataFrame({label: in_the_datas_codes(*own) for label, own in columns.items()}, index)


def in_the_datas_codes(design: Design, values: np.ndarray) -> Any:
    if design.levels is None:
        return values
    ordered = pd.Categorical.from_codes(
        np.nan_to_num(values, nan=-1).astype(int), design.levels, ordered=True
    )
    return np.asarray(ordered, float) if ordered.categories.dtype.kind in "iuf" else ordered


class Replicates(NamedTuple):
    """Simulations of the fitted rows."""

    first: np.ndarray  # (draws, rows, equations), with selection simulated too
    # For each equation, (draws, the rows where it was seen), given that they are selected.
    seen: list[np.ndarray]


def _fill(values: np.ndarray, rng: np.random.Generator) -> None:
    """Put in each gap another value of its line."""
    for line in values:
        gaps = np.isnan(line)
        if gaps.any() and not gaps.all():
            line[gaps] = rng.choice(line[~gaps], gaps.sum())


def _where_seen(entry: Entry, j: int, simulated: np.ndarray) -> np.ndarray:
    """Equation j's responses in its own rows, with a gap where selection came out otherwise than in the data."""
    design = entry.designs[j]
    if design.selected_by is None or design.among != "all":
        return simulated[:, design.used, j]
    as_observed = simulated[..., design.selected_by] == entry.designs[design.selected_by].response
    return np.where(as_observed, simulated[..., j], np.nan)[:, design.used]


def replicates(entry: Entry, sites: Sites, seed: int, from_prior: bool = False) -> Replicates:
    """One for each draw of ``sites``. The covariates of unselected rows are not needed for ``seen``.

    Unless the model can draw it directly, a row is drawn again until it is selected. If that seldom happens it borrows from its other draws, or
    under a prior, whose draws differ widely, from the other rows of its draw.
    """
    count = len(next(iter(sites.values())))
    first = responses(entry, entry.kwargs, sites, count, seed * _TRIES)
    seen = [_where_seen(entry, j, first) for j in range(len(entry.designs))]
    if (direct := entry.outcomes_given_choices(sites, seed * _TRIES + 1)) is not None:
        for j in entry.outcomes:
            seen[j] = direct[:, entry.designs[j].used]
    for attempt in range(1, _TRIES):
        if max(np.isnan(values).mean() for values in seen) < _FEW_GAPS:
            break
        again = responses(entry, entry.kwargs, sites, count, seed * _TRIES + attempt)
        for j, values in enumerate(seen):
            seen[j] = np.where(np.isnan(values), _where_seen(entry, j, again), values)
    rng = np.random.default_rng(seed)
    for values in seen:
        for lines in (values, values.T) if from_prior else (values.T, values):
            _fill(lines, rng)
    return Replicates(first, seen)


def prior_sites(entry: Entry, count: int, seed: int) -> Sites:
    entry.need_prior()
    keys = seed_keys(seed, 2 * count)[count:]  # the first half simulate the responses
    try:
        with jax.enable_x64(True):
            return map_draws(FromPrior(entry.function), keys, take_rows(entry.kwargs, np.arange(2)))
    except NotImplementedError as error:
        raise NotSampled("cannot draw from the prior: one of its distributions has no sample()") from error
