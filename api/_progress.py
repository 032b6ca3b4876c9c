"""Progress bars, and work on many rows a chunk at a time."""

from collections.abc import Callable
from typing import TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from heckzoo.numerics.threads import on_every_core

Result = TypeVar("Result")


def progress_bar(total: int, label: str, progress: bool | None) -> tqdm:
    """With ``progress=None`` it shows on a terminal, after two seconds."""
    disable = None if progress is None else not progress
    return tqdm(total=total, desc=label, disable=disable, delay=0 if progress else 2, leave=False)


def in_chunks(
    compute: Callable[[slice], Result], rows: int, size: int, label: str, progress: bool | None
) -> list[Result]:
    """``compute`` for ``size`` rows at a time, on every core."""
    first, *others = (slice(start, start + size) for start in range(0, rows, size))
    with progress_bar(1 + len(others), label, progress) as bar:
        results = [compute(first)]  # alone, since it may trace a model, which only one thread can
        bar.update()
        if others:
            with threadpool_limits(1):
                results += on_every_core(compute, others, bar.update)
    return results
