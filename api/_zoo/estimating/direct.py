"""Maximum likelihood for any model function, by climbing its compiled gradient."""

from abc import abstractmethod
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd

from heckzoo._design.identification import empty_cells
from heckzoo._results.entry import Entry
from heckzoo._results.layout import Layout
from heckzoo._results.optimum import Optimum, chi_square_tests
from heckzoo._zoo.estimating.inference import Inference
from heckzoo.samplers.density import Completed, Unflattened
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.general.surface import Surface
from heckzoo.samplers.kernel import Arguments, Sites


class Climbed(Entry):
    """What the search for a maximum asks of an entry."""

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        """Points near each likely maximum. Sites that are left out start at their unconstrained origin."""
        return [{}]

    @abstractmethod
    def check_likelihood(self, weights: np.ndarray | None) -> None:
        """Raise if the data show that the likelihood has no maximum."""

    def edge(self, sites: Sites) -> str | None:
        """Why a point that the search climbed to is no interior maximum, if it is none."""
        return None

    @property
    def tested_correlation(self) -> tuple[str, str] | None:
        """The row of the summary that is zero when the errors are independent."""
        return None


def without_priors(entry: Entry, kwargs: Arguments) -> Arguments:
    """The likelihood ignores priors, but a user's would confine the search, or add hyperparameters to it."""
    return kwargs | {"prior": kwargs["prior"].for_likelihood(entry.terms)}


def with_jacobian(
    report: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = 1e-6 * np.eye(len(point))
    values = report(np.vstack([point, point + steps, point - steps]))
    return values[0], np.subtract(*np.split(values[1:], 2)).T / 2e-6


def maxima_table(layout: Layout, logliks: list[float], values: np.ndarray) -> pd.DataFrame:
    correlations = values[:, layout.is_correlation]
    table = pd.DataFrame(correlations, columns=layout.correlations.get_level_values(1))
    return pd.concat([pd.Series(logliks, name="loglik"), table], axis=1)


def maximum_likelihood(
    entry: Climbed, cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Optimum:
    inference = Inference.read(entry.table, cov, cluster, weights)
    entry.check_likelihood(inference.relative_weights)
    kwargs = without_priors(entry, entry.kwargs)
    row_weights = np.ones(entry.n_obs) if weights is None else inference.relative_weights
    with jax.enable_x64(True):
        optimum = _climb(entry, Surface(entry.function, kwargs, row_weights), inference)
    if entry.tested_correlation is not None:
        k = entry.layout.index.get_loc(entry.tested_correlation)
        rho = optimum.point[k]
        wald = (np.arctanh(rho) * (1 - rho**2)) ** 2 / optimum.covariance[k, k]
        optimum.rho_test = chi_square_tests({"Wald": wald})
    return optimum


def _climb(entry: Climbed, surface: Surface, inference: Inference) -> Optimum:
    """From each candidate, to the highest maximum that is not at an edge."""

    def sites(vectors: np.ndarray) -> Sites:
        return map_draws(Unflattened(entry.function), vectors, surface.kwargs)

    def report(vectors: np.ndarray) -> np.ndarray:
        return entry.layout.flatten(map_draws(Completed(entry.function), sites(vectors), surface.kwargs))

    peaks = surface.peaks(entry.candidates(surface.kwargs))
    at_peaks = sites(np.array([point for point, _ in peaks]))
    edges = [entry.edge({name: values[k] for name, values in at_peaks.items()}) for k in range(len(peaks))]
    interior = [peak for peak, edge in zip(peaks, edges, strict=True) if not edge]
    best, converged = surface.polish((interior or peaks)[0][0])
    best = surface.expand(best.point)  # the standard errors need the Hessian at the maximum itself
    cells = empty_cells(entry.designs)
    problems = []
    if interior and not converged:
        problems.append(
            f"the search did not end at a maximum; {cells[0] if cells else 'the model may not be identified'}"
        )
    if edges[0]:
        shown = ["the estimates are the highest interior maximum"] if interior else []
        problems.append("; ".join([edges[0], *cells, *shown]))
    values, jacobian = with_jacobian(report, best.point)
    covariance = (
        jacobian @ inference.covariance(best.hessian, lambda: surface.scores(best.point)) @ jacobian.T
    )
    points, heights = zip((best.point, best.value), *interior[1:], strict=True)
    maxima = maxima_table(entry.layout, [inference.scale * h for h in heights], report(np.array(points)))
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
