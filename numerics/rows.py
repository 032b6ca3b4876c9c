"""Evaluate a costly function in only those rows that need it, without fixing their number in advance."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def _in_blocks(function: Callable[..., Any], size: int, needed: Array, arguments: tuple[Any, ...]) -> Any:
    """Gather the needed rows, loop over as many blocks as they fill, and put the results back."""
    rows = len(needed)
    traced_once = jax.jit(function)
    padded = -(-rows // size) * size
    position = jnp.cumsum(needed, dtype=jnp.int32) - 1
    order = jnp.zeros(padded, jnp.int32)
    order = order.at[jnp.where(needed, position, padded)].set(jnp.arange(rows, dtype=jnp.int32), mode="drop")

    def block(index: Any) -> Any:
        chosen = lax.dynamic_slice_in_dim(order, index * size, size)
        return traced_once(*jax.tree.map(lambda leaf: jnp.take(leaf, chosen, -1, mode="clip"), arguments))

    def add_block(index: Array, results: Any) -> Any:
        write = partial(lax.dynamic_update_slice_in_dim, start_index=index * size, axis=-1)
        return jax.tree.map(write, results, block(index))

    blank = jax.tree.map(
        lambda leaf: jnp.zeros((*leaf.shape[:-1], padded), leaf.dtype), jax.eval_shape(block, 0)
    )
    results = lax.fori_loop(0, position[-1] // size + 1, add_block, blank)
    return jax.tree.map(lambda leaf: jnp.where(needed, leaf.take(position, -1, mode="clip"), 0), results)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def where_needed(
    function: Callable[..., Array],
    size: int,
    needed: Array,
    varying: tuple[Array, ...],
    fixed: tuple[Array, ...],
) -> Array:
    """``function(*varying, *fixed)`` in the ``needed`` rows, ``size`` at a time, and 0 in the others.

    Rows lie along the last axis of every argument, and each row's value depends on that row alone.
    Derivatives are taken in ``varying`` only. Under ``vmap`` the work is shared if ``needed`` is.
    """
    return _in_blocks(function, size, needed, (*varying, *fixed))


@where_needed.defjvp
def _where_needed_jvp(
    function: Callable[..., Array], size: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    """A loop of unknown length cannot be run backwards, so each block also gives its rows' gradients."""

    def with_slopes(varying: tuple[Array, ...], fixed: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        value, pull_back = jax.vjp(lambda *point: function(*point, *fixed), *varying)
        return value, pull_back(jnp.ones_like(value))

    value, slopes = _in_blocks(with_slopes, size, primals[0], primals[1:])
    changes = [
        (slope * step).reshape(-1, len(value)) for slope, step in zip(slopes, tangents[1], strict=True)
    ]
    return value, sum((change.sum(0) for change in changes), jnp.zeros_like(value))
