"""Run a kernel's chains on threads, in blocks of steps.

Unlike ``numpyro.infer.MCMC`` this compiles once for all chains, run lengths and data of one shape.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from threadpoolctl import threadpool_limits

from heckzoo.numerics.keys import fork, seed_keys
from heckzoo.samplers.density import Completed
from heckzoo.samplers.kernel import Arguments, Draws, Kernel, Sites, State, Tuning, with_deterministic


def cores() -> int:
    """The number of cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _at_once(kwargs: Arguments) -> int:
    """How many draws to vectorise over all the rows. More would only cost memory."""
    return int(np.clip(50_000 // len(kwargs["y"]), 1, 100))


@partial(jax.jit, static_argnums=0)
def _begin(kernel: Kernel, key: Array, start: Sites, kwargs: Arguments, settings: Any, warmup: int) -> Any:
    data = kernel.prepare(kwargs)
    state = kernel.first_state(key, start, kwargs, data, settings, warmup)
    return jax.tree.map(_strongly_typed, state._replace(settings=None)), data


def _strongly_typed(leaf: Any) -> Any:
    """So that the state's type, and with it the compiled block, stays the same after a step."""
    return lax.convert_element_type(leaf, leaf.dtype) if getattr(leaf, "weak_type", False) else leaf


@partial(jax.jit, static_argnums=(0, 1))
def _advance(
    kernel: Kernel, size: int, state: State, count: int, kwargs: Arguments, data: Any, settings: Any
) -> Any:
    """``count`` steps, at most ``size``; the rest of the record is padding."""
    key, spare = fork(state.rng_key)
    batch = max(n for n in range(1, _at_once(kwargs) + 1) if size % n == 0)  # a remainder would compile too
    forecasts = lax.map(
        lambda k: kernel.forecast(k, data, settings), jax.random.split(spare, size), batch_size=batch
    )

    def body(i: Array, pair: tuple[State, Any]) -> tuple[State, Any]:
        forecast = jax.tree.map(lambda leaf: leaf[i], forecasts)
        state = kernel.next_state(pair[0]._replace(settings=settings), forecast, data)._replace(settings=None)
        values = (state.z, kernel.statistics(state.carry))
        return state, jax.tree.map(lambda record, value: record.at[i].set(value), pair[1], values)

    blank = (state.z, kernel.statistics(state.carry))
    blank = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), blank)
    state, (z, statistics) = lax.fori_loop(0, count, body, (state._replace(rng_key=key), blank))
    sites = jax.vmap(partial(with_deterministic, kernel.model, kwargs))(z)
    return jax.tree.map(_strongly_typed, state), Draws(sites, statistics)


def _compile(lowered: jax.stages.Lowered) -> None:
    with jax.enable_x64(True):
        lowered.compile()


