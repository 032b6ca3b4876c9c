"""A model's rows in blocks of one size, and their log-likelihood at many values of its sites."""

import copy
from collections.abc import Callable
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

    return lax.fori_loop(0, at[1], fill, jnp.zeros((_POINTS, BLOCK)))


def _constants(description: ByPredictors, kwargs: Arguments) -> Any:
    return jax.device_put(jax.tree.map(np.asarray, description.constants(kwargs["prior"])))


def _in_blocks(values: np.ndarray) -> np.ndarray:
    padded = np.zeros((BLOCKS * BLOCK, *values.shape[1:]))
    padded[: len(values)] = values
    return padded.reshape(BLOCKS, BLOCK, *values.shape[1:])


class Chunk(NamedTuple):
    """Some rows, filled up to whole blocks with copies that have no weight.

    Those with unseen outcomes come last, since a block that has no other can be quick.
    """

    order: np.ndarray  # the real rows, as positions among all
    matrices: list[np.ndarray]  # for each predictor
    blocks: tuple[
        dict[str, Array], Any, int
    ]  # the data and the weights by block, and how many blocks are in use
    is_first: bool

    @property
    def places(self) -> np.ndarray:
        """Where each real row is, in the data's order."""
        return np.argsort(self.order)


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
        unseen = np.isnan(data["y"].reshape(count, -1)).sum(1)
        self.chunks = []
        for start in range(0, count, BLOCKS * BLOCK):
            order = start + np.argsort(unseen[start : start + BLOCKS * BLOCK], kind="stable")
            rows = np.pad(order, (0, -len(order) % BLOCK), "edge")
            own = {name: _in_blocks(values[rows]) for name, values in data.items()}
            blocks = jax.device_put((own, _in_blocks(weights[order])))
            matrices = [np.asarray(predictor.matrix)[rows] for predictor in self.predictors]
            self.chunks.append(Chunk(order, matrices, (blocks[0], blocks[1], len(rows) // BLOCK), not start))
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
            chunk._replace(blocks=(chunk.blocks[0], _in_blocks(weights[chunk.order]), chunk.blocks[2]))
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

    def start_compiling(self, errors: Sites) -> None:
        """For errors' sites of these shapes, after their leading axis."""
        sites = {name: np.zeros((_POINTS, *values.shape[1:])) for name, values in errors.items()}
        predictors = np.zeros((_POINTS, len(self.predictors), BLOCK))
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
            found = np.empty((blocks, _POINTS, len(self.predictors), BLOCK))
            for j, (own, matrix) in enumerate(zip(self.predictors, chunk.matrices, strict=True)):
                products = sites[own.site][points[:count], own.part] @ matrix.T
                found[:, :count, j] = products.reshape(count, blocks, BLOCK).swapaxes(0, 1)
            chosen = {name: values[points] for name, values in errors.items()}
            parts = [
                program(chosen, found[k], data, np.array([k, count]), self.constants) for k in range(blocks)
            ]
            rows = np.hstack([np.asarray(part)[:count] for part in parts])
            if is_summed:
                return rows[:, : len(chunk.order)] @ np.asarray(weights).reshape(-1, 1)[: len(chunk.order)]
            return rows[:, chunk.places]

        return np.hstack(
            self.each_chunk(lambda c: np.vstack([of_points(c, at) for at in range(0, total, _POINTS)]))
        )


def pointwise(description: ByPredictors, sites: Sites, kwargs: Arguments) -> np.ndarray:
    """(draws, rows) of the log-likelihood. Call inside ``jax.enable_x64``."""
    rows = Rows(description, kwargs)
    errors = {
        name: np.asarray(sites[name], float) for name in Errors(description).latent_names(rows.constants)
    }
    rows.start_compiling(errors)
    return rows.log_likelihoods(sites, errors, is_summed=False)
