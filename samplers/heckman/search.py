"""Every maximum of the Heckman likelihood in rho: where estimators end, and where chains start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.numerics.newton import Expansion, Objective, is_concave, maximize
from heckzoo.samplers.heckman.profile import ALWAYS, OTHERS, interior_maxima
from heckzoo.samplers.heckman.screening import sample_of, stretches


class Search(NamedTuple):
    """What a search over rho found."""

    maxima: list[Expansion]  # the interior ones, highest first
    edge: Expansion | None  # the end of the grid, if the likelihood is highest there
    independent: Expansion  # the maximum at rho = 0

    @property
    def best(self) -> Expansion:
        return self.maxima[0] if self.maxima else self.edge or self.independent


def fit_independent(objective: Objective, start: np.ndarray) -> tuple[Expansion, bool]:
    """The maximum at rho = 0, and whether it was reached."""
    at, converged = maximize(objective, np.append(start[:-1], 0.0), OTHERS)
    return at, converged and is_concave(at.hessian[OTHERS, OTHERS])


def search(
    likelihood: HeckmanLikelihood,
    start: np.ndarray,
    tilted: Callable[[Objective], Objective] = lambda same: same,
) -> Search:
    """Find every maximum in rho of the ``tilted`` likelihood, and see whether it is higher still at rho = -1 or 1."""
    sample = sample_of(likelihood)
    objective = tilted(likelihood)
    independent = fit_independent(tilted(sample), start)[0]
    runs = stretches(likelihood, sample, independent.point, objective_of=tilted)
    if sample is not likelihood:
        independent = fit_independent(objective, independent.point)[0]
    maxima = sorted((at for run in runs for at in interior_maxima(objective, run)), key=lambda at: -at.value)
    end = max(runs[0][0], runs[-1][-1], key=lambda stop: stop.value)
    at_edge = not maxima or (abs(end.z) > ALWAYS - 0.1 and end.value > maxima[0].value - 1e-3)
    return Search(maxima, end.at if at_edge else None, independent)
