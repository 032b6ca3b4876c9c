"""Sums of log Phi over many rows, for many vectors of coefficients at once."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.numerics.compiled import kept
from heckzoo.numerics.special import log_positive, quick_ndtr
from heckzoo.numerics.threads import awaited

_ROWS = 512  # in a tile, which then stays in the processor's cache
_FACTORS = 8  # probabilities that share one logarithm
_CERTAIN = 30.0  # an argument that adds nothing
POINTS = 100  # vectors in a tile


@kept()
def _tile_sum(arguments: Array) -> Array:
    products = quick_ndtr(arguments).reshape(_FACTORS, -1, POINTS).prod(0)
    logs = jnp.where(products > 1e-290, log_positive(products), jnp.nan)
    return jnp.ones(len(logs)) @ logs  # XLA vectorises a product, but not a sum


def _aligned_tile() -> np.ndarray:
    """On a boundary of 64 bytes, where JAX reads an array without copying it."""
    spare = np.zeros(_ROWS * POINTS + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + _ROWS * POINTS].reshape(_ROWS, POINTS)


class ProbitSums:
    """The sum, over the rows of all the ``matrices``, of log Phi(row @ that matrix's coefficients).

    BLAS makes each tile of arguments, so the compiled code depends on no shape of the data.
    """

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        self._matrices = [np.ascontiguousarray(matrix) for matrix in matrices]
        with jax.enable_x64(True):
            self._program = _tile_sum.start(_aligned_tile())

    def __call__(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """Each has a row for each point. A point that puts rows too far into the lower tail gets NaN."""
        program = awaited(self._program)
        count = len(coefficients[0])
        sums = np.zeros(count + -count % POINTS)
        tile = _aligned_tile()
        with jax.enable_x64(True):
            for matrix, own in zip(self._matrices, coefficients, strict=True):
                for first in range(0, count, POINTS):
                    points = np.resize(own[first : first + POINTS], (POINTS, own.shape[1])).T
                    for start in range(0, len(matrix), _ROWS):
                        rows = matrix[start : start + _ROWS]
                        np.matmul(rows, points, out=tile[: len(rows)])
                        tile[len(rows) :] = _CERTAIN
                        sums[first : first + POINTS] += np.asarray(program(tile))
        return sums[:count]
