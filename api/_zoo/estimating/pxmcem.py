"""Maximum likelihood by PX-MCEM."""

from typing import Any

import jax
import numpy as np

from heckzoo._errors import whole
from heckzoo._results.layout import Layout
from heckzoo._results.optimum import Optimum
from heckzoo._zoo.estimating.direct import Climbed, without_priors
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.report import maxima_table, with_jacobian
from heckzoo._zoo.estimating.unbounded import SINGULAR
from heckzoo.estimators import pxmcem_search
from heckzoo.models import multivariate
from heckzoo.samplers.density import Completed
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments


def _problems(result: pxmcem_search.Result) -> list[str]:
    best = result.runs[0]
    problems = []
    if best.status == "singular":
        problems.append(SINGULAR)
    elif best.status == "running":
        problems.append(
            f"PX-MCEM had not converged after {len(best.path) - 1} iterations; raise max_iterations"
        )
    elif np.isnan(result.covariance).any():
        problems.append(
            "the estimated information matrix is not positive definite; the model may not be identified"
        )
    if result.higher_at_edge:
        problems.append(SINGULAR + "; the estimates are the highest interior maximum")
    return problems


def px_mcem(entry: Climbed, kwargs: Arguments, layout: Layout, seed: int, max_iterations: int) -> Optimum:
    """``kwargs`` are the entry's equations as a system, and ``layout`` reads that system's sites."""
    entry.check_likelihood(None)
    entry.separation(Inference()).refuse()
    kwargs = without_priors(entry, kwargs)

    def report(vectors: Any) -> np.ndarray:
        sites = pxmcem_search.to_sites(np.array(vectors), kwargs["prior"])
        return layout.flatten(map_draws(Completed(multivariate), sites, kwargs))

    with jax.enable_x64(True):
        result = pxmcem_search.search(
            kwargs, whole("seed", seed, 0), whole("max_iterations", max_iterations, 1)
        )
        best = result.runs[0]
        values, jacobian = with_jacobian(report, best.point)
        at_maxima = report([run.point for run in result.runs])
        path = report(best.path)
    optimum = Optimum(
        method="px-mcem",
        layout=layout,
        point=values,
        covariance=jacobian @ result.covariance @ jacobian.T,
        cov="observed information",
        loglik=best.loglik,
        maxima=maxima_table(layout, [run.loglik for run in result.runs], at_maxima),
        path=path,
        mc_error=np.sqrt(((jacobian @ best.errors.T) ** 2).sum(1)),
        problems=_problems(result),
    )
    optimum.rho_test = optimum.independence_tests()
    return optimum


def of_system(entry: Climbed, seed: int = 0, max_iterations: int = 2000) -> Optimum:
    return px_mcem(entry, entry.kwargs, entry.layout, seed, max_iterations)
