"""All that a system's model function knows beside its data."""

from typing import Self

import numpy as np

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.node import Node
from heckzoo.models.systems.omega import OmegaPrior
from heckzoo.models.systems.separate import SeparatePrior
from heckzoo.models.systems.smooth import Smooth
from heckzoo.models.systems.structure import Structure
from heckzoo.models.terms import Terms


class SystemPrior(Node):
    """A system's structure and priors in standardised coordinates, and its responses' standardisation."""

    def __init__(
        self, structure: Structure, coefficients: Coefficients, omega: OmegaPrior, smooths: list[Smooth],
        center: np.ndarray, spread: np.ndarray, link_maps: np.ndarray, intercepts: tuple[int | None, ...],
        separate: SeparatePrior | None = None,
    ) -> None:  # fmt: skip
        self.structure = structure
        self.coefficients = coefficients
        self.omega = omega
        self.smooths = smooths
        self.center = center
        self.spread = spread
        self.link_maps = link_maps  # for each link, the shift and factor from the response to its column
        self.intercepts = intercepts  # each equation's intercept, as a column of x
        self.separate = separate  # the user's priors of rho and sigma, which replace the density of ``omega``

    @property
    def has_conjugate_errors(self) -> bool:
        """Whether the errors' covariance has the full conditionals that Gibbs samplers draw from."""
        return self.separate is None

    def for_likelihood(self, terms: Terms) -> Self:
        """Without the priors that would confine a search for the maximum, or add hyperparameters to it."""
        return self.replace(coefficients=Coefficients(None, terms), separate=None)

    def penalty(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """The exponent of the default prior of rho at some draws. It grows as Omega nears singularity."""
        if self.separate is not None and self.separate.rho is not None:
            return np.zeros(1)
        vectors = sites["omega_factor"].reshape(int(np.prod(sites["omega_factor"].shape[:2])), -1)
        omegas = np.array(
            [self.omega.matrix(vector, np) for vector in vectors[:: max(len(vectors) // 300, 1)]]
        )
        units = self.structure.units
        own = np.linalg.inv(omegas[:, units][:, :, units]).diagonal(0, 1, 2) @ self.omega.scale[units]
        counted = np.isin(range(self.structure.equations), units) | self.has_conjugate_errors
        return (np.linalg.inv(omegas).diagonal(0, 1, 2) @ (counted * self.omega.scale) - own) / 2
