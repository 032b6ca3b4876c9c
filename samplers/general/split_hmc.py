"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014; Casas, Sanz-Serna and Shaw 2022).

It works in coordinates where the target is close to a standard normal. That part of the motion is an exact
rotation, and only the remainder is integrated, so two or three gradients carry a chain a quarter turn, to a
nearly independent point.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

QUARTER_TURN = np.pi / 2


class Proposed(NamedTuple):
    """Accept ``position`` if log(uniform) < its log density, less the start's, plus ``log_correction``."""

    position: Any
    log_correction: Any  # the kinetic energy lost


def split_hmc(
    gradient: Callable[[Any], Any], position: Any, momentum: Any, turn: Any, steps: Any
) -> Proposed:
    """Follow a trajectory through the angle ``turn``, for ``steps`` calls of the log density's ``gradient``.

    ``momentum`` is standard normal. The move is exact even if ``gradient`` is only approximate, provided that
    it is a function of the position alone. It runs in NumPy if ``position`` is a NumPy array, else in JAX.
    """
    xp: Any = np if isinstance(position, np.ndarray) else jnp
    angle = turn / steps
    cos = xp.cos(angle / 2)
    sin = xp.sin(angle / 2)

    def rotate(q: Any, p: Any) -> tuple[Any, Any]:
        return cos * q + sin * p, cos * p - sin * q

    def step(_: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        q, p = rotate(*state)
        return rotate(q, p + angle * (gradient(q) + q))

    state = (position, momentum)
    if xp is np:
        for index in range(steps):
            state = step(index, state)
    else:
        state = lax.fori_loop(0, steps, step, state)
    return Proposed(state[0], (momentum @ momentum - state[1] @ state[1]) / 2)
