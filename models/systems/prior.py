"""All that a system's model function knows beside its data."""

import numpy as np

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.node import Node
from heckzoo.models.systems.omega import OmegaPrior
from heckzoo.models.systems.smooth import Smooth
from heckzoo.models.systems.structure import Structure


class SystemPrior(Node):
    """A system's structure and priors in standardised coordinates, and its responses' standardisation."""

    def __init__(
        self, structure: Structure, coefficients: Coefficients, omega: OmegaPrior, smooths: list[Smooth],
        center: np.ndarray, spread: np.ndarray, link_maps: np.ndarray, intercepts: tuple[int | None, ...],
    ) -> None:  # fmt: skip
        self.structure, self.coefficients, self.omega, self.smooths = structure, coefficients, omega, smooths
        self.center, self.spread = center, spread
        self.link_maps = link_maps  # for each link, the shift and factor from the response to its column
        self.intercepts = intercepts  # each equation's intercept, as a column of x

    def penalty(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """The exponent of the covariance prior at some of the draws. It grows as Omega nears singularity."""
        vectors = sites["omega_factor"].reshape(int(np.prod(sites["omega_factor"].shape[:2])), -1)
        omegas = np.array(
            [self.omega.matrix(vector, np) for vector in vectors[:: max(len(vectors) // 300, 1)]]
        )
        units = self.structure.units
        own = np.linalg.inv(omegas[:, units][:, :, units]).diagonal(0, 1, 2) @ self.omega.scale[units]
        return (np.linalg.inv(omegas).diagonal(0, 1, 2) @ self.omega.scale - own) / 2
