"""Maximum likelihood for systems, directly or by PX-MCEM, in the data's units."""

from collections.abc import Callable
from itertools import combinations
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo import _systems
from heckzoo._design import Design
from heckzoo._errors import DataError, whole
from heckzoo._estimate import Estimate
from heckzoo._inference import Inference, refuse_separation
from heckzoo._layout import Layout
from heckzoo.models import multivariate
from heckzoo.models.coefficients import Coefficients
from heckzoo.models.omega import is_nearly_singular
from heckzoo.models.priors.bundle import Priors
from heckzoo.samplers import pxmcem_search
from heckzoo.samplers.density import Completed, Unflattened
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites
from heckzoo.samplers.optimize import Surface
from heckzoo.samplers.system_starts import candidate_starts

if TYPE_CHECKING:
    from heckzoo._model import Model

_SINGULAR = "the errors' covariance matrix is nearly singular: the likelihood is highest where errors are perfectly correlated"


def never_together(first: Design, second: Design) -> str:
    return f"{first.name!r} and {second.name!r} are never observed together, so the data cannot identify rho[{first.name},{second.name}]"


def _checked_kwargs(model: "Model", kwargs: Arguments, weights: np.ndarray | None = None) -> Arguments:
    """The arguments without the user's coefficient prior, if the likelihood can have a maximum."""
    for first, second in combinations(model._designs, 2):
        if not (first.used & second.used).any():
            raise DataError(never_together(first, second) + "; fit them apart, or use sample()")
    for design, own in zip(model._designs, kwargs["prior"].structure.membership == 1, strict=True):
        if design.kind == "binary":
            refuse_separation(
                design, kwargs["x"][:, own], design.used * (1.0 if weights is None else weights)
            )
    return kwargs | {"prior": kwargs["prior"].replace(coefficients=Coefficients(None, model._terms))}


def _with_jacobian(
    report: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = 1e-6 * np.eye(len(point))
    values = report(np.vstack([point, point + steps, point - steps]))
    return values[0], np.subtract(*np.split(values[1:], 2)).T / 2e-6


def _maxima(layout: Layout, logliks: list[float], values: np.ndarray) -> pd.DataFrame:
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
    problems = (
        []
        if converged or not interior
        else ["the search did not end at a maximum; the model may not be identified"]
    )
    if complaints[0]:
        problems.append(complaints[0] + "; the estimates are the highest interior maximum" * bool(interior))
    values, jacobian = _with_jacobian(report, best.point)
    covariance = (
        jacobian @ inference.covariance(best.hessian, lambda: surface.scores(best.point)) @ jacobian.T
    )
    found = [(best.point, best.value), *interior[1:]]
    maxima = _maxima(
        layout,
        [inference.scale * value for _, value in found],
        report(np.array([point for point, _ in found])),
    )
    return Estimate(
        model, "ml", layout, values, covariance if interior else covariance * np.nan, cov=inference.label,
        loglik=inference.scale * best.value, maxima=maxima[: len(interior)], problems=problems, notes=inference.notes(),
    )  # fmt: skip


@threadpool_limits.wrap(limits=1)
def maximum_likelihood(
    model: "Model", cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Estimate:
    inference = Inference.read(model._data, cov, cluster, weights)
    kwargs = _checked_kwargs(model, model.kwargs, inference.weights)
    with jax.enable_x64(True):
        surface = Surface(
            model.function, kwargs, np.ones(model.n_obs) if weights is None else inference.relative_weights
        )
        omega = kwargs["prior"].omega
        return direct_fit(
            model,
            surface,
            candidate_starts(kwargs),
            inference,
            lambda z: _SINGULAR if is_nearly_singular(omega.matrix(z["omega_factor"], np)) else None,
        )


@threadpool_limits.wrap(limits=1)
def _px_mcem(model: "Model", kwargs: Arguments, layout: Layout, seed: int, max_iterations: int) -> Estimate:
    kwargs = _checked_kwargs(model, kwargs)
    with jax.enable_x64(True):
        result = pxmcem_search.search(
            kwargs, whole("seed", seed, 0), whole("max_iterations", max_iterations, 1)
        )

        def report(vectors: Any) -> np.ndarray:
            return layout.flatten(
                map_draws(
                    Completed(multivariate),
                    pxmcem_search.to_sites(np.array(vectors), kwargs["prior"]),
                    kwargs,
                )
            )

        best = result.runs[0]
        values, jacobian = _with_jacobian(report, best.point)
        maxima = _maxima(
            layout, [run.loglik for run in result.runs], report([run.point for run in result.runs])
        )
        path = pd.DataFrame(report(best.path), columns=layout.index).rename_axis("iteration")
    covariance = jacobian @ result.covariance @ jacobian.T
    problems = {
        "converged": [],
        "singular": [_SINGULAR],
        "running": [f"PX-MCEM had not converged after {len(path) - 1} iterations; raise max_iterations"],
    }[best.status]
    if not problems and np.isnan(covariance).any():
        problems = [
            "the estimated information matrix is not positive definite; the model may not be identified"
        ]
    if result.higher_at_edge:
        problems.append(_SINGULAR + "; the estimates are the highest interior maximum")
    fit = Estimate(
        model,
        "px-mcem",
        layout,
        values,
        covariance,
        cov="observed information",
        loglik=best.loglik,
        maxima=maxima,
        problems=problems,
    )
    fit.path, fit._mc_error = path, np.sqrt(((jacobian @ best.errors.T) ** 2).sum(1))
    return fit


def px_mcem(model: "Model", seed: int = 0, max_iterations: int = 2000) -> Estimate:
    return _px_mcem(model, model.kwargs, model._layout, seed, max_iterations)


def px_mcem_of_pair(model: "Model", seed: int = 0, max_iterations: int = 2000) -> Estimate:
    kwargs = _systems.arguments(model._designs, Priors())[0]
    return _px_mcem(model, kwargs, _systems.pair_layout(model._designs), seed, max_iterations)
