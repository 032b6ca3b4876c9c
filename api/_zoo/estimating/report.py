"""Maximum likelihood, from what any search found to the result in the data's units."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from heckzoo._design.identification import empty_cells
from heckzoo._results.entry import Entry
from heckzoo._results.layout import Layout
from heckzoo._results.optimum import Optimum
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo.numerics.newton import Expansion, Objective


class Maxima(NamedTuple):
    """In the search's own coordinates. Log-likelihoods are in the data's units, under relative weights."""

    best: Expansion
    interior: Sequence[
        Any
    ]  # the ``point`` and ``value`` of each maximum that is at no edge, the highest first
    edge: str | None  # where the likelihood is higher still
    converged: bool
    report: Callable[[np.ndarray], np.ndarray]  # from points to the summary's rows at each
    scores: Callable[[], np.ndarray]
    independent: Callable[[], float | None]  # the maximum without dependence, if twice the gap is chi-square
    also_shown: tuple[str, ...] = ()  # rows of the errors that the table of maxima has beside the dependence


class Likelihood(NamedTuple):
    """As a function of a search's own coordinates, for Newton's method. Its values are those of ``Maxima``."""

    objective: Objective
    start: np.ndarray
    dependent: tuple[int, ...]  # the coordinates that measure dependence
    report: Callable[[np.ndarray], np.ndarray]
    scores: Callable[[np.ndarray], np.ndarray]


def with_jacobian(
    report: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = 1e-6 * np.eye(len(point))
    values = report(np.vstack([point, point + steps, point - steps]))
    with np.errstate(invalid="ignore"):  # at an edge, a value can be infinite
        return values[0], np.subtract(*np.split(values[1:], 2)).T / 2e-6


def maxima_table(
    layout: Layout, logliks: list[float], values: np.ndarray, also: Sequence[str] = ()
) -> pd.DataFrame:
    rows = [*np.flatnonzero(layout.is_dependence), *(layout.index.get_loc(("errors", name)) for name in also)]
    table = pd.DataFrame(values[:, rows], columns=layout.index[rows].get_level_values(1))
    return pd.concat([pd.Series(logliks, name="loglik"), table], axis=1)


def problems(entry: Entry, found: Maxima) -> list[str]:
    cells = empty_cells(entry.designs)
    texts = []
    if found.interior and not found.converged:
        texts.append(
            f"the search did not end at a maximum; {cells[0] if cells else 'the model may not be identified'}"
        )
    if found.edge is not None:
        shown = (
            "the estimates are the highest interior maximum"
            if found.interior
            else "there is no interior maximum"
        )
        texts.append("; ".join([found.edge, *cells, shown]))
    return texts


def maximum_likelihood(
    entry: Any, cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Optimum:
    """Of a ``Climbed`` entry: its highest maximum that is not at an edge."""
    inference = Inference.read(entry.table, cov, cluster, weights)
    separation = Separation(entry, inference.relative_weights)
    entry.check_likelihood(inference.relative_weights)
    with jax.enable_x64(True):
        found = entry.maximize(inference, separation)
        values, jacobian = with_jacobian(found.report, found.best.point)
        covariance = jacobian @ inference.covariance(found.best.hessian, found.scores) @ jacobian.T
        peaks = [found.best, *found.interior[1:]]
        at_peaks = found.report(np.array([peak.point for peak in peaks]))
        independent = found.independent() if inference.cov == "hessian" else None
    maxima = maxima_table(
        entry.layout, [inference.scale * peak.value for peak in peaks], at_peaks, found.also_shown
    )
    optimum = Optimum(
        method="ml",
        layout=entry.layout,
        point=values,
        covariance=covariance if found.interior else covariance * np.nan,
        cov=inference.label,
        loglik=inference.scale * found.best.value,
        maxima=maxima[: len(found.interior)],
        problems=problems(entry, found),
        notes=inference.notes(),
    )
    optimum.rho_test = optimum.independence_tests(
        None if independent is None else inference.scale * independent
    )
    return separation.at_limit(optimum)
