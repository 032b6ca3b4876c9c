"""Run a kernel's chains on threads, in blocks of steps.

Unlike ``numpyro.infer.MCMC`` this compiles once for all chains, run lengths and data of one shape.
"""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from threadpoolctl import threadpool_limits

from heckzoo.models.predictors import by_predictors
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.keys import fork, seed_keys
from heckzoo.numerics.threads import awaited, on_every_core
from heckzoo.samplers.density import Completed
from heckzoo.samplers.kernel import Arguments, Draws, Errors, Kernel, Sites, State, Tuning, with_deterministic


def _at_once(kwargs: Arguments) -> int:
    """How many draws to vectorise over all the rows. More would only cost memory."""
    return int(np.clip(50_000 // len(kwargs["y"]), 1, 100))


@kept(static=1)
def _begin(kernel: Kernel, key: Array, start: Sites, kwargs: Arguments, settings: Any, warmup: int) -> Any:
    data = kernel.prepare(kwargs)
    state = kernel.first_state(key, start, kwargs, data, settings, warmup)
    return jax.tree.map(strongly_typed, state._replace(settings=None)), data


def strongly_typed(leaf: Any) -> Any:
    """So that the state's type, and with it the compiled block, stays the same after a step."""
    return lax.convert_element_type(leaf, leaf.dtype) if getattr(leaf, "weak_type", False) else leaf


@kept(static=2)
def _advance(kernel: Kernel, size: int, state: State, kwargs: Arguments, data: Any, settings: Any) -> Any:
    """A block of ``size`` steps."""
    key, spare = fork(state.rng_key)
    batch = max(n for n in range(1, _at_once(kwargs) + 1) if size % n == 0)  # a remainder would compile too
    forecasts = lax.map(
        lambda k: kernel.forecast(k, data, settings), jax.random.split(spare, size), batch_size=batch
    )

    def body(i: Array, pair: tuple[State, Any]) -> tuple[State, Any]:
        forecast = jax.tree.map(lambda leaf: leaf[i], forecasts)
        state = kernel.next_state(pair[0]._replace(settings=settings), forecast, data)._replace(settings=None)
        values = (state.z, state.statistics)
        return state, jax.tree.map(lambda record, value: record.at[i].set(value), pair[1], values)

    blank = (state.z, state.statistics)
    blank = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), blank)
    state, (z, statistics) = lax.fori_loop(0, size, body, (state._replace(rng_key=key), blank))
    sites = jax.vmap(partial(with_deterministic, kernel.model, kwargs))(z)
    return jax.tree.map(strongly_typed, state), Draws(sites, statistics)


