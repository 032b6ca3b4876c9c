"""Priors on the covariance of the errors."""

from typing import Any

from heckzoo.models.node import Node, positive


class NormalInverseGamma(Node):
    """The prior of van Hasselt's Algorithm 2, in the outcome's units.

    The variance of the outcome's error given the selection error is IG(``shape``, ``scale``), and the
    covariance of the two errors is normal with mean 0 and ``tau`` times that variance.
    """

    def __init__(self, shape: float = 1.0, scale: float = 1.0, tau: float = 5.0) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)
        self.tau = positive("tau", tau)


class InverseWishart(Node):
    """An inverse Wishart prior with a diagonal scale matrix, in the responses' units.

    ``scale`` is one number, or one per equation. In ``Heckman`` the order is (selection, outcome), and
    the selection error's variance is left free as in van Hasselt's Algorithm 1. In systems, binary and
    ordered equations have variance 1; their correlations are LKJ(``concentration``), by default uniform,
    and the rest of the matrix keeps its inverse Wishart distribution given them.
    """

    def __init__(self, df: float = 3.0, scale: Any = 1.0, *, concentration: float | None = None) -> None:
        self.concentration = None if concentration is None else positive("concentration", concentration)
        self.df = positive("df", df)
        self.scale = positive("scale", scale)
