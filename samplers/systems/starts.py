"""Starting points for systems, from each equation or pair fitted alone."""

from itertools import product
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.models.systems.prior import SystemPrior
from heckzoo.samplers.heckman import search
from heckzoo.samplers.kernel import STARTS, Arguments, Sites

_MOST = 9  # above this many combinations of the pairs' maxima, change one pair at a time


def _alone(x: np.ndarray, y: np.ndarray, prior: SystemPrior) -> Sites:
    """Ridge regressions, on normal scores for binary and ordered responses."""
    structure = prior.structure
    b = []
    variances = np.ones(y.shape[1])
    log_gaps = []
    for j, own in enumerate(structure.membership == 1):
        used = ~np.isnan(y[:, j])
        design = x[used][:, own]
        response = (y[used, j] - prior.center[j]) / prior.spread[j]
        if j in structure.units:
            counts = np.bincount(response.astype(int), minlength=structure.categories[j]) + 0.5
            cuts = ndtri(np.cumsum(counts)[:-1] / counts.sum())
            log_gaps += list(np.log(np.diff(cuts)))
            response = (ndtri((np.cumsum(counts) - counts / 2) / counts.sum()) - cuts[0])[
                response.astype(int)
            ]
        b.append(np.linalg.solve(design.T @ design + np.eye(own.sum()), design.T @ response))
        if j in structure.free:
            variances[j] = (((response - design @ b[-1]) ** 2).sum() + prior.omega.scale[j]) / (
                used.sum() + 1
            )
    sites = {"standardized": np.concatenate(b), "omega": np.diag(variances)}
    return sites | {"log_gaps": np.array(log_gaps)} if log_gaps else sites


def _pair_options(
    j: int, selected_by: int, x: np.ndarray, y: np.ndarray, prior: SystemPrior, alone: Sites
) -> list[tuple[np.ndarray, float, float]]:
    """Coefficients of (selection equation, j), sigma and rho: the pair's maxima if it is a Heckman model, else a spread."""
    first, second = prior.structure.membership[[selected_by, j]] == 1
    plain = (
        np.append(alone["standardized"][first], alone["standardized"][second]),
        alone["omega"][j, j] ** 0.5,
    )
    # With one correlation, the search along it covers the others.
    options = [
        (*plain, rho)
        for rho in ((0.0,) if prior.structure.equations == 2 and prior.separate is None else (0.0, 0.6, -0.6))
    ]
    if (prior.structure.kinds[selected_by], prior.structure.kinds[j]) != ("binary", "continuous") or (
        y[:, selected_by] > 0
    ).sum() <= 3 * second.sum():
        return options
    likelihood = HeckmanLikelihood(x[:, first], x[:, second], (y[:, j] - prior.center[j]) / prior.spread[j])
    found = search.search(likelihood, likelihood.start())

    def option(point: np.ndarray) -> tuple[np.ndarray, float, float]:
        return point[:-2], np.exp(point[-2]), np.tanh(np.clip(point[-1], -5, 5))

    interior = [option(at.point) for at in found.maxima if np.abs(at.point).max() < 4]
    return (interior or options) + [
        option(at.point) for at in [found.edge] if at and np.abs(at.point[:-1]).max() < 10
    ]


def candidate_starts(kwargs: Arguments) -> list[Sites]:
    """Starts near each likely maximum, the likeliest that the prior allows first, and one with no correlation."""
    x, y, prior = jax.tree.map(np.asarray, (kwargs["x"], kwargs["y"], kwargs["prior"]))
    structure = prior.structure
    alone = _alone(x, y, prior)
    pairs = [
        (j, selected_by) for j, selected_by in enumerate(structure.selectors_of) if selected_by is not None
    ]
    options = [_pair_options(j, selected_by, x, y, prior, alone) for j, selected_by in pairs]
    choices: list[Any] = [(0,) * len(pairs)]
    choices += [
        (0,) * i + (c,) + (0,) * (len(pairs) - i - 1)
        for i, own in enumerate(options)
        for c in range(1, len(own))
    ]
    if np.prod([len(own) for own in options]) <= _MOST:
        choices = list(product(*(range(len(own)) for own in options)))
    starts = []
    for choice in choices:
        b = alone["standardized"].copy()
        sd = np.diag(alone["omega"]) ** 0.5
        loadings = np.eye(structure.equations)
        for (j, selected_by), own, c in zip(pairs, options, choice, strict=True):
            columns = np.append(*(np.flatnonzero(structure.membership[i]) for i in (selected_by, j)))
            b[columns], sd[j], rho = own[c]
            loadings[j, [selected_by, j]] = rho, np.sqrt(1 - rho**2)
        starts.append(alone | {"standardized": b, "omega": loadings @ loadings.T * np.outer(sd, sd)})
    if pairs and not np.allclose(starts[-1]["omega"], alone["omega"]):
        starts.append(alone)
    sites = [
        {name: v for name, v in start.items() if name != "omega"}
        | {"omega_factor": prior.omega.vector(start["omega"], np)}
        for start in starts
    ]
    if prior.separate is None:
        return sites
    return sorted(sites, key=lambda start: not prior.separate.allows_correlations(start["omega_factor"]))


def dispersed_starts(kwargs: Arguments) -> Sites:
    """Starts for chains: the likeliest candidate, jittered by a few standard errors."""
    rng = np.random.default_rng(0)
    sd = 2 / np.sqrt(len(kwargs["y"]) + 20)
    return {
        name: value + sd * rng.standard_normal((STARTS, len(value)))
        for name, value in candidate_starts(kwargs)[0].items()
    }