def _compiled_chains(
    kernel: Kernel, kwargs: Arguments, tuning: Tuning, keys: np.ndarray, warmup: int
) -> list[Iterator[Draws]]:
    """Each chain as an endless sequence of blocks. Its first state and the block compile side by side."""
    with jax.enable_x64(True):
        kwargs, settings = jax.device_put((kwargs, tuning.settings))
    size = int(np.clip(2_000_000 // len(kwargs["y"]), 8, 50))  # short blocks, so that a chain soon stops
    starts = [
        {name: values[c % len(values)] for name, values in tuning.starts.items()} for c in range(len(keys))
    ]
    arguments = [
        (kernel, key, start, kwargs, settings, warmup) for key, start in zip(keys, starts, strict=True)
    ]

    # NumPyro keeps one stack of handlers for all threads, so only this one may trace.
    with jax.enable_x64(True):
        begin = _begin.start(*arguments[0])
        state, data = _begin.jitted.eval_shape(*arguments[0])
        advance = awaited(_advance.start(kernel, size, state, kwargs, data, settings))
        first, data = awaited(begin)(*arguments[0][1:])
        states = [first, *(awaited(begin)(*chain[1:])[0] for chain in arguments[1:])]

    def blocks(state: State) -> Iterator[Draws]:
        while True:
            with jax.enable_x64(True):
                state, record = advance(state, kwargs, data, settings)
                record = jax.tree.map(np.asarray, record)
            yield record

    return [blocks(state) for state in states]


class _Chain:
    """Keeps every ``thin``-th state after the warm-up, and can be asked for more at any time."""

    def __init__(self, blocks: Iterator[Draws], warmup: int, thin: int) -> None:
        self.blocks = blocks
        self.warmup = warmup
        self.thin = thin
        self.steps = 0
        self.kept: list[Draws] = []

    def first(self, draws: int, report: Callable[[int], Any], stop: threading.Event) -> Draws:
        """The first ``draws`` that it keeps, which do not depend on what it was asked for before."""
        while self.steps < self.warmup + draws * self.thin and not stop.is_set():
            block = next(self.blocks)
            count = len(jax.tree.leaves(block)[0])
            since_warmup = np.arange(1, count + 1) + self.steps - self.warmup
            rows = np.flatnonzero((since_warmup > 0) & (since_warmup % self.thin == 0))
            self.kept.append(jax.tree.map(lambda leaf, rows=rows: leaf[rows], block))
            self.steps += count
            report(count)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:draws], *self.kept)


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
    more: Callable[[Draws], int] = lambda so_far: 0,
) -> Draws:
    """Latent and deterministic sites, of shape (chains, draws, ...), ``thin`` steps apart.

    ``report`` hears of each block of steps. The chains then go on for as many draws as ``more`` asks, until it
    asks for none. Call inside ``jax.enable_x64``.
    """
    keys = seed_keys(seed, chains)
    stop = threading.Event()
    with threadpool_limits(1):
        if tuning.host is None:
            sources = _compiled_chains(kernel, kwargs, tuning, keys, warmup)
        else:
            sources = [tuning.host(np.random.default_rng(key)) for key in keys]
        begun = [_Chain(blocks, warmup, thin) for blocks in sources]
        try:
            while True:
                found = on_every_core(partial(_Chain.first, draws=draws, report=report, stop=stop), begun)
                result = jax.tree.map(lambda *parts: np.stack(parts), *found)
                if tuning.host is not None:
                    result = result._replace(sites=completed(kernel.model, result.sites, kwargs))
                if not (count := more(result)):
                    return result
                draws += count
        finally:
            stop.set()  # so that after an interrupt each chain ends with its block


def with_reported(model: Callable[..., None], sites: Sites, kwargs: Arguments) -> Sites:
    """Latent sites of shape (draws, ...), with the deterministic ones added."""
    description = by_predictors(model, kwargs)
    if description is None or not description.has_normal_priors(kwargs["prior"]):
        return map_draws(Completed(model), sites, kwargs, size=500)
    prior = jax.tree.map(np.asarray, description.constants(kwargs["prior"]))
    errors = Errors(description)
    own = {name: sites[name] for name in errors.latent_names(prior)}
    reported = map_draws(Completed(errors), own, {"prior": prior}, size=500) if own else {}
    return sites | reported | description.reported_coefficients(sites, kwargs)


def completed(model: Callable[..., None], sites: Sites, kwargs: Arguments) -> Sites:
    """Latent sites of shape (chains, draws, ...), with the deterministic ones added."""
    shape = next(iter(sites.values())).shape[:2]
    pooled = with_reported(model, pool_chains(sites), kwargs)
    return {name: values.reshape(*shape, *values.shape[1:]) for name, values in pooled.items()}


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
    total = len(jax.tree.leaves(draws)[0])
    shared = jax.device_put(shared)
    blocks = []
    for start in range(0, total, size):
        rows = np.arange(start, start + size) % total
        block = _mapped(function, jax.tree.map(lambda leaf, rows=rows: leaf[rows], draws), shared)
        blocks.append(jax.tree.map(lambda leaf, left=total - start: np.asarray(leaf)[:left], block))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)


@kept(static=1)
def _mapped(function: Callable[..., Any], draws: Any, shared: tuple[Any, ...]) -> Any:
    return jax.vmap(lambda draw: function(draw, *shared))(draws)


def map_chains(function: Callable[..., Any], sites: Sites, kwargs: Arguments, seed: int) -> Any:
    """``function((key, sites), kwargs)`` for each draw of each chain, with keys that no chain used."""
    shape = next(iter(sites.values())).shape[:2]
    keys = seed_keys(seed, shape[0] * (shape[1] + 1))[shape[0] :]
    result = map_draws(function, (keys, pool_chains(sites)), kwargs, size=_at_once(kwargs))
    return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), result)
