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
from jax.stages import Compiled, Lowered

from heckzoo.numerics import cache as disk
from heckzoo.numerics.threads import awaited, cores, in_background

try:
    from jax.experimental import serialize_executable
except ImportError:  # JAX may move it, and nothing is kept then
    serialize_executable = None  # type: ignore[assignment]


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
    return serialize_executable is not None and jax.default_backend() == "cpu"


def _load_or_compile(lowered: Lowered) -> Compiled:
    place = disk.folder() if _is_ours_to_keep() else None
    if place is None or (key := _key(lowered)) is None:
        return lowered.compile()
    if (program := disk.read(place, key)) is not None:
        with suppress(Exception):  # whatever the cause, compiling mends it
            device = jax.default_device.value
            devices = [device] if isinstance(device, jax.Device) else jax.devices()[:1]
            return serialize_executable.deserialize_and_load(
                program, lowered.in_tree, lowered.out_tree, None, devices
            )
    compiled = lowered.compile()
    with suppress(Exception):  # not every program can be saved
        disk.write(place, key, serialize_executable.serialize(compiled)[0])
    return compiled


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
                self._programs[traced.jaxpr] = in_background(_load_or_compile, traced.lower())
            return self._programs[traced.jaxpr]

    def __call__(self, *arguments: Any) -> Any:
        dynamic = arguments[self.static :]
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(dynamic)):
            return self.jitted(*arguments)
        return awaited(self.start(*arguments))(*dynamic)


def kept(static: int = 0) -> Callable[[Callable[..., Any]], Kept]:
    return partial(Kept, static=static)
