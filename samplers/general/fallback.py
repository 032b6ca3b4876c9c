"""NUTS in the model's own coordinates, for a posterior that no transport map fits. A pilot adapts it once for all chains."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from heckzoo.numerics.compiled import kept
from heckzoo.numerics.keys import fork
from heckzoo.samplers.general.coordinates import Coordinates
from heckzoo.samplers.general.nuts import first_step_size, nuts_move
from heckzoo.samplers.kernel import Arguments

_WINDOWS = (40, 60, 100, 200, 400)  # steps, after each of which the metric is estimated again
_SETTLING = 100  # steps under the last metric


class Metric(NamedTuple):
    factor: Any  # roughly whitens the posterior
    size: Any  # the state of the step size's dual averaging


class Walker(NamedTuple):
    point: Any
    diverging: Any
    metric: Metric


@kept(static=1)
def walk(coordinates: Coordinates, key: Array, here: Walker, kwargs: Arguments, adapting: Any) -> Walker:
    log_posterior = partial(coordinates.log_posterior, kwargs=kwargs)
    moved = nuts_move(fork(key)[1], log_posterior, here.point, *here.metric, adapting)
    return Walker(moved.point, moved.diverging, here.metric._replace(size=moved.size))


def host_walk(
    surface: Any, rng: np.random.Generator, here: Walker, adapting: bool = False
) -> Iterator[Walker]:
    while True:
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        with jax.enable_x64(True):
            here = walk(surface.coordinates, key, here, surface.kwargs, np.array(adapting))
            here = jax.tree.map(np.asarray, here)
        yield here


def adapt(surface: Any, start: np.ndarray, rng: np.random.Generator) -> tuple[Metric, np.ndarray]:
    """The metric, and the pilot's last points."""
    size = jax.tree.map(np.asarray, first_step_size())
    factor = np.eye(len(start)) / np.sqrt(surface.n_rows)
    here = Walker(start, np.array(False), Metric(factor, size))
    for steps in _WINDOWS:
        walkers = list(islice(host_walk(surface, rng, here, adapting=True), steps))
        white = np.linalg.solve(factor, np.transpose([walker.point for walker in walkers[steps // 4 :]]))
        covariance = np.atleast_2d(np.cov(white))
        trust = steps / (steps + 3 * len(start))  # in the correlations, which a short window estimates badly
        factor = factor @ np.linalg.cholesky(
            trust * covariance + np.diag((1 - trust) * np.diag(covariance) + 1e-3)
        )
        here = walkers[-1]._replace(metric=Metric(factor, size))
    walkers = list(islice(host_walk(surface, rng, here, adapting=True), _SETTLING))
    return walkers[-1].metric, np.array([walker.point for walker in walkers])
