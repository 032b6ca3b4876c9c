"""Sums of log Phi over many rows, for many vectors of coefficients at once."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.numerics.compiled import kept
from heckzoo.numerics.special import log_positive, quick_ndtr

_ROWS = 256  # in a tile, which then stays in the processor's cache
_FACTORS = 8  # probabilities that share one logarithm
POINTS = 100  # vectors in a tile


def _tile_sum(tile: Array, coefficients: Array) -> Array:
    products = quick_ndtr(tile @ coefficients.T).reshape(_FACTORS, -1, POINTS).prod(0)
    logs = jnp.where(products > 1e-290, log_positive(products), jnp.nan)
    return jnp.ones(len(logs)) @ logs  # XLA vectorises a product, but not a sum


def _sum(tiles: Array, coefficients: Array) -> Array:
    return lax.scan(
        lambda total, tile: (total + _tile_sum(tile, coefficients), None), jnp.zeros(POINTS), tiles
    )[0]


@kept()
def _sums(tiles: list[Array], coefficients: list[Array]) -> Array:
    def of_points(points: list[Array]) -> Any:
        return sum(map(_sum, tiles, points))

    return lax.map(of_points, coefficients).ravel()


def _tiled(matrix: np.ndarray, size: int) -> np.ndarray:
    """Its rows in blocks of ``size``, the last filled up with zeros."""
    tiles = np.zeros((-(-len(matrix) // size), size, matrix.shape[1]))
    tiles.reshape(-1, matrix.shape[1])[: len(matrix)] = matrix
    return tiles


class ProbitSums:
    """The sum, over the rows of all the ``matrices``, of log Phi(row @ that matrix's coefficients)."""

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        self._fillers = sum(-len(matrix) % _ROWS for matrix in matrices)  # each adds log Phi(0)
        with jax.enable_x64(True):
            self._tiles = [jax.device_put(_tiled(matrix, _ROWS)) for matrix in matrices]

    def __call__(self, coefficients: Sequence[np.ndarray]) -> Any:
        """Each has a row for each point. A point that puts rows too far into the lower tail gets NaN."""
        with jax.enable_x64(True):
            sums = np.asarray(_sums(self._tiles, [_tiled(own, POINTS) for own in coefficients]))
        return sums[: len(coefficients[0])] + self._fillers * np.log(2)
