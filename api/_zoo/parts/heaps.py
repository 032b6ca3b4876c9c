"""Heaps of tied outcomes. A mixture's component can shrink onto one, and fit it exactly if every slope is zero.

That mode can hold nearly all the posterior while no chain finds it, so the data must show the danger.
"""

from typing import NamedTuple

import numpy as np

from heckzoo.models.selection.normal import residual_variance

FEWEST = 8  # rows of a heap
_TIED = 0.02  # the span of a heap, as a share of that of half as many rows again around it
_LARGE = 0.05  # of the rows: a heap that is harmful whatever the slopes explain
# The least variance that the default prior leaves a component, times its rows, over the error's.
_FLOOR = 0.008


class Heap(NamedTuple):
    rows: int
    value: float


def largest(y: np.ndarray) -> Heap:
    """Of values that are equal or nearly so."""
    values, counts = np.unique(y, return_counts=True)
    y = np.sort(y)
    inner = np.subtract(*np.quantile(y, [0.99, 0.01]))  # so that an outlier makes no heap of the rest
    for rows in np.unique(np.geomspace(FEWEST, max(len(y) - 1, FEWEST), 60).astype(int))[::-1]:
        if counts.max() >= rows:
            break
        first = np.arange(len(y) - rows + 1)
        span = y[first + rows - 1] - y[first]
        around = y[np.minimum(first + rows + rows // 4, len(y) - 1)] - y[np.maximum(first - rows // 4 - 1, 0)]
        if (is_tied := span < _TIED * np.minimum(around, inner)).any():
            return Heap(int(rows), float(y[first[is_tied][0] + rows // 2]))
    return Heap(int(counts.max()), float(values[counts.argmax()]))


def is_harmful(heap: Heap, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether it is large, or fitting it exactly gains more than the slopes explain."""
    share = heap.rows / len(y)
    gain = heap.rows * (np.log(share * np.sqrt(heap.rows / _FLOOR)) - 1)
    loss = len(y) / 2 * np.log(y.var() / residual_variance(x, y))
    return bool(share >= _LARGE or gain > loss)
