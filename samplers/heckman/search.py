"""Every maximum of the Heckman likelihood in rho: where estimators end, and where chains start."""

from typing import NamedTuple

import numpy as np

from heckzoo.numerics.newton import Expansion, Objective, is_concave, maximize
from heckzoo.samplers.heckman.profile import OTHERS, interior_maxima, trace_profile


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


def search(objective: Objective, start: np.ndarray) -> Search:
    """Find every maximum in rho, and see whether the likelihood is higher still at rho = -1 or 1."""
    independent = fit_independent(objective, start)[0]
    ridges = trace_profile(objective, independent.point)
    maxima = interior_maxima(objective, ridges)
    end = max(ridges[0], ridges[-1], key=lambda ridge: ridge.value)
    at_edge = not maxima or end.value > maxima[0].value - 1e-3
    return Search(maxima, end.at if at_edge else None, independent)
