"""The search for maxima where the errors are normal and one outcome has them. It is in NumPy, and compiles nothing."""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from heckzoo._design.design import Design
from heckzoo._errors import DataError
from heckzoo._results.entry import Entry
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.replication import AT_EDGE, FAILED
from heckzoo._zoo.estimating.report import Likelihood, Maxima
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo.models.coefficients import SITE
from heckzoo.models.parts.parameters import EDGE, HIGHEST_AT
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics import newton
from heckzoo.numerics.newton import Expansion, Objective
from heckzoo.samplers.general.surface import Tilt
from heckzoo.samplers.heckman import search
from heckzoo.samplers.heckman.laplace import theta_sites
from heckzoo.samplers.kernel import Sites

_SCREENED = 20_000  # rows
_EXACT = 5e-12  # the share of an outcome's variance that covariates leave, if they fit it exactly


def _highest_at(edge: Expansion | None) -> str | None:
    return None if edge is None else f"{HIGHEST_AT}rho = {np.sign(edge.point[-1]):+.0f}"


def refuse_exact_fit(outcome: Design, weights: np.ndarray | None) -> None:
    """Many rows are first screened by some of them."""
    rows = np.flatnonzero(outcome.used & (True if weights is None else weights > 0))
    for some in (rows[:: len(rows) // _SCREENED + 1], rows) if len(rows) else ():
        x, y = outcome.matrix[some], outcome.response[some]
        x = x / np.abs(x).max(0).clip(1e-300)
        if np.mean((y - x @ np.linalg.lstsq(x, y)[0]) ** 2) > _EXACT * np.var(outcome.response[outcome.used]):
            return
    raise DataError(
        f"the covariates fit {outcome.formula.response!r} exactly, so the likelihood has no maximum"
    )


def natural(entry: Entry, theta: np.ndarray) -> np.ndarray:
    """(coefficients, sigma, rho) in the data's units, on the last axis."""
    matrix, shift = entry.terms.to_data_units()
    sigma = np.exp(theta[..., -2:-1]) * entry.terms.response_scale[-1]
    return np.concatenate([theta[..., :-2] @ matrix.T + shift, sigma, np.tanh(theta[..., -1:])], axis=-1)


def jacobian(entry: Entry, theta: np.ndarray) -> np.ndarray:
    """Of ``natural``."""
    sigma, rho = natural(entry, theta)[-2:]
    return block_diag(entry.terms.to_data_units()[0], sigma, 1 - rho**2)


def log_likelihood(entry: Entry, likelihood: HeckmanLikelihood, value: float) -> float:
    """A standardised log-likelihood in the outcome's units."""
    return float(value - likelihood.weights1.sum() * np.log(entry.terms.response_scale[-1]))


def tilt_of(separation: Separation, likelihood: HeckmanLikelihood) -> Tilt:
    return separation.tilt(np.eye(likelihood.size, len(separation.entry.terms)))


def _padded(points: np.ndarray, likelihood: HeckmanLikelihood) -> np.ndarray:
    """Without dependence the coordinates lack the last, atanh(rho), which is then 0."""
    return np.append(points, np.zeros((*points.shape[:-1], likelihood.size - points.shape[-1])), -1)


def _free(entry: Entry, likelihood: HeckmanLikelihood, at: Expansion) -> Expansion:
    """In the coordinates that the model has, and the outcome's units."""
    size = likelihood.size - entry.is_independent
    value = log_likelihood(entry, likelihood, at.value)
    return Expansion(at.point[:size], value, at.gradient[:size], at.hessian[:size, :size])


def maxima_of(entry: Entry, likelihood: HeckmanLikelihood, tilt: Tilt | None = None) -> Maxima:
    size = likelihood.size - entry.is_independent
    free = partial(_free, entry, likelihood)

    def tilted(objective: Objective) -> Objective:
        return objective if tilt is None else tilt.of(objective)

    def refit(weights: np.ndarray) -> np.ndarray | str:
        objective = tilted(likelihood.weighted(weights))
        at, converged = newton.maximize(objective, found.best.point, slice(size), 1e-5, 40)
        return AT_EDGE if abs(at.point[-1]) > EDGE else at.point[:size] if converged else FAILED

    if entry.is_independent:
        best, converged = search.fit_independent(tilted(likelihood), likelihood.start())
        found = search.Search([best], None, best)
    else:
        found, converged = search.search(likelihood, likelihood.start(), tilted), True
    return Maxima(
        best=free(found.best),
        interior=[free(at) for at in found.maxima],
        edge=_highest_at(found.edge),
        converged=converged,
        report=lambda points: natural(entry, _padded(points, likelihood))[:, :size],
        scores=lambda: likelihood.scores(found.best.point + (0 if tilt is None else tilt.shift))[:, :size],
        independent=lambda: free(found.independent).value,
        refit=refit,
        also_shown=("sigma",),
    )


def maximize(entry: Entry, inference: Inference, separation: Separation) -> Maxima:
    likelihood = HeckmanLikelihood.of(entry.kwargs, inference.relative_weights)
    return maxima_of(entry, likelihood, None if separation.limit is None else tilt_of(separation, likelihood))


def likelihood(entry: Entry, inference: Inference, separation: Separation) -> Likelihood:
    own = HeckmanLikelihood.of(entry.kwargs, inference.relative_weights)
    tilt = tilt_of(separation, own)
    size = own.size - entry.is_independent

    def points(sites: Sites) -> np.ndarray:
        dependence = [] if entry.is_independent else [sites["atanh_rho"]]
        return np.column_stack([sites[SITE], np.log(sites["variance"]) / 2, *dependence])

    return Likelihood(
        lambda point: _free(entry, own, tilt.of(own)(_padded(point, own))),
        own.start()[:size],
        () if entry.is_independent else (size - 1,),
        lambda points: natural(entry, _padded(points, own))[:, :size],
        lambda point: own.scores(_padded(point, own) + tilt.shift)[:, :size],
        points,
        partial(theta_sites, correlated=not entry.is_independent),
        tilt.precision[:size, :size],
    )
