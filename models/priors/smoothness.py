"""The paper's prior on a smooth term."""

from heckzoo.models.node import Node, positive


class Smoothness(Node):
    """The prior of Chib, Greenberg and Jeliazkov (2009) for a smooth, which bends most where the data are
    dense.

    Parameters
    ----------
    shape, scale : float
        Of the inverse gamma prior of tau^2, in the data's units. With ``scale=None``, that and the default of
        ``first`` scale with the data.
    first : float, optional
        The function is 0 at its first knot, and has variance tau^2 times this at its second. By default it is
        the paper's 1 / E(tau^2).
    """

    def __init__(self, shape: float = 3.0, scale: float | None = 0.02, first: float | None = None) -> None:
        self.shape = positive("shape", shape)
        self.scale = None if scale is None else positive("scale", scale)
        self.first = None if first is None else positive("first", first)
        if self.first is None and self.scale is not None:
            if self.shape <= 1:
                raise ValueError("with shape at most 1, tau^2 has no mean, so first must be given")
            self.first = (self.shape - 1) / self.scale
