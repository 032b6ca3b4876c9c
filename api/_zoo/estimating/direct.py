"""Maximum likelihood for any model function, by climbing its compiled gradient."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

from heckzoo._design.identification import empty_cells
from heckzoo._results.entry import Entry
from heckzoo._results.layout import Layout
from heckzoo._results.optimum import Optimum
from heckzoo._zoo.estimating.inference import Inference
from heckzoo.estimators import maximum
from heckzoo.numerics.newton import Expansion
from heckzoo.numerics.quasi_newton import Summit
from heckzoo.samplers.density import Completed
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.general.coordinates import Dependence
from heckzoo.samplers.general.summits import is_at_edge
from heckzoo.samplers.general.surface import Surface
from heckzoo.samplers.kernel import Arguments, Sites


class Climbed(Entry):
    """What the search for a maximum asks of an entry."""

    dependence: Dependence = ()  # the latent sites along which to search out to the edge

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        """Points near each likely maximum. Sites that are left out start at their unconstrained origin."""
        return [{}]

    @abstractmethod
    def check_likelihood(self, weights: np.ndarray | None) -> None:
        """Raise if the data show that the likelihood has no maximum."""

    def edge(self, sites: Sites) -> str | None:
        """Why a point that the search climbed to is no interior maximum, if it is none."""
        return None


def without_priors(entry: Entry, kwargs: Arguments) -> Arguments:
    """The likelihood ignores priors, but a user's would confine the search, or add hyperparameters to it."""
    return kwargs | {"prior": kwargs["prior"].for_likelihood(entry.terms)}


def with_jacobian(
    report: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = 1e-6 * np.eye(len(point))
    values = report(np.vstack([point, point + steps, point - steps]))
    with np.errstate(invalid="ignore"):  # at an edge, a value can be infinite
        return values[0], np.subtract(*np.split(values[1:], 2)).T / 2e-6


def maxima_table(layout: Layout, logliks: list[float], values: np.ndarray) -> pd.DataFrame:
    rows = layout.is_dependence
    table = pd.DataFrame(values[:, rows], columns=layout.index[rows].get_level_values(1))
    return pd.concat([pd.Series(logliks, name="loglik"), table], axis=1)


def _likelihood(entry: Climbed, weights: np.ndarray | None) -> Surface:
    kwargs = without_priors(entry, entry.kwargs)
    row_weights = np.ones(entry.n_obs) if weights is None else weights
    return Surface(entry.function, kwargs, entry.dependence, entry.candidates(kwargs), row_weights)


def _edge_at(entry: Climbed, surface: Surface, point: np.ndarray) -> str | None:
    own = entry.edge({name: values[0] for name, values in surface.sites(point[None]).items()})
    if own is None and is_at_edge(surface, point):
        return "the likelihood is highest where the errors' dependence is at its limit"
    return own


def highest_edge(entry: Climbed) -> str | None:
    """Where the likelihood is highest, if that is at an edge of the errors' dependence."""
    with jax.enable_x64(True):
        surface = _likelihood(entry, None)
        edge = maximum.search(surface).edge
    return None if edge is None else _edge_at(entry, surface, edge.point)


def maximum_likelihood(
    entry: Climbed, cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Optimum:
    inference = Inference.read(entry.table, cov, cluster, weights)
    entry.check_likelihood(inference.relative_weights)
    with jax.enable_x64(True):
        surface = _likelihood(entry, inference.relative_weights)
        optimum = _climb(entry, surface, inference)
        optimum.rho_test = optimum.independence_tests(_loglik_if_independent(entry, surface, inference))
    return optimum


def _report(entry: Entry, surface: Surface, vectors: np.ndarray) -> np.ndarray:
    """The summary's rows at each of some points."""
    return entry.layout.flatten(map_draws(Completed(entry.function), surface.sites(vectors), surface.kwargs))


def _loglik_if_independent(entry: Entry, surface: Surface, inference: Inference) -> float | None:
    """The maximum with just the errors' dependence held at zero, if twice the gap to it is chi-square."""
    rows = entry.layout.zero_if_independent
    if inference.cov != "hessian" or not 0 < rows.sum() == len(surface.coordinates.dependent):
        return None
    at = maximum.independent(surface)
    is_null = np.allclose(_report(entry, surface, at.point[None])[0, rows], 0)
    return inference.scale * at.value if is_null and at.gain < 1e-4 else None


def _climb(entry: Climbed, surface: Surface, inference: Inference) -> Optimum:
    """To the highest maximum that is not at an edge."""
    report = partial(_report, entry, surface)
    found = maximum.search(surface, lambda point: _edge_at(entry, surface, point) is not None)
    interior = found.maxima[:1] + [at for at in found.maxima[1:] if maximum.is_peak(surface, at)]
    best, basis, converged = maximum.polish(surface, found.best, steps=6 if interior else 0)
    cells = empty_cells(entry.designs)
    problems = []
    if interior and not converged:
        problems.append(
            f"the search did not end at a maximum; {cells[0] if cells else 'the model may not be identified'}"
        )
    if found.edge is not None:
        shown = ["the estimates are the highest interior maximum"] if interior else []
        problems.append("; ".join([str(_edge_at(entry, surface, found.edge.point)), *cells, *shown]))
    values, jacobian = with_jacobian(report, best.point)
    covariance = (
        jacobian @ inference.covariance(best.hessian, lambda: surface.scores(best.point, basis)) @ jacobian.T
    )
    peaks: list[Expansion | Summit] = [best, *interior[1:]]
    heights = [inference.scale * peak.value for peak in peaks]
    maxima = maxima_table(entry.layout, heights, report(np.array([peak.point for peak in peaks])))
    return Optimum(
        method="ml",
        layout=entry.layout,
        point=values,
        covariance=covariance if interior else covariance * np.nan,
        cov=inference.label,
        loglik=inference.scale * best.value,
        maxima=maxima[: len(interior)],
        problems=problems,
        notes=inference.notes(),
    )
