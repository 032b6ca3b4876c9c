"""Maximum likelihood for any model function, by climbing its compiled gradient."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from heckzoo._design.identification import empty_cells
from heckzoo._results.estimate import Estimate
from heckzoo._results.layout import Layout
from heckzoo._zoo.inference import Inference
from heckzoo.models.coefficients import Coefficients
from heckzoo.samplers.density import Completed, Unflattened
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.general.surface import Surface
from heckzoo.samplers.kernel import Arguments, Sites

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model


def without_coefficient_prior(model: "Model", kwargs: Arguments) -> Arguments:
    """The likelihood ignores priors, but a user's would add its hyperparameters to the search."""
    return kwargs | {"prior": kwargs["prior"].replace(coefficients=Coefficients(None, model._terms))}


def with_jacobian(
    report: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = 1e-6 * np.eye(len(point))
    values = report(np.vstack([point, point + steps, point - steps]))
    return values[0], np.subtract(*np.split(values[1:], 2)).T / 2e-6


def maxima_table(layout: Layout, logliks: list[float], values: np.ndarray) -> pd.DataFrame:
    correlations = layout.supports == "correlation"
    table = pd.DataFrame(values[:, correlations], columns=layout.index[correlations].get_level_values(1))
    return pd.concat([pd.Series(logliks, name="loglik"), table], axis=1)


def direct_fit(
    model: "Model",
    surface: Surface,
    starts: list[Sites],
    inference: Inference,
    edge: Callable[[Sites], str | None],
) -> Estimate:
    """Climb from each start, and report the highest maximum of which ``edge`` has no complaint."""
    function, kwargs, layout = surface.model, surface.kwargs, model._layout

    def sites(vectors: np.ndarray) -> Sites:
        return map_draws(Unflattened(function), vectors, kwargs)

    def report(vectors: np.ndarray) -> np.ndarray:
        return layout.flatten(map_draws(Completed(function), sites(vectors), kwargs))

    peaks = surface.peaks(starts)
    at_peaks = sites(np.array([point for point, _ in peaks]))
    complaints = [edge({name: values[k] for name, values in at_peaks.items()}) for k in range(len(peaks))]
    interior = [peak for peak, complaint in zip(peaks, complaints, strict=True) if not complaint]
    best, converged = surface.polish((interior or peaks)[0][0])
    problems = []
    if interior and not converged:
        causes = empty_cells(model._designs) or ["the model may not be identified"]
        problems.append(f"the search did not end at a maximum; {causes[0]}")
    if complaints[0]:
        problems.append(complaints[0] + "; the estimates are the highest interior maximum" * bool(interior))
    values, jacobian = with_jacobian(report, best.point)
    covariance = (
        jacobian @ inference.covariance(best.hessian, lambda: surface.scores(best.point)) @ jacobian.T
    )
    found = [(best.point, best.value), *interior[1:]]
    maxima = maxima_table(
        layout,
        [inference.scale * value for _, value in found],
        report(np.array([point for point, _ in found])),
    )
    return Estimate(
        model, "ml", layout, values, covariance if interior else covariance * np.nan, cov=inference.label,
        loglik=inference.scale * best.value, maxima=maxima[: len(interior)], problems=problems, notes=inference.notes(),
    )  # fmt: skip
