"""A fit's smooth terms, in the data's units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._errors import DataError, DataWarning, listed, warn
from heckzoo.models.systems.smooth import Smooth, widths
from heckzoo.numerics.banded import integrate

_BEYOND = np.geomspace(1e-3, 10, 30)  # in spans: where the default prior is drawn past each end
_FAR = 100  # spans: across such a gap the prior's slope is so free that one row widens an average effect
_TOO_FAR = 1e6  # spans: the samplers run out of digits


class SmoothTerm(NamedTuple):
    equation: str
    name: str
    position: int  # among the model's smooths
    smooth: Smooth
    spread: float
    rows: np.ndarray  # the knot of each row used

    def check_knots(self) -> None:
        gaps = self.smooth.gaps
        if len(gaps) < 2:
            raise DataError(
                f"{self.name} needs at least three values that differ by more than rounding error"
            )
        if self.smooth.has_default_prior and gaps.max() > _FAR * self.smooth.span:
            ends = self.smooth.knots[gaps.argmax() :][:2]
            message = (
                f"{self.name} has no value between {ends[0]:g} and {ends[1]:g}, which is {gaps.max() / self.smooth.span:.3g} "
                "times the span of most rows; look for a missing-value code, or take logs"
            )
            if gaps.max() > _TOO_FAR * self.smooth.span:
                raise DataError(message)
            warn(message, DataWarning)
        if not self.smooth.has_default_prior and gaps.min() < 1e-5 * min(gaps.mean(), self.smooth.span):
            warn(
                f"{self.name} has nearly tied values at {self.smooth.knots[gaps.argmin()]:g}, where Smoothness lets its "
                "slope jump; round the covariate, or use the default prior, which ties them",
                DataWarning,
            )

    def draws(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """The function at its knots."""
        return self.spread * self.smooth.function(sites[f"innovations_{self.position}"], np)

    @property
    def grid(self) -> np.ndarray:
        """The knots, and under the default prior some points past each end."""
        knots = self.smooth.knots
        if not self.smooth.has_default_prior:
            return knots
        beyond = self.smooth.span * _BEYOND
        return np.concatenate([knots[0] - beyond[::-1], knots, knots[-1] + beyond])

    def curves(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """(draws, points of ``grid``). No row speaks for the function past its knots, so there it follows the prior."""
        values = self.draws(sites)
        if not self.smooth.has_default_prior:
            return values
        # Opposite signs in each pair of draws leave the mean on the straight line.
        noise = np.random.default_rng(self.position).standard_normal((len(values), 2, len(_BEYOND)))
        noise[1::2] = -noise[:-1:2]
        noise *= np.sqrt(sites["tau2"][:, self.position, None, None])
        before = self._continued(values[:, ::-1], self.smooth.gaps[0], noise[:, 0])
        after = self._continued(values, self.smooth.gaps[-1], noise[:, 1])
        return np.hstack([before[:, ::-1], values, after])

    def _continued(self, values: np.ndarray, last_gap: float, noise: np.ndarray) -> np.ndarray:
        beyond = self.smooth.span * _BEYOND
        gaps = np.diff(beyond, prepend=0)
        bends = integrate(noise, gaps, np.sqrt(widths(np.append(last_gap, gaps))), np)[:, 1:]
        slope = (values[:, -1:] - values[:, -2:-1]) / last_gap
        return values[:, -1:] + slope * beyond + bends

    def interpolate(self, curves: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Straight between the points of ``grid``, and beyond them."""
        grid = self.grid
        left = np.clip(np.searchsorted(grid, points) - 1, 0, len(grid) - 2)
        share = (points - grid[left]) / np.diff(grid)[left]
        return curves[..., left] * (1 - share) + curves[..., left + 1] * share

    def slope(self, curves: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of ``interpolate``; at a knot, a mean of those on either side.

        Under the default prior that is the slope of the parabola through three knots, so a wide gap counts for little.
        """
        smooth = self.smooth
        if not smooth.has_default_prior:
            step = 1e-5 * smooth.knots.std()
            return (self.interpolate(curves, points + step) - self.interpolate(curves, points - step)) / (
                2 * step
            )
        grid = self.grid
        gaps = np.diff(grid)
        chords = np.diff(curves) / gaps
        knots = smooth.knots[smooth.nearest(points, np)]
        points = np.where(np.abs(points - knots) <= smooth.tolerance, knots, points)
        before = np.clip(np.searchsorted(grid, points, "left") - 1, 0, len(gaps) - 1)
        after = np.clip(np.searchsorted(grid, points, "right") - 1, 0, len(gaps) - 1)
        share = gaps[before] / (gaps[before] + gaps[after])
        return chords[..., before] * (1 - share) + chords[..., after] * share

    def warn_outside(self, points: np.ndarray) -> None:
        low, high = self.smooth.knots[[0, -1]]
        if outside := int((np.maximum(low - points, points - high) > self.smooth.tolerance).sum()):
            band = "a band from the prior alone" if self.smooth.has_default_prior else "too narrow a band"
            warn(
                f"{outside} points lie outside the data of {self.name}, [{low:g}, {high:g}]; it is extended as a straight line, with {band}",
                DataWarning,
            )

    def evaluate(self, sites: dict[str, np.ndarray], at: Any, center: bool) -> tuple[pd.Index, np.ndarray]:
        values = self.draws(sites)
        level = values @ np.bincount(self.rows)[:, None] / len(self.rows) if center else 0.0
        if at is None:
            return pd.Index(self.smooth.knots, name=self.name[2:-1]), values - level
        points = np.atleast_1d(np.asarray(at, float))
        if points.ndim > 1 or not np.isfinite(points).all():
            raise ValueError("at must be a list of finite numbers")
        self.warn_outside(points)
        return pd.Index(points, name=self.name[2:-1]), self.interpolate(self.curves(sites), points) - level


def find(terms: Sequence[SmoothTerm], name: str) -> SmoothTerm:
    known = {f"{term.equation}:{term.name}": term for term in terms}
    found = [term for label, term in known.items() if name in (label, term.name)]
    if len(found) != 1:
        raise ValueError(f"{name!r} must name one smooth term; this model has {listed(known, 20) or 'none'}")
    return found[0]
