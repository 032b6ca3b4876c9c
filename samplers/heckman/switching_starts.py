"""Starting points for the switching regression, from each regime fitted alone as a selection model."""

from itertools import product

import numpy as np

from heckzoo.models.coefficients import SITE
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.models.selection.regimes import OUTCOMES, regime_likelihoods
from heckzoo.samplers.heckman.search import search
from heckzoo.samplers.kernel import Arguments, Sites

_FAR = 10  # a standardised parameter beyond this has run off, as under perfect prediction
_FARTHEST_RHO = 3.0  # in atanh(rho); a start beyond it would count as the edge before any climb


def _options(likelihood: HeckmanLikelihood) -> list[np.ndarray]:
    """A regime's maxima, the highest first; and last a point with independent errors."""
    plain = likelihood.start()
    if len(likelihood.y) <= 3 * likelihood.p:
        return [plain]
    found = search(likelihood, plain)
    points = [at.point for at in (*found.maxima, found.edge, found.independent) if at is not None]
    points = [np.append(point[:-1], np.clip(point[-1], -_FARTHEST_RHO, _FARTHEST_RHO)) for point in points]
    return [point for point in points if np.abs(point).max() < _FAR] or [plain]


def candidate_starts(kwargs: Arguments) -> list[Sites]:
    """Each pairing of the two regimes' options."""
    q = kwargs["w"].shape[1]
    starts = []
    for points in product(*map(_options, regime_likelihoods(kwargs))):
        alpha = np.mean([point[:q] for point in points], axis=0)
        sites = {SITE: np.concatenate([alpha, *(point[q:-2] for point in points)])}
        for name, point in zip(OUTCOMES, points, strict=True):
            sites |= {f"{name}_variance": np.exp(2 * point[-2]), f"{name}_atanh_rho": point[-1]}
        starts.append(sites)
    return starts
