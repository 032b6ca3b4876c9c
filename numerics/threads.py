"""Sharing NumPy's and XLA's work among the cores, and waiting for it so that an interrupt is heard."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any, TypeVar

import jax

Item = TypeVar("Item")
Result = TypeVar("Result")
_PATIENCE = 0.1  # seconds; on Windows nothing interrupts a wait, so each must be short


def cores() -> int:
    """The number of cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def as_finished(futures: Iterable[Future[Result]]) -> Iterator[Future[Result]]:
    waiting = set(futures)
    while waiting:
        done, waiting = wait(waiting, _PATIENCE, FIRST_COMPLETED)
        yield from done


def awaited(future: Future[Result]) -> Result:
    while not future.done():
        wait([future], _PATIENCE)
    return future.result()


def _with_settings(function: Callable[..., Result]) -> Callable[..., Result]:
    """For one call on another thread, under this one's ``np.errstate`` and JAX's precision and device."""
    context = copy_context()
    is_x64 = jax.enable_x64.value
    device = jax.default_device.value

    def call(*arguments: Any) -> Result:
        with jax.enable_x64(is_x64), jax.default_device(device):
            return context.run(function, *arguments)

    return call


def in_background(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    future: Future[Result] = Future()
    call = _with_settings(function)

    def fulfil() -> None:
        try:
            future.set_result(call(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=fulfil).start()
    return future


def on_every_core(
    function: Callable[[Item], Result], items: Sequence[Item], report: Callable[[], object] = lambda: None
) -> list[Result]:
    """The results in order. ``report`` hears of each. An interrupt does not wait for those under way."""
    pool = ThreadPoolExecutor(cores())
    try:
        results = []
        for future in [pool.submit(_with_settings(function), item) for item in items]:
            results.append(awaited(future))
            report()
        return results
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
