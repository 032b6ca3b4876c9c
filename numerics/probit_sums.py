"""Sums of log Phi over many rows, for many vectors of coefficients at once."""

from collections.abc import Iterator, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.numerics.compiled import kept
from heckzoo.numerics.special import log_positive, quick_ndtr
from heckzoo.numerics.threads import awaited

_ROWS, _COLUMNS = 256, 24  # in a tile, which then stays in the processor's cache
_TILES = 64  # on a page, unless a row is wider than that
_FACTORS = 8  # probabilities that share one logarithm
POINTS = 100  # vectors at once


@kept()
def _page_sum(tiles: Array, coefficients: Array, counts: Array, weights: Array | None) -> Array:
    """The page has ``counts[0]`` bands of rows, each of ``counts[1]`` tiles side by side, and any ``weights`` by band."""
    bands, across = counts

    def narrow(width: int, first: Array) -> Array:
        """For the usual widths, at which a loop across the tiles would cost a fifth more."""
        return jnp.hstack([tiles[first + k] for k in range(width)]) @ coefficients[:width].reshape(-1, POINTS)

    def wide(first: Array) -> Array:
        zeros = jnp.zeros((_ROWS, POINTS))
        return lax.fori_loop(0, across, lambda k, total: total + tiles[first + k] @ coefficients[k], zeros)

    def add(band: Array, total: Array) -> Array:
        arguments = lax.switch(across - 1, [partial(narrow, 1), partial(narrow, 2), wide], band * across)
        products = quick_ndtr(arguments)
        if weights is None:
            products = products.reshape(_FACTORS, -1, POINTS).prod(0)
        logs = jnp.where(products > 1e-290, log_positive(products), jnp.nan)
        # XLA vectorises a product, but not a sum.
        return total + (jnp.ones(len(logs)) if weights is None else weights[band]) @ logs

    return lax.fori_loop(0, bands, add, jnp.zeros(POINTS))


def _padded(matrix: np.ndarray, rows: int, columns: int) -> np.ndarray:
    padded = np.zeros((rows, columns))
    padded[: len(matrix), : matrix.shape[1]] = matrix
    return padded


def _pages(
    matrix: np.ndarray, weights: np.ndarray | None, size: int
) -> Iterator[tuple[Array, Array, Array | None]]:
    """Each one's ``size`` tiles, its counts and its weights."""
    across = -(-matrix.shape[1] // _COLUMNS)
    bands = size // across
    for start in range(0, len(matrix), bands * _ROWS):
        rows = matrix[start : start + bands * _ROWS]
        used = -(-len(rows) // _ROWS)
        tiles = np.zeros((size, _ROWS, _COLUMNS))
        by_band = _padded(rows, used * _ROWS, across * _COLUMNS).reshape(used, _ROWS, across, _COLUMNS)
        tiles[: used * across] = by_band.swapaxes(1, 2).reshape(-1, _ROWS, _COLUMNS)
        own = (
            None
            if weights is None
            else _padded(weights[start : start + len(rows), None], size * _ROWS, 1).reshape(size, -1)
        )
        yield jax.device_put((tiles, np.array([used, across]), own))


class ProbitSums:
    """The sum, over the rows of all the ``matrices``, of log Phi(row @ that matrix's coefficients).

    They are cut into pages of one shape, so other data compile nothing.
    """

    def __init__(self, matrices: Sequence[np.ndarray], weights: Sequence[np.ndarray] | None = None) -> None:
        # Each filler row adds log Phi(0).
        self._fillers = 0 if weights else sum(-len(matrix) % _ROWS for matrix in matrices)
        self._size = max(_TILES, *(-(-matrix.shape[1] // _COLUMNS) for matrix in matrices))
        with jax.enable_x64(True):
            self._pages = [
                list(_pages(matrix, weights[k] if weights else None, self._size))
                for k, matrix in enumerate(matrices)
            ]
            tiles, *rest = next(page for pages in self._pages for page in pages)
            self._program = _page_sum.start(tiles, np.zeros((self._size, _COLUMNS, POINTS)), *rest)

    def __call__(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """Each has a row for each point. A point that puts rows too far into the lower tail gets NaN."""
        program = awaited(self._program)
        count = len(coefficients[0])
        sums = np.zeros(count + -count % POINTS)
        with jax.enable_x64(True):
            for pages, own in zip(self._pages, coefficients, strict=True):
                for first in range(0, count, POINTS):
                    points = _padded(own[first : first + POINTS].T, self._size * _COLUMNS, POINTS)
                    tiled = jax.device_put(points.reshape(-1, _COLUMNS, POINTS))
                    sums[first : first + POINTS] += np.sum(
                        [program(tiles, tiled, *rest) for tiles, *rest in pages], axis=0
                    )
        return sums[:count] + self._fillers * np.log(2)
