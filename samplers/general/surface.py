"""Maxima of any model function's likelihood or posterior, from one compiled gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import minimize

from heckzoo.numerics.newton import Expansion, is_concave, solve_curvature
from heckzoo.samplers.density import Flattened, LogJoint, Pointwise
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites

_STEP = 1e-6  # of finite differences, in standardised coordinates


@partial(jax.jit, static_argnums=0)
def _evaluate(model: Callable[..., None], vector: Array, kwargs: Arguments, weights: Array | None) -> Any:
    def total(vector: Array) -> tuple[Array, Array | None]:
        if weights is None:
            return LogJoint(model)(vector, kwargs), None
        rows = weights * Pointwise(model)(Flattened(model).sites(vector, kwargs), kwargs)
        return rows @ jnp.ones_like(rows), rows

    return jax.value_and_grad(total, has_aux=True)(vector)


@dataclass
class Surface:
    """The weighted log-likelihood, or with no ``weights`` the log posterior, of an unconstrained vector.

    Use it inside ``jax.enable_x64``.
    """

    model: Callable[..., None]
    kwargs: Arguments
    weights: np.ndarray | None = None

    def __post_init__(self) -> None:
        self._arguments = jax.device_put((self.kwargs, self.weights))

    def vectors(self, starts: Sequence[Sites]) -> np.ndarray:
        return map_draws(
            Flattened(self.model), jax.tree.map(lambda *parts: np.stack(parts), *starts), self.kwargs, size=16
        )

    def gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        (value, _), gradient = _evaluate(self.model, vector, *self._arguments)
        if np.isfinite(value := float(value)) and np.isfinite(gradient := np.asarray(gradient)).all():
            return value, gradient
        return -np.inf, np.zeros_like(vector)

    def expand(self, vector: np.ndarray) -> Expansion:
        value, gradient = self.gradient(vector)
        rows = (
            np.array([self.gradient(vector + step)[1] - gradient for step in _STEP * np.eye(len(vector))])
            / _STEP
        )
        return Expansion(vector, value, gradient, (rows + rows.T) / 2)

    def scores(self, vector: np.ndarray) -> np.ndarray:
        """Each row's weighted gradient."""

        def rows(at: np.ndarray) -> np.ndarray:
            return np.asarray(_evaluate(self.model, at, *self._arguments)[0][1])

        return np.column_stack(
            [rows(vector + step) - rows(vector - step) for step in 10 * _STEP * np.eye(len(vector))]
        ) / (20 * _STEP)

    def climb(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        """Quasi-Newton steps, in coordinates where a standard error is about one."""
        scale = (len(self.kwargs["y"]) + 1) ** -0.5

        def negative(white: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.gradient(start + scale * white)
            return min(-value, 1e300), -scale * gradient

        options = {"maxcor": 40, "gtol": 2e-3, "ftol": 1e-14, "maxiter": 500}
        result = minimize(negative, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
        return start + scale * result.x, -result.fun

    def polish(self, vector: np.ndarray) -> tuple[Expansion, bool]:
        """Finish with Newton steps, and say whether this is a maximum."""
        at = self.expand(vector)
        for _ in range(4):
            if not (np.isfinite(at.value) and is_concave(at.hessian)):
                break
            step = solve_curvature(at.hessian, at.gradient)
            value, gradient = self.gradient(at.point + step)
            if step @ at.gradient < 1e-3:  # within 0.03 standard errors, so the Hessian stands
                return (
                    Expansion(at.point + step, value, gradient, at.hessian) if value > at.value else at
                ), True
            if value < at.value:
                break
            at = self.expand(at.point + step)
        return at, False

    def peaks(self, starts: Sequence[Sites]) -> list[tuple[np.ndarray, float]]:
        """The distinct points that the starts climb to, with their values, the highest first."""
        found: list[tuple[np.ndarray, float]] = []
        for point, value in sorted(
            (self.climb(vector) for vector in self.vectors(starts)), key=lambda peak: -peak[1]
        ):
            if all(abs(value - other) > 0.01 or np.abs(point - place).max() > 0.3 for place, other in found):
                found.append((point, value))
        return found
