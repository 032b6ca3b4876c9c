"""Any model function's log posterior or log-likelihood, compiled whole for each shape of its data."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.numerics.compiled import Kept, kept
from heckzoo.numerics.threads import awaited
from heckzoo.samplers.general.coordinates import Coordinates, Dependence
from heckzoo.samplers.general.surface import BATCH, Surface, batches, differences, finite_or_flat
from heckzoo.samplers.kernel import Arguments, Sites

_log_densities = jax.jit(Coordinates.log_densities, static_argnums=0)  # so that the model is traced once


@kept(static=2)
def _gradient(
    coordinates: Coordinates, tree: Any, vector: Array, weights: Array, prior: Array, *leaves: Array
) -> Any:
    """The value followed by the gradient, and the weighted rows. The prior counts if ``prior`` is true."""

    def total(vector: Array) -> tuple[Array, Array]:
        rows, log_prior = _log_densities(coordinates, vector, tree.unflatten(leaves))
        return rows @ weights + jnp.where(prior, log_prior, 0.0), rows * weights

    (value, rows), gradient = jax.value_and_grad(total, has_aux=True)(vector)
    return jnp.append(value, gradient), rows


@kept(static=2)
def _values(coordinates: Coordinates, tree: Any, vectors: Array, count: Array, *leaves: Array) -> Array:
    def fill(i: Array, values: Array) -> Array:
        rows, log_prior = _log_densities(coordinates, vectors[i], tree.unflatten(leaves))
        return values.at[i].set(rows.sum() + log_prior)

    return lax.fori_loop(0, count, fill, jnp.zeros(BATCH))


@kept(static=2)
def _sites(coordinates: Coordinates, tree: Any, vectors: Array, *leaves: Array) -> Sites:
    return jax.vmap(lambda vector: coordinates(vector, tree.unflatten(leaves)))(vectors)


class Traced(Surface):
    """Its Hessian and its scores are by central differences."""

    def __init__(
        self,
        model: Callable[..., None],
        kwargs: Arguments,
        dependence: Dependence = (),
        starts: Sequence[Sites] = (),
        weights: np.ndarray | None = None,
        for_sampling: bool = False,
    ) -> None:
        self.kwargs = jax.device_put(kwargs)
        self.n_rows = len(kwargs["y"])
        given = list(starts) or [{}]
        self.coordinates = Coordinates.of(model, self.kwargs, dependence, given[0])
        self.leaves, tree = jax.tree.flatten(self.kwargs)
        self.terms = jax.device_put(
            (np.ones(self.n_rows) if weights is None else weights, np.array(weights is None))
        )

        # XLA compiles on other threads while this one traces the next function.
        def compiling(function: Kept, *arguments: Any) -> Future[Any]:
            return function.start(self.coordinates, tree, *arguments, *self.leaves)

        batch = np.zeros((BATCH, self.coordinates.size))
        self._gradient = compiling(_gradient, batch[0], *self.terms)
        self.starts = np.array([self.coordinates.vector(sites, self.kwargs, np) for sites in given])
        self._sites = compiling(_sites, batch)
        if for_sampling:
            self._values = compiling(_values, batch, np.array(0))

    def given(self, **changes: Any) -> Self:
        """The same compiled functions, with some of the model's arguments replaced by others of their shapes."""
        other = copy.copy(self)
        with jax.enable_x64(True):
            other.kwargs = self.kwargs | jax.device_put(changes)
        other.leaves = jax.tree.leaves(other.kwargs)
        return other

    def weighted(self, weights: np.ndarray) -> Self:
        other = copy.copy(self)
        other.terms = weights, np.array(False)
        return other

    def vectors(self, sites: Sites) -> np.ndarray:
        return self.coordinates.vectors(sites, self.kwargs)

    def _call(self, function: Future[Any], *arguments: Any) -> Any:
        with jax.enable_x64(True):
            return awaited(function)(*arguments, *self.leaves)

    def gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        both = np.asarray(self._call(self._gradient, vector, *self.terms)[0])
        return finite_or_flat(both[0], both[1:])

    def rows(self, vector: np.ndarray) -> np.ndarray:
        """Each row's weighted log-likelihood."""
        return np.asarray(self._call(self._gradient, vector, *self.terms)[1])

    def values(self, vectors: np.ndarray) -> np.ndarray:
        found = np.concatenate(
            [
                np.asarray(self._call(self._values, batch, np.array(count)))[:count]
                for batch, count in batches(vectors)
            ]
        )
        return np.where(np.isfinite(found), found, -np.inf)

    def sites(self, vectors: np.ndarray) -> Sites:
        parts = [self._call(self._sites, batch) for batch, _ in batches(vectors)]
        return {name: np.concatenate([part[name] for part in parts])[: len(vectors)] for name in parts[0]}

    def scores(self, vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return differences(self.rows, vector, basis)
