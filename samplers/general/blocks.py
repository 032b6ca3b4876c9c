"""A model's rows in blocks of one size, and their log-likelihood at many values of its sites."""

import copy
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro import handlers

from heckzoo.models.coefficients import SITE
from heckzoo.models.predictors import ByPredictors
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.threads import awaited, on_every_core
from heckzoo.samplers.kernel import Arguments, Errors, Sites

BLOCK = 512  # rows that compiled code works on at once
BLOCKS = 16  # the most in one product with the covariates, which then stay in the processor's cache
_POINTS = 25  # the most values of the parameters in one call
Result = TypeVar("Result")


@kept(static=1)
def _rows(
    description: ByPredictors, sites: Sites, predictors: Array, data: Any, at: Array, prior: Any
) -> Array:
    """(points, rows) of the log-likelihood in block ``at[0]`` of a chunk, for the first ``at[1]`` points."""
    data = jax.tree.map(lambda a: a[at[0]], data)

    def fill(i: Array, found: Array) -> Array:
        with handlers.block():
            errors = handlers.substitute(description.errors, {name: v[i] for name, v in sites.items()})(prior)
        return found.at[i].set(description.log_likelihood(errors, predictors[i], data, prior))

    return lax.fori_loop(0, at[1], fill, jnp.zeros((_POINTS, predictors.shape[-1])))


def _constants(description: ByPredictors, kwargs: Arguments) -> Any:
    return jax.device_put(jax.tree.map(np.asarray, description.constants(kwargs["prior"])))


def _in_blocks(values: np.ndarray, size: int, places: Any = None) -> np.ndarray:
    """``values`` fill the ``places``, by default the first, and zeros the rest."""
    padded = np.zeros((BLOCKS * size, *values.shape[1:]))
    padded[slice(len(values)) if places is None else places] = values
    return padded.reshape(BLOCKS, size, *values.shape[1:])


