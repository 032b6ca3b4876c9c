"""Simulating responses through a model function, from its prior or from a fit."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from heckzoo._design.new_rows import Encoder
from heckzoo._design.tables import as_table, with_columns
from heckzoo._errors import DataWarning, warn, whole
from heckzoo._limits import check_stored
from heckzoo._results.parameters import Scenarios
from heckzoo.numerics.keys import seed_keys
from heckzoo.samplers.density import Simulated
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model

_TRIES = 30


def sites_at(point: Scenarios) -> Sites:
    """The latent sites of the model function for the first scenario of a likelihood fit."""
    model, prior = point.model, point.model.kwargs["prior"]
    equations, (matrix, shift) = range(len(model._designs)), model._terms.to_data_units()
    b = np.linalg.solve(matrix, np.concatenate([point.coefficients(j)[0] for j in equations]) - shift)
    sd = np.array([np.ravel(point.sd(j))[0] for j in equations])
    rho = np.array([[1.0 if i == j else np.ravel(point.rho(i, j))[0] for i in equations] for j in equations])
    if np.linalg.eigvalsh(rho)[0] <= 0:
        raise ValueError("cannot simulate from a fit whose correlations lie outside (-1, 1)")
    if model.kwargs["y"].ndim == 2:
        gaps = [
            np.diff([np.ravel(cut)[0] for cut in point.cuts(j)])
            for j in equations
            if model._designs[j].kind == "ordered"
        ]
        omega = prior.omega.vector(rho * np.outer(sd / prior.spread, sd / prior.spread), np)
        return {"standardized": b, "omega_factor": omega, "log_gaps": np.log(np.concatenate([[], *gaps]))}
    sites = {
        "standardized": b,
        "variance": (sd[1] / prior.spread) ** 2,
        "atanh_rho": np.arctanh(rho[0, 1]),
        "selection_variance": np.array(1.0),
    }
    if point.df is not None:
        df, joint = point.df[0, 0], ("errors", "rho") in point.values
        b[model._terms.probit] /= (1 - 2 / df) ** (joint / 2)
        sites |= {"variance": sites["variance"] * (1 - 2 / df), "excess_df": df - 2}
    return sites


def responses(model: "Model", kwargs: Arguments, sites: Sites, count: int, seed: int) -> np.ndarray:
    """(count, rows, equations). ``sites`` have a leading axis of that length, and others come from the prior."""
    with jax.enable_x64(True):
        size = int(np.clip(1_000_000 // len(kwargs["x"]), 1, 20))
        y = map_draws(
            Simulated(model.function),
            (seed_keys(whole("seed", seed, 0), count), sites),
            kwargs | {"y": None},
            size=size,
        )
    return y if y.ndim == 3 else np.stack([~np.isnan(y), y], axis=-1)


def _arguments(model: "Model", table: pd.DataFrame, strict: bool) -> tuple[Arguments, np.ndarray]:
    """The model function's covariates for these rows, and by (row, equation) whether they are real."""
    terms, matrices, knots, complete = model._terms, [], [], []
    simulated = {name for design in model._designs for name in design.formula.response_reads.columns[:1]}
    for design in model._designs:
        encoder, own = Encoder(design, model._data), terms.equation == design.name
        endogenous = [name for name in encoder.fitted if name in simulated and model.kwargs["y"].ndim == 2]
        rows = encoder.encode(
            with_columns(table, {name: encoder.fitted[name].iloc[0] for name in endogenous}), strict
        )
        matrices.append(np.nan_to_num((rows.matrix - terms.center[own]) / terms.scale[own]))
        knots += list(rows.smooths.values())
        complete.append(rows.complete)
    if model.kwargs["y"].ndim == 1:
        return model.kwargs | {"w": matrices[0], "x": matrices[1]}, np.column_stack(
            [complete[0], complete[0] & complete[1]]
        )
    prior = model.kwargs["prior"]
    for j in prior.structure.order:
        for i in model._parents(j):
            complete[j] &= complete[i]
    changed: dict[str, Any] = {"x": np.hstack(matrices)}
    if knots:
        changed["knots"] = tuple(
            smooth.nearest(np.nan_to_num(values), np)
            for smooth, values in zip(prior.smooths, knots, strict=True)
        )
    return model.kwargs | changed, np.column_stack(complete)


def simulate(model: "Model", sites: Sites, data: Any, count: int, seed: int) -> pd.DataFrame:
    table = model._data if data is None else as_table(data)
    check_stored(count, len(table) * len(model._designs), "simulate fewer draws at a time")
    kwargs, complete = _arguments(model, table, strict=data is not None)
    if not complete.all():
        warn(
            f"{(~complete.all(1)).sum()} rows lack a usable covariate, so some of their responses are NaN",
            DataWarning,
        )
    y = np.where(complete, responses(model, kwargs, sites, count, seed), np.nan)
    index = pd.MultiIndex.from_product([range(count), table.index.to_flat_index()], names=["draw", "row"])
    return pd.DataFrame(
        y.reshape(len(index), -1),
        index,
        [design.formula.response or design.name for design in model._designs],
    )


def replicates(
    model: "Model", sites: Sites | None, j: int, count: int, seed: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Replicates of equation j's outcome in the rows that were selected, and of the share selected.

    From a fit, a row is redrawn until it is selected again, so the covariates of unselected rows are not needed.
    """
    design, tries = model._designs[j], 1 if sites is None or model._designs[j].gate is None else _TRIES
    if sites is None:
        model._need_prior()
    outcomes, shares = np.full((count, design.used.sum()), np.nan), np.zeros(count)
    for attempt in range(tries):
        y = responses(model, model.kwargs, sites or {}, count, whole("seed", seed, 0) * _TRIES + attempt)[
            ..., j
        ]
        outcomes, shares = (
            np.where(np.isnan(outcomes), y[:, design.used], outcomes),
            np.mean(~np.isnan(y), axis=1),
        )
    return [values[~np.isnan(values)] for values in outcomes], shares
