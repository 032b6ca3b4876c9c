"""Newton's method with a line search, for functions that need not be concave."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack


class Expansion(NamedTuple):
    """A function's value, gradient and Hessian at a point."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray


Objective = Callable[[np.ndarray], Expansion]


def solve_curvature(hessian: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve ``-hessian @ x = right``, with each eigenvalue made positive where one is not."""
    _, solution, failed = lapack.dposv(-hessian, right)
    if not failed:
        return solution
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(np.abs(values), 1e-10 * np.abs(values).max() + 1e-300)
    return (vectors / values) @ (vectors.T @ right)


def is_concave(hessian: np.ndarray) -> bool:
    """Whether ``hessian`` is finite and negative definite."""
    return bool(np.isfinite(hessian).all()) and not lapack.dpotrf(-hessian)[1]


def maximize(
    objective: Objective,
    start: np.ndarray,
    free: np.ndarray | slice = slice(None),
    tolerance: float = 1e-10,
    iterations: int = 100,
) -> tuple[Expansion, bool]:
    """Climb in the ``free`` coordinates until a full step would gain less than ``tolerance``."""
    with np.errstate(all="ignore"):
        here = objective(start)
        for _ in range(iterations):
            if not (np.isfinite(here.value) and np.isfinite(here.hessian).all()):
                break
            step = np.zeros_like(start)
            step[free] = solve_curvature(here.hessian[free][:, free], here.gradient[free])
            gain = step @ here.gradient
            if gain < 2 * max(tolerance, 1e-14 * abs(here.value)):
                return here, True
            for length in 0.4 ** np.arange(30):
                trial = objective(here.point + length * step)
                if trial.value > here.value + 1e-4 * length * gain:
                    break
            else:
                return here, gain < 1e-6  # rounding hides what is left to gain
            here = trial
    return here, False
