"""Maximum likelihood by PX-MCEM, in the data's units."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._errors import whole
from heckzoo._results.estimate import Estimate
from heckzoo._results.layout import Layout
from heckzoo._zoo import system_layout as _systems
from heckzoo._zoo.direct_fit import maxima_table, with_jacobian
from heckzoo._zoo.system_estimates import SINGULAR, checked_kwargs
from heckzoo.estimators import pxmcem_search
from heckzoo.models import multivariate
from heckzoo.models.priors.bundle import Priors
from heckzoo.samplers.density import Completed
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model


@threadpool_limits.wrap(limits=1)
def _px_mcem(model: "Model", kwargs: Arguments, layout: Layout, seed: int, max_iterations: int) -> Estimate:
    kwargs = checked_kwargs(model, kwargs)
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
        values, jacobian = with_jacobian(report, best.point)
        maxima = maxima_table(
            layout, [run.loglik for run in result.runs], report([run.point for run in result.runs])
        )
        path = pd.DataFrame(report(best.path), columns=layout.index).rename_axis("iteration")
    covariance = jacobian @ result.covariance @ jacobian.T
    problems = {
        "converged": [],
        "singular": [SINGULAR],
        "running": [f"PX-MCEM had not converged after {len(path) - 1} iterations; raise max_iterations"],
    }[best.status]
    if not problems and np.isnan(covariance).any():
        problems = [
            "the estimated information matrix is not positive definite; the model may not be identified"
        ]
    if result.higher_at_edge:
        problems.append(SINGULAR + "; the estimates are the highest interior maximum")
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
