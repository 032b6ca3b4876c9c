"""Sharing NumPy's and XLA's work among the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The number of cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_every_core(
    function: Callable[[Item], Result], items: Sequence[Item], report: Callable[[], object] = lambda: None
) -> list[Result]:
    """The results in order, each computed under the caller's ``np.errstate``. ``report`` hears of each."""
    if len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(cores())
    try:
        results = []
        for future in [pool.submit(copy_context().run, function, item) for item in items]:
            results.append(future.result())
            report()
        return results
    finally:
        pool.shutdown(cancel_futures=True)  # so that an interrupt does not wait for the rest
