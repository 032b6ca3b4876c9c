"""Maximum likelihood, from what any search found to the result in the data's units."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from heckzoo._design.identification import empty_cells
from heckzoo._results.entry import Entry
from heckzoo._results.layout import Layout
from heckzoo._results.optimum import Optimum, Search
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.replication import Refit, replicated
from heckzoo.numerics.newton import Expansion, Objective, is_concave
from heckzoo.samplers.kernel import Sites


class Maxima(NamedTuple):
    """In the search's own coordinates. Log-likelihoods are in the data's units, under relative weights."""

    best: Expansion
    # The ``point`` and ``value`` of each maximum that is at no edge, the highest first.
    interior: Sequence[Any]
    edge: str | None  # where the likelihood is higher still
    converged: bool
    report: Callable[[np.ndarray], np.ndarray]  # from points to the summary's rows at each
    scores: Callable[[], np.ndarray]
    independent: Callable[[], float | None]  # the maximum without dependence, if twice the gap is chi-square
    refit: Refit  # the maximum near ``best``, under other weights
    also_shown: tuple[str, ...] = ()  # rows of the errors that the table of maxima has beside the dependence
    # Where ``best`` is, if it lies on a bound at which the others have standard errors.
    bound: str | None = None
    held: tuple[int, ...] = ()  # the coordinates at that bound


class Likelihood(NamedTuple):
    """As a function of a search's own coordinates, for Newton's method. Its values are those of ``Maxima``."""

    objective: Objective
    start: np.ndarray
    dependent: tuple[int, ...]  # the coordinates that measure dependence
    report: Callable[[np.ndarray], np.ndarray]
    scores: Callable[[np.ndarray], np.ndarray]
    points: Callable[[Sites], np.ndarray]  # from draws of the model function's sites
    sites: Callable[[np.ndarray], Sites]
    pinned: np.ndarray  # the precision that holds the directions in which rows are predicted perfectly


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


def _error_ratios(
    found: Maxima, scores: Callable[[], np.ndarray], inference: Inference, jacobian: np.ndarray
) -> Any:
    """Sampling weights leave no model-based errors to compare with."""
    if not is_concave(found.best.hessian) or (inference.weights is not None and inference.cov != "hessian"):
        return None
    slopes = jacobian @ np.linalg.inv(-found.best.hessian)
    weights = inference.relative_weights
    own = scores() if weights is None else scores() / np.sqrt(np.where(weights > 0, weights, 1))[:, None]
    with np.errstate(all="ignore"):
        return np.sqrt(((slopes @ inference.variance(own)) * slopes).sum(1) / (slopes * jacobian).sum(1))


def maximum_likelihood(entry: Any, inference: Inference) -> Optimum:
    """Of a ``Climbed`` entry: its highest maximum that is not at an edge."""
    separation = entry.separation(inference)
    entry.check_likelihood(inference.relative_weights)
    notes = inference.notes()
    with jax.enable_x64(True):
        found = entry.maximize(inference, separation)
        notes += [f"{found.bound}; the others are estimated there"] if found.bound else []
        scores = cache(found.scores)
        values, jacobian = with_jacobian(found.report, found.best.point)
        covariance = inference.covariance(found.best.hessian, scores) * (1 if found.interior else np.nan)
        if inference.replicates and np.isfinite(covariance).all():
            covariance, lost = replicated(entry, inference, found.refit, found.best.point, covariance)
            notes += lost
        covariance[list(found.held)] = covariance[:, list(found.held)] = 0.0
        peaks = [found.best, *found.interior[1:]]
        at_peaks = found.report(np.array([peak.point for peak in peaks]))
        independent = found.independent() if inference.cov == "hessian" else None
        ratios = _error_ratios(found, scores, inference, jacobian)
    maxima = maxima_table(
        entry.layout, [inference.scale * peak.value for peak in peaks], at_peaks, found.also_shown
    )
    optimum = Optimum(
        method="ml",
        layout=entry.layout,
        point=values,
        covariance=jacobian @ covariance @ jacobian.T,
        cov=inference.label,
        loglik=inference.scale * found.best.value,
        maxima=maxima[: len(found.interior)],
        problems=problems(entry, found),
        notes=notes,
        design=inference.design,
        df=inference.df,
        search=Search(found.edge or found.bound, at_peaks[1:] + separation.steps(entry.layout)[0], ratios),
    )
    optimum.rho_test = optimum.independence_tests(
        None if independent is None else inference.scale * independent
    )
    return separation.at_limit(optimum)