def _by_rows(y: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each chunk's rows, and their places in it. Unseen outcomes come last, since a block of those can be quick."""
    unseen = np.isnan(y.reshape(len(y), -1)).sum(1)
    for start in range(0, len(y), BLOCKS * BLOCK):
        rows = start + np.argsort(unseen[start : start + BLOCKS * BLOCK], kind="stable")
        yield rows, np.arange(len(rows))


def _by_groups(group: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same, with each group wholly in one block of this size."""
    order = np.argsort(group, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(group[order])) + 1, len(order))
    edges = [0]
    while edges[-1] < len(order):
        edges.append(ends[np.searchsorted(ends, edges[-1] + size, "right") - 1])
    for first in range(0, len(edges) - 1, BLOCKS):
        own = edges[first : first + BLOCKS + 1]
        places = [k * size + np.arange(count) for k, count in enumerate(np.diff(own))]
        yield order[own[0] : own[-1]], np.concatenate(places)


def _codes_in_blocks(group: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    """A group's code is the place in its block of its first row, and a filler is a group of its own."""
    codes = np.arange(BLOCKS * size)
    codes[places] = places[np.searchsorted(group, group)]
    return (codes % size).reshape(BLOCKS, size)


class Chunk(NamedTuple):
    """Some rows, filled up to whole blocks with copies that have no weight."""

    rows: np.ndarray  # the real ones, as positions among all
    places: np.ndarray  # of those in the chunk
    matrices: list[np.ndarray]  # for each predictor
    blocks: tuple[dict[str, Array], Any, int]  # the data and the weights by block, and how many are in use
    is_first: bool


class Rows:
    """A model's rows in blocks, and their log-likelihood at any values of its sites."""

    def __init__(
        self, description: ByPredictors, kwargs: Arguments, weights: np.ndarray | None = None
    ) -> None:
        self.description = description
        self.predictors = description.predictors(kwargs)
        self.constants = _constants(description, kwargs)
        data = jax.tree.map(np.asarray, description.by_row(kwargs))
        count = len(data["y"])
        self.weights = weights = np.asarray(
            kwargs.get("weights", np.ones(count)) if weights is None else weights
        )
        self.size = size = BLOCK
        chunks = _by_rows(data["y"])
        if "group" in data:
            self.size = size = max(BLOCK, 1 << int(np.bincount(data["group"]).max() - 1).bit_length())
            chunks = _by_groups(data["group"], size)
        self.chunks: list[Chunk] = []
        for rows, places in chunks:
            used = places[-1] // size + 1
            filled = np.full(used * size, rows[-1])
            filled[places] = rows
            own = {name: _in_blocks(values[filled], size) for name, values in data.items()}
            if "group" in data:
                own["group"] = _codes_in_blocks(data["group"][rows], places, size)
            own, own_weights = jax.device_put((own, _in_blocks(weights[rows], size, places)))
            matrices = [np.asarray(predictor.matrix)[filled] for predictor in self.predictors]
            self.chunks.append(Chunk(rows, places, matrices, (own, own_weights, int(used)), not self.chunks))
        self.program: Future[Any] | None = None

    def on(self, kwargs: Arguments, weights: np.ndarray | None) -> "Rows":
        """Other rows, with the same compiled program."""
        other = Rows(self.description, kwargs, weights)
        other.program = self.program
        return other

    def weighted(self, weights: np.ndarray) -> "Rows":
        other = copy.copy(self)
        other.weights = weights
        other.chunks = [
            chunk._replace(
                blocks=(
                    chunk.blocks[0],
                    _in_blocks(weights[chunk.rows], self.size, chunk.places),
                    chunk.blocks[2],
                )
            )
            for chunk in self.chunks
        ]
        return other

    def each_chunk(self, compute: Callable[[Chunk], Result]) -> list[Result]:
        with jax.enable_x64(True):
            return (
                on_every_core(compute, self.chunks)
                if len(self.chunks) > 2
                else list(map(compute, self.chunks))
            )

    def by_row(self, compute: Callable[[Chunk], np.ndarray]) -> np.ndarray:
        """In the data's order, from values that have each chunk's places on their first axis."""
        parts = self.each_chunk(compute)
        found = np.empty((len(self.weights), *parts[0].shape[1:]))
        for chunk, part in zip(self.chunks, parts, strict=True):
            found[chunk.rows] = part[chunk.places]
        return found

    def start_compiling(self, errors: Sites) -> None:
        """For errors' sites of these shapes, after their leading axis."""
        sites = {name: np.zeros((_POINTS, *values.shape[1:])) for name, values in errors.items()}
        predictors = np.zeros((_POINTS, len(self.predictors), self.size))
        data = self.chunks[0].blocks[0]
        self.program = _rows.start(
            self.description, sites, predictors, data, np.zeros(2, int), self.constants
        )

    def log_likelihoods(self, sites: Sites, errors: Sites, is_summed: bool) -> np.ndarray:
        """(points, rows), or (points, chunks) of their weighted sums. ``errors`` are among the latent ``sites``."""
        assert self.program is not None
        program = awaited(self.program)
        total = len(sites[SITE])

        def of_points(chunk: Chunk, first: int) -> np.ndarray:
            count = min(_POINTS, total - first)
            points = np.minimum(np.arange(first, first + _POINTS), total - 1)
            data, weights, blocks = chunk.blocks
            found = np.empty((blocks, _POINTS, len(self.predictors), self.size))
            for j, (own, matrix) in enumerate(zip(self.predictors, chunk.matrices, strict=True)):
                products = sites[own.site][points[:count], own.part] @ matrix.T
                found[:, :count, j] = products.reshape(count, blocks, self.size).swapaxes(0, 1)
            chosen = {name: values[points] for name, values in errors.items()}
            parts = [
                program(chosen, found[k], data, np.array([k, count]), self.constants) for k in range(blocks)
            ]
            rows = np.hstack([np.asarray(part)[:count] for part in parts])
            return rows @ np.asarray(weights)[:blocks].reshape(-1, 1) if is_summed else rows

        def of_chunk(chunk: Chunk) -> np.ndarray:
            return np.vstack([of_points(chunk, first) for first in range(0, total, _POINTS)])

        return (
            np.hstack(self.each_chunk(of_chunk)) if is_summed else self.by_row(lambda own: of_chunk(own).T).T
        )


def pointwise(description: ByPredictors, sites: Sites, kwargs: Arguments) -> np.ndarray:
    """(draws, rows) of the log-likelihood. Call inside ``jax.enable_x64``."""
    rows = Rows(description, kwargs)
    errors = {
        name: np.asarray(sites[name], float) for name in Errors(description).latent_names(rows.constants)
    }
    rows.start_compiling(errors)
    return rows.log_likelihoods(sites, errors, is_summed=False)
