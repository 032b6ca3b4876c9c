"""A costly smooth function of a few variables, read from a table on a fixed lattice that grows as it is needed."""

import threading
from collections.abc import Callable, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

POINTS = 6  # of the interpolating polynomial in each variable
_SLAB = 2000  # points of the lattice that are computed at once, where its first axis can be cut so fine


def stencil(position: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The first of the whole numbers round each position, and Lagrange's weight for each of those."""
    first = np.floor(position) - (POINTS // 2 - 1)
    gaps = [position - first - k for k in range(POINTS)]
    before, after = [np.ones_like(position)], [np.ones_like(position)]
    for low, high in zip(gaps[:-1], gaps[:0:-1], strict=True):
        before.append(before[-1] * low)
        after.insert(0, after[0] * high)
    divisors = (prod(k - j for j in range(POINTS) if j != k) for k in range(POINTS))
    return first.astype(int), [low * high / d for low, high, d in zip(before, after, divisors, strict=True)]


class Tabulated:
    """``function`` takes an open grid, as from ``np.ix_``, whose axes have these ``steps``.

    A value does not depend on what else has been asked for.
    """

    def __init__(self, function: Callable[..., np.ndarray], steps: Sequence[float]) -> None:
        self.function = function
        self.steps = steps
        self._box: list[range] = []
        self._table = np.empty(0)
        self._lock = threading.Lock()

    def _computed(self, box: list[range]) -> np.ndarray:
        first, *others = (step * np.array(own) for step, own in zip(self.steps, box, strict=True))
        slabs = np.array_split(first, min(len(first), 1 + prod(map(len, box)) // _SLAB))
        return np.concatenate([self.function(*np.ix_(slab, *others)) for slab in slabs])

    def _covering(self, wanted: list[range]) -> np.ndarray:
        """The table on this box."""
        with self._lock:
            if not self._box:
                self._box, self._table = wanted, self._computed(wanted)
            for axis, own in enumerate(wanted):
                box = self._box
                start, stop = min(own.start, box[axis].start), max(own.stop, box[axis].stop)
                below, above = (
                    [self._computed([*box[:axis], added, *box[axis + 1 :]])] if added else []
                    for added in (range(start, box[axis].start), range(box[axis].stop, stop))
                )
                if below or above:
                    self._table = np.concatenate([*below, self._table, *above], axis)
                    self._box = [*box[:axis], range(start, stop), *box[axis + 1 :]]
            pairs = zip(wanted, self._box, strict=True)
            return self._table[
                tuple(slice(own.start - had.start, own.stop - had.start) for own, had in pairs)
            ]

    def __call__(self, *variables: Any) -> np.ndarray:
        """Each is (draws, rows), or broadcasts to that. One that is the same in all rows costs next to nothing."""
        gaps: Any = sum(0 * np.atleast_2d(variable) for variable in variables)
        if np.isnan(gaps).all():
            return gaps
        stencils = []
        for variable, step in zip(variables, self.steps, strict=True):
            position = np.broadcast_to(variable / step, (len(gaps), np.atleast_2d(variable).shape[1]))
            stencils.append(stencil(np.where(np.isnan(position), np.nanmin(position), position)))
        table = self._covering([range(first.min(), first.max() + POINTS) for first, _ in stencils])

        # Interpolate first in what is the same in all rows, which leaves a smaller table for each draw.
        by_draw = [axis for axis, (first, _) in enumerate(stencils) if first.shape[1] == 1]
        by_row = [own for axis, own in enumerate(stencils) if axis not in by_draw]
        table = np.moveaxis(table, by_draw, range(len(by_draw)))
        mixing = np.ones((len(gaps), 1))
        for size, (first, weights) in zip(table.shape, (stencils[axis] for axis in by_draw), strict=False):
            dense = np.zeros((len(gaps), size))
            np.put_along_axis(dense, first - first.min() + np.arange(POINTS), np.hstack(weights), 1)
            mixing = (mixing[:, :, None] * dense[:, None]).reshape(len(gaps), -1)
        shape = table.shape[len(by_draw) :]
        tables = (mixing @ table.reshape(mixing.shape[1], -1)).ravel()
        if not by_row:
            return gaps + tables[:, None]
        firsts = [np.arange(len(gaps))[:, None], *(first - first.min() for first, _ in by_row)]
        corner = np.ravel_multi_index(
            firsts,
            (len(gaps), *shape),
        )
        for offsets in product(range(POINTS), repeat=len(by_row) - 1):
            line = tables[np.ravel_multi_index((*offsets, 0), shape) :]
            value = sum(line[k:].take(corner) * weight for k, weight in enumerate(by_row[-1][1]))
            gaps = gaps + prod((own[1][k] for own, k in zip(by_row, offsets, strict=False)), start=value)
        return gaps
