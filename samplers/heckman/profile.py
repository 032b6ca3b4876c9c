"""Search along atanh(rho), the last coordinate, maximising over the others at each value.

For fixed rho the Heckman likelihood has one maximum (Olsen 1982), so a grid finds all of them.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from heckzoo.numerics.newton import Expansion, Objective, is_concave, maximize, solve_curvature

OTHERS = slice(None, -1)
_STEPS = (0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5, 1.8, 2.1, 2.4, 2.7, 3.0, 3.4, 3.8, 4.3, 4.9, 5.6, 6.4, 7.2, 8.0)
ALWAYS = 3.0  # the grid goes past rho = 0.995 only while the profile rises or is near its best


class ProfilePoint(NamedTuple):
    """A point of the profile. ``tangent`` is the maximiser's derivative with respect to atanh(rho)."""

    at: Expansion
    tangent: np.ndarray
    value: float
    slope: float

    @property
    def z(self) -> float:
        return float(self.at.point[-1])


def profile_at(objective: Objective, start: np.ndarray, tolerance: float = 0.01) -> ProfilePoint:
    """The profile at ``start[-1]``. Value and slope allow for the Newton step that was not taken."""
    at, _ = maximize(objective, start, OTHERS, tolerance)
    right = np.column_stack([at.hessian[:-1, -1], at.gradient[:-1]])
    path, step = solve_curvature(at.hessian[:-1, :-1], right).T
    tangent = np.append(path, 1.0)
    return ProfilePoint(at, tangent, at.value + step @ at.gradient[:-1] / 2, at.gradient @ tangent)


def trace_profile(objective: Objective, start: np.ndarray, reach: float = np.inf) -> list[ProfilePoint]:
    """The profile on a grid that runs outwards from rho = 0, in increasing order."""
    profile = [profile_at(objective, np.append(start[:-1], 0.0))]
    for sign in (1, -1):
        last = profile[0]
        for z in (step for step in _STEPS if step <= reach):
            depth = max(stop.value for stop in profile) - last.value
            if z > ALWAYS and sign * last.slope < 0 and depth > 25:
                break
            # Far below the best, as on many rows, a rough maximum will do and halves the work.
            tolerance = 0.01 * max(1.0, depth - 1000)
            last = profile_at(objective, last.at.point + (sign * z - last.z) * last.tangent, tolerance)
            profile.append(last)
    return sorted(profile, key=lambda stop: stop.z)


def interpolate(profile: list[ProfilePoint]) -> CubicHermiteSpline:
    """The profile between the grid's points."""
    return CubicHermiteSpline(*np.array([(stop.z, stop.value, stop.slope) for stop in profile]).T)


def point_between(left: ProfilePoint, right: ProfilePoint, z: float) -> np.ndarray:
    """A close guess of the maximiser at ``z``."""
    points = [left.at.point, right.at.point]
    tangents = [left.tangent, right.tangent]
    return CubicHermiteSpline([left.z, right.z], points, tangents)(z)


def peaks(profile: list[ProfilePoint]) -> list[float]:
    """The values of atanh(rho) at which the interpolated profile has a maximum."""
    if len(profile) < 2:
        return []
    curve = interpolate(profile)
    return [z for z in curve.derivative().roots(extrapolate=False) if curve(z, 2) < 0]


def interior_maxima(objective: Objective, profile: list[ProfilePoint]) -> list[Expansion]:
    """Every local maximum inside the grid."""
    guesses = peaks(profile)
    found: list[Expansion] = []
    for left, right in pairwise(profile):
        for z in (peak for peak in guesses if left.z <= peak < right.z):
            at, converged = maximize(objective, point_between(left, right, z), iterations=40)
            inside = profile[0].z < at.point[-1] < profile[-1].z
            new = all(abs(at.point[-1] - other.point[-1]) > 1e-3 for other in found)
            if converged and inside and new and is_concave(at.hessian):
                found.append(at)
    return found