def _compiled_chains(
    kernel: Kernel, kwargs: Arguments, tuning: Tuning, keys: np.ndarray, warmup: int, total: int
) -> list[Iterator[Draws]]:
    """Each chain as a sequence of blocks. Its first state and the block compile side by side."""
    with jax.enable_x64(True):
        kwargs, settings = jax.device_put((kwargs, tuning.settings))
    size = int(np.clip(2_000_000 // len(kwargs["y"]), 8, 50))  # short blocks, so that an interrupt is heard
    starts = [
        {name: values[c % len(values)] for name, values in tuning.starts.items()} for c in range(len(keys))
    ]
    arguments = [
        (kernel, key, start, kwargs, settings, warmup) for key, start in zip(keys, starts, strict=True)
    ]

    # NumPyro keeps one stack of handlers for all threads, so only this one may trace.
    with ThreadPoolExecutor(1) as pool, jax.enable_x64(True):
        compiling = pool.submit(_compile, _begin.lower(*arguments[0]))
        state, data = _begin.eval_shape(*arguments[0])
        _compile(_advance.lower(kernel, size, state, 0, kwargs, data, settings))
        compiling.result()
        first, data = _begin(*arguments[0])
        states = [first, *(_begin(*chain)[0] for chain in arguments[1:])]

    def blocks(state: State) -> Iterator[Draws]:
        for done in range(0, total, size):
            with jax.enable_x64(True):
                state, record = _advance(kernel, size, state, min(size, total - done), kwargs, data, settings)
                record = jax.tree.map(np.asarray, record)
            yield record

    return [blocks(state) for state in states]


def run_chains(
    kernel: Kernel,
    kwargs: Arguments,
    tuning: Tuning,
    *,
    chains: int,
    warmup: int,
    draws: int,
    thin: int = 1,
    seed: int = 0,
    report: Callable[[int], Any] = lambda steps: None,
    meanwhile: Callable[[], Any] = lambda: None,
) -> Draws:
    """Latent and deterministic sites, of shape (chains, draws, ...), ``thin`` steps apart.

    ``report`` hears of each block of steps, and ``meanwhile`` runs on this thread while the others
    work. Call inside ``jax.enable_x64``.
    """
    keys, total, stop = seed_keys(seed, chains), warmup + draws * thin, threading.Event()

    def all_chains() -> list[Iterator[Draws]]:
        if tuning.host is None:
            return _compiled_chains(kernel, kwargs, tuning, keys, warmup, total)
        return [tuning.host(np.random.default_rng(key)) for key in keys]

    def run(chain: int) -> Draws:
        blocks, done, source = [], 0, sources.result()[chain]
        while done < total and not stop.is_set():
            record = next(source)
            count = min(len(jax.tree.leaves(record)[0]), total - done)
            steps = np.arange(done + 1, done + count + 1) - warmup
            kept = np.flatnonzero((steps > 0) & (steps % thin == 0))
            blocks.append(jax.tree.map(lambda leaf, kept=kept: leaf[kept], record))
            done += count
            report(count)
        return jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)

    with threadpool_limits(1), ThreadPoolExecutor(min(chains, cores())) as pool:
        try:
            sources = pool.submit(all_chains)
            results = pool.map(run, range(chains))
            meanwhile()
            result = jax.tree.map(lambda *parts: np.stack(parts), *results)
        finally:
            stop.set()  # so that an interrupt does not wait for the chains
    if tuning.host is None:
        return result
    sites = map_draws(Completed(kernel.model), pool_chains(result.sites), kwargs, size=1000)
    return result._replace(
        sites=jax.tree.map(lambda leaf: leaf.reshape(chains, draws, *leaf.shape[1:]), sites)
    )


def pool_chains(sites: Sites) -> Sites:
    """Merge the first two axes."""
    return {
        name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        for name, values in sites.items()
    }


def map_draws(function: Callable[..., Any], draws: Any, *shared: Any, size: int = 100) -> Any:
    """``function(draw, *shared)`` along the first axis of ``draws``, as NumPy arrays.

    Compiled once for each ``function``, so pass one that outlives the call. Call inside ``jax.enable_x64``.
    """
    total, shared, blocks = len(jax.tree.leaves(draws)[0]), jax.device_put(shared), []
    for start in range(0, total, size):
        rows = np.arange(start, start + size) % total
        block = _mapped(function, jax.tree.map(lambda leaf, rows=rows: leaf[rows], draws), shared)
        blocks.append(jax.tree.map(lambda leaf, left=total - start: np.asarray(leaf)[:left], block))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)


@partial(jax.jit, static_argnums=0)
def _mapped(function: Callable[..., Any], draws: Any, shared: tuple[Any, ...]) -> Any:
    return jax.vmap(lambda draw: function(draw, *shared))(draws)


def map_chains(function: Callable[..., Any], sites: Sites, kwargs: Arguments, seed: int) -> Any:
    """``function((key, sites), kwargs)`` for each draw of each chain, with keys that no chain used."""
    shape = next(iter(sites.values())).shape[:2]
    keys = seed_keys(seed, shape[0] * (shape[1] + 1))[shape[0] :]
    result = map_draws(function, (keys, pool_chains(sites)), kwargs, size=_at_once(kwargs))
    return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), result)
