"""Run any NumPyro kernel as ``numpyro.infer.MCMC`` would, but in short blocks, so that an interrupt is heard."""

import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer import HMC

from heckzoo.numerics.threads import awaited, in_background
from heckzoo.samplers.driver import strongly_typed
from heckzoo.samplers.kernel import Arguments, Draws

_LONGEST = 100  # steps of a block
_BRIEF = 0.1  # seconds; after a block that took less, the next is twice as long


class States(NamedTuple):
    """A kernel's state for each chain; or if it ``is_batched``, one state that holds all the chains."""

    each: list[Any]
    is_batched: bool


def first_states(kernel: Any, kwargs: Arguments, chains: int, warmup: int, seed: int) -> States:
    key = jax.random.key(seed)
    keys: Any = [key] if chains == 1 else jax.random.split(key, chains)
    if kernel.is_ensemble_kernel:
        keys = [keys if chains > 1 else key]
    states = [kernel.init(each, warmup, None, model_args=(), model_kwargs=kwargs) for each in keys]
    return States(states, kernel.is_ensemble_kernel)


def _block(kernel: Any, kwargs: Arguments, is_batched: bool) -> Callable[[Any, Array], tuple[Any, Draws]]:
    constrain = kernel.postprocess_fn((), kwargs)
    fields = [name for name in kernel.default_fields if name != kernel.sample_field]
    fields += ["energy", "accept_prob", "num_steps"] if isinstance(kernel, HMC) else []

    def record(state: Any) -> Draws:
        sites = (jax.vmap(constrain) if is_batched else constrain)(attrgetter(kernel.sample_field)(state))
        return jax.tree.map(jnp.asarray, Draws(sites, {name: attrgetter(name)(state) for name in fields}))

    def step(i: Array, pair: tuple[Any, Draws]) -> tuple[Any, Draws]:
        state = kernel.sample(pair[0], (), kwargs)
        return state, jax.tree.map(lambda kept, value: kept.at[i].set(value), pair[1], record(state))

    def block(state: Any, count: Array) -> tuple[Any, Draws]:
        blank = jax.tree.map(lambda leaf: jnp.zeros((_LONGEST, *leaf.shape), leaf.dtype), record(state))
        return jax.tree.map(strongly_typed, lax.fori_loop(0, count, step, (state, blank)))

    return block


def _chain(
    block: Any, state: Any, warmup: int, draws: int, thin: int, report: Callable[[int], Any]
) -> tuple[Any, Draws]:
    parts = []
    steps = -warmup  # since the warm-up
    count = 1
    while steps < draws * thin:
        count = min(count, draws * thin - steps)
        start = time.monotonic()
        state, values = block(state, count)
        since_warmup = steps + np.arange(1, count + 1)
        rows = np.flatnonzero((since_warmup > 0) & (since_warmup % thin == 0))
        parts.append(jax.tree.map(lambda leaf, rows=rows: np.asarray(leaf)[rows], values))
        steps += count
        report(count)
        count = min(2 * count, _LONGEST) if time.monotonic() - start < _BRIEF else max(count // 2, 1)
    return state, jax.tree.map(lambda *blocks: np.concatenate(blocks), *parts)


def run_foreign(
    kernel: Any,
    kwargs: Arguments,
    states: States,
    warmup: int,
    draws: int,
    thin: int,
    report: Callable[[int], Any],
) -> tuple[Draws, States]:
    """Draws of shape (chains, draws, ...), and the last states. Call inside ``jax.enable_x64``."""
    lowered = jax.jit(_block(kernel, kwargs, states.is_batched)).lower(states.each[0], 1)
    block = awaited(in_background(lowered.compile))
    last, chains = zip(
        *(_chain(block, state, warmup, draws, thin, report) for state in states.each), strict=True
    )
    if states.is_batched:
        found = jax.tree.map(lambda leaf: np.swapaxes(leaf, 0, 1) if leaf.ndim > 1 else leaf, chains[0])
    else:
        found = jax.tree.map(lambda *parts: np.stack(parts), *chains)
    return found, states._replace(each=list(last))
