"""Priors on the covariance of the errors."""

from typing import Any

import numpy as np

from heckzoo.models.node import Node, covariance_matrix, finite, positive
from heckzoo.models.priors.recipes import warn_of_rounded_matrix


class NormalInverseGamma(Node):
    """The prior of van Hasselt's Algorithm 2, in the outcome's units.

    Parameters
    ----------
    shape, scale : float
        Of the inverse gamma prior of the outcome's error variance, given the selection error.
    tau, mean : float
        The covariance of the two errors is normal with this ``mean``, his g, and ``tau`` times that variance.
    """

    mean: float = 0.0

    def __init__(
        self, shape: float = 1.0, scale: float = 1.0, tau: float = 5.0, *, mean: float = 0.0
    ) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)
        self.tau = positive("tau", tau)
        self.mean = finite("mean", mean)
        if np.ndim(self.mean):
            raise ValueError(f"mean must be one number, not {mean!r}")


class InverseWishart(Node):
    """An inverse Wishart prior of the errors' covariance matrix, in the responses' units.

    In ``Heckman`` the selection error's variance is left free, as in van Hasselt's Algorithm 1. In systems,
    binary and ordered equations have variance 1, and the rest of the matrix keeps its inverse Wishart
    distribution given their correlations.

    Parameters
    ----------
    df : float
        The degrees of freedom.
    scale : float or array
        The scale matrix, its diagonal, or one number for all of that. Its rows are in the order of the
        summary's equations.
    concentration : float, optional
        Of the LKJ prior of those correlations, which by default is uniform.
    """

    def __init__(self, df: float = 3.0, scale: Any = 1.0, *, concentration: float | None = None) -> None:
        self.concentration = None if concentration is None else positive("concentration", concentration)
        self.df = positive("df", df)
        if np.ndim(finite("scale", scale)) < 2:
            self.scale = positive("scale", scale)
        else:
            self.scale = covariance_matrix("scale", scale)
            warn_of_rounded_matrix("scale", scale)

    def scale_matrix(self, size: int) -> np.ndarray:
        """The whole matrix, for a model of ``size`` equations."""
        if np.shape(self.scale) not in ((), (size,), (size, size)):
            raise ValueError(
                f"InverseWishart needs one scale or {size}, or a {size} by {size} matrix, with a row for "
                f"each equation; this one has shape {np.shape(self.scale)}"
            )
        return self.scale if np.ndim(self.scale) == 2 else np.eye(size) * self.scale
