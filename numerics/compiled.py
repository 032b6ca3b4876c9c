"""``jax.jit`` whose compiled code is kept on disk.

JAX's own cache is one setting for the whole process, writes files in place, and warns of each damaged one for ever.
This one holds only our programs, and stands aside where the user has set up or turned off JAX's.
"""

import hashlib
import os
import platform
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

from heckzoo.numerics import cache as disk
from heckzoo.numerics.threads import cores


@cache
def _processor() -> str:
    """Machines that share a home folder may not share an instruction set."""
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()} {platform.node()}"


def _key(lowered: Lowered) -> str | None:
    """Of a program, and of all else that decides what the compiler makes of it. None if it cannot be kept."""
    text = lowered.as_text()
    # From JAX 0.12 the text leaves out the values of constant arrays, and JAX has no public way to them.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", None)
    if constants is None or "callback" in text:  # a callback is a Python function of this process
        return None
    versions = (sys.version, jax.__version__, jaxlib.__version__)
    machine = (_processor(), cores(), jax.device_count(), os.environ.get("XLA_FLAGS"))
    digest = hashlib.sha256(f"{versions}{machine}{sorted(jax.config.values.items())}{text}".encode())
    for constant in constants:
        is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()


def _is_ours_to_keep() -> bool:
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return False
    return jax.default_backend() == "cpu"


def _load_or_compile(lowered: Lowered) -> Compiled:
    place = disk.folder() if _is_ours_to_keep() else None
    if place is None or (key := _key(lowered)) is None:
        return lowered.compile()
    if (program := disk.read(place, key)) is not None:
        with suppress(Exception):  # whatever the cause, compiling mends it
            return deserialize_and_load(program, lowered.in_tree, lowered.out_tree, None, jax.devices()[:1])
    compiled = lowered.compile()
    with suppress(Exception):  # not every program can be saved
        disk.write(place, key, serialize(compiled)[0])
    return compiled


def _fulfil(future: Future[Compiled], lowered: Lowered, is_x64: bool) -> None:
    try:
        with jax.enable_x64(is_x64):
            future.set_result(_load_or_compile(lowered))
    except Exception as error:
        future.set_exception(error)


class Kept:
    """A function whose first ``static`` arguments are fixed at compile time."""

    def __init__(self, function: Callable[..., Any], static: int) -> None:
        update_wrapper(self, function, updated=())
        self.static = static
        # With unused arguments dropped, two programs that read different ones could have the same text.
        self.jitted = jax.jit(function, static_argnums=tuple(range(static)), keep_unused=True)
        # Each lasts until JAX forgets its trace.
        self._programs: WeakKeyDictionary[Any, Future[Compiled]] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def start(self, *arguments: Any) -> Future[Compiled]:
        """Trace on this thread, and compile on another. The result takes the arguments that are not static."""
        with self._lock:
            traced = self.jitted.trace(*arguments)
            if traced.jaxpr not in self._programs:
                future: Future[Compiled] = Future()
                threading.Thread(target=_fulfil, args=(future, traced.lower(), jax.enable_x64.value)).start()
                self._programs[traced.jaxpr] = future
            return self._programs[traced.jaxpr]

    def __call__(self, *arguments: Any) -> Any:
        dynamic = arguments[self.static :]
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(dynamic)):
            return self.jitted(*arguments)
        return self.start(*arguments).result()(*dynamic)


def kept(static: int = 0) -> Callable[[Callable[..., Any]], Kept]:
    return partial(Kept, static=static)
