"""The ranges that a reported quantity can have, each with the scale on which its interval is symmetric."""

from typing import Any

import numpy as np

_ENDS = {
    "real": (-np.inf, np.inf),
    "positive": (0.0, np.inf),
    "above one": (1.0, np.inf),
    "correlation": (-1.0, 1.0),
    "positive correlation": (0.0, 1.0),
    "negative correlation": (-1.0, 0.0),
}


class Ranges:
    """Of some quantities, by name. The scale is a log where there is one end, and like atanh where there are two."""

    def __init__(self, supports: Any) -> None:
        self.low, self.high = np.reshape([_ENDS[name] for name in supports], (-1, 2)).T
        self.is_bounded = np.isfinite(self.high)
        self.holds_zero = (self.low < 0) & (self.high > 0)
        self._kinds = [self.is_bounded, np.isfinite(self.low)]

    def to_scale(self, value: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            between = np.arctanh((2 * value - (self.high + self.low)) / (self.high - self.low))
            return np.select(self._kinds, [between, np.log(value - self.low)], value)

    def slope(self, value: np.ndarray) -> np.ndarray:
        """The derivative of ``to_scale``."""
        with np.errstate(all="ignore"):
            from_below = 1 / (value - self.low)
            return np.select(self._kinds, [(from_below + 1 / (self.high - value)) / 2, from_below], 1.0)

    def from_scale(self, scaled: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            between = (self.high + self.low + (self.high - self.low) * np.tanh(scaled)) / 2
            return np.select(self._kinds, [between, self.low + np.exp(scaled)], scaled)
