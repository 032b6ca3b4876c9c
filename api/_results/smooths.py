"""A fit's smooth terms, in the data's units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._errors import DataWarning, listed, warn
from heckzoo.models.systems.smooth import Smooth


class SmoothTerm(NamedTuple):
    equation: str
    name: str
    site: str
    smooth: Smooth
    spread: float
    rows: np.ndarray  # the knot of each row used

    def draws(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """The function at its knots."""
        return self.spread * self.smooth.function(sites[self.site], np)

    def interpolate(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Straight between knots and beyond them, which is the prior's mean given the knots."""
        knots = self.smooth.knots
        left = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
        share = (points - knots[left]) / self.smooth.gaps[left]
        return values[..., left] * (1 - share) + values[..., left + 1] * share

    def slope(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of ``interpolate``; at a knot, the mean of those on either side."""
        step = 1e-5 * self.smooth.knots.std()
        return (self.interpolate(values, points + step) - self.interpolate(values, points - step)) / (
            2 * step
        )

    def warn_outside(self, points: np.ndarray) -> None:
        low, high = self.smooth.knots[[0, -1]]
        if outside := int(((points < low) | (points > high)).sum()):
            warn(
                f"{outside} points lie outside the data of {self.name}, [{low:g}, {high:g}]; it is extended as a straight line, with too narrow a band",
                DataWarning,
            )

    def evaluate(self, sites: dict[str, np.ndarray], at: Any, center: bool) -> tuple[pd.Index, np.ndarray]:
        values = self.draws(sites)
        if center:
            values -= values @ np.bincount(self.rows)[:, None] / len(self.rows)
        if at is None:
            return pd.Index(self.smooth.knots, name=self.name[2:-1]), values
        points = np.atleast_1d(np.asarray(at, float))
        if points.ndim > 1 or not np.isfinite(points).all():
            raise ValueError("at must be a list of finite numbers")
        self.warn_outside(points)
        return pd.Index(points, name=self.name[2:-1]), self.interpolate(values, points)


def find(terms: Sequence[SmoothTerm], name: str) -> SmoothTerm:
    known = {f"{term.equation}:{term.name}": term for term in terms}
    found = [term for label, term in known.items() if name in (label, term.name)]
    if len(found) != 1:
        raise ValueError(f"{name!r} must name one smooth term; this model has {listed(known, 20) or 'none'}")
    return found[0]
