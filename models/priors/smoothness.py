"""The prior on a smooth term's variance."""

from heckzoo.models.node import Node, positive


class Smoothness(Node):
    """tau^2 is IG(``shape``, ``scale``), in the data's units, as in Chib, Greenberg and Jeliazkov (2009).

    The function is 0 at its first knot, and has variance tau^2 times ``first`` at its second. By default
    ``first`` is the paper's 1 / E(tau^2).
    """

    def __init__(self, shape: float = 3.0, scale: float = 0.02, first: float | None = None) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)
        if first is None and self.shape <= 1:
            raise ValueError("with shape at most 1, tau^2 has no mean, so first must be given")
        self.first = (self.shape - 1) / self.scale if first is None else positive("first", first)
