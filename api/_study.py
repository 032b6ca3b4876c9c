"""Simulation studies: simulate and fit again and again, here or on a cluster."""

import hashlib
import inspect
import io
import os
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from heckzoo._errors import FitWarning, warn, whole, withheld
from heckzoo._files import write_whole
from heckzoo._formats import FORMAT, defaults_of
from heckzoo._results.fit import Fit
from heckzoo.numerics.threads import as_finished

_ONE_AT_A_TIME = threading.RLock()  # NumPyro cannot trace models on two threads of one process
_FORKED_IN_TIME: weakref.WeakSet[Executor] = weakref.WeakSet()  # pools whose workers began before JAX did


def _as_table(result: Any) -> pd.DataFrame:
    if isinstance(result, Fit):
        return result.summary().assign(converged=result.converged)
    if isinstance(result, Mapping | pd.Series):
        return pd.DataFrame([result], index=pd.Index([0], name="replicate"))
    if not isinstance(result, pd.DataFrame):
        raise TypeError(
            f"fit must return a fit, a DataFrame, a Series or a dict, not {type(result).__name__}"
        )
    return result


def _replicate(
    simulate: Callable[[int], Any], fit: Callable[[Any, int], Any], about: dict[str, Any], number: int
) -> bytes:
    """One replicate's table as a Parquet file, so that results are the same whether saved, sent or neither."""
    seeds = np.random.SeedSequence(about["seed"], spawn_key=[number]).generate_state(2).tolist()
    try:
        with _ONE_AT_A_TIME, defaults_of(about["format"]), withheld() as messages:
            table = _as_table(fit(simulate(seeds[0]), seeds[1])).copy()
        if "warnings" in table.columns:
            raise ValueError("fit may not return a column named 'warnings', which study adds")
        table.attrs = about | {"warnings": "; ".join(messages)}
        return table.to_parquet(index=True)
    except Exception as error:
        error.add_note(f"in replicate {number}: fit(simulate({seeds[0]}), {seeds[1]})")
        raise


def _describe(function: Any) -> str:
    """A function's source and the constants it reads, as far as they can be found."""
    if isinstance(function, partial):
        return _describe(function.func) + _constants([*function.args, *function.keywords.values()])
    try:
        variables = inspect.getclosurevars(function)
        read = {**variables.globals, **variables.nonlocals}
        return inspect.getsource(function) + _constants(read[name] for name in sorted(read))
    except (OSError, TypeError, ValueError):
        return getattr(function, "__qualname__", type(function).__name__)


def _constants(values: Iterable[Any]) -> str:
    return repr([value for value in values if isinstance(value, int | float | str)])


def _file(folder: Path, number: int) -> Path:
    return folder / f"replicate-{number}.parquet"


def _read(path: Path, seed: int) -> pd.DataFrame:
    try:
        table = pd.read_parquet(path)
        version = table.attrs["format"]
        its_seed = table.attrs["seed"]
    except (ValueError, OSError, KeyError) as error:
        raise ValueError(
            f"{path} is damaged, or no replicate of a study; delete it to run it again"
        ) from error
    if version > FORMAT:
        raise ValueError(f"{path} was written by a newer heckzoo; upgrade to go on with it")
    if its_seed != seed:
        raise ValueError(f"{path.parent} holds a study with seed {its_seed}, not {seed}; use another folder")
    return table


def _format_of(folder: Path, tables: dict[int, pd.DataFrame], seed: int) -> int:
    """A study goes on in the format in which it began, so that all its replicates share their default priors."""
    known = list(tables.values())
    if not known and (other := next(folder.glob("replicate-*.parquet"), None)):
        known = [_read(other, seed)]
    versions = {table.attrs["format"] for table in known}
    if len(versions) > 1:
        raise ValueError(
            f"{folder} holds replicates of formats {sorted(versions)}, whose default priors differ; use another folder"
        )
    return versions.pop() if versions else FORMAT


def _saved(folder: Path, replicates: int, about: dict[str, Any]) -> dict[int, pd.DataFrame]:
    paths = {number: _file(folder, number) for number in range(replicates)}
    tables = {number: _read(path, about["seed"]) for number, path in paths.items() if path.exists()}
    if changed := sum(table.attrs["code"] != about["code"] for table in tables.values()):
        warn(
            f"simulate or fit has changed since {changed} of the replicates in {folder} were run, and those are "
            "kept; if the change alters results, use another folder",
            FitWarning,
        )
    return tables


def _has_jax_started() -> bool:
    """JAX does not say so in public. Where it cannot be asked, it may have."""
    return getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", lambda: True)()


def _refuse_fork(executor: Executor | None) -> None:
    """A process forked after JAX has started its threads waits for them for ever."""
    if not isinstance(executor, ProcessPoolExecutor) or executor in _FORKED_IN_TIME:
        return
    context: Any = vars(executor)["_mp_context"]  # a pool does not say in public how it starts workers
    if context.get_start_method() == "fork" and _has_jax_started():
        raise ValueError(
            "this executor forks its workers, which hang once JAX has run in this process; use "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))"
        )
    _FORKED_IN_TIME.add(executor)


def _finishing(
    run: Callable[[int], bytes], numbers: list[int], executor: Executor | None
) -> Iterator[tuple[int, bytes]]:
    """Results as they finish. After a failure, those already under way still come first."""
    if executor is None:
        yield from ((number, run(number)) for number in numbers)
        return
    if numbers:
        _refuse_fork(executor)
    futures = {executor.submit(run, number): number for number in numbers}
    try:
        for future in as_finished(futures):
            if future.exception() is not None:
                begun = [other for other in futures if not other.cancel()]
                finished = (other for other in as_finished(begun) if other.exception() is None)
                yield from ((futures[other], other.result()) for other in finished)
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def study(
    simulate: Callable[[int], Any],
    fit: Callable[[Any, int], Any],
    replicates: int,
    *,
    seed: int = 0,
    folder: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run ``fit(simulate(data_seed), fit_seed)`` many times, and stack the results under the index
    "replicate".

    Parameters
    ----------
    simulate : callable
        Makes a data set from a seed.
    fit : callable
        Returns a fit, whose summary is kept, a DataFrame, or one row as a dict or Series. Its warnings go
        into the column "warnings".
    replicates : int
        Their number.
    seed : int
        A replicate's two seeds depend only on this and its number.
    folder : str or path, optional
        Keeps each replicate as it finishes. A later call runs only those that are missing.
    executor : concurrent.futures.Executor, optional
        By default replicates run here, in turn.
    progress : bool, optional
        Whether to show a bar. By default one shows on a terminal after two seconds.

    Examples
    --------
    >>> import heckzoo as hz
    >>> hz.study(lambda seed: [1.0, 3.0], lambda data, seed: {"total": sum(data)}, 2).total.tolist()
    [4.0, 4.0]
    """
    replicates = whole("replicates", replicates, 1)
    if not (callable(simulate) and callable(fit)):
        raise TypeError("simulate and fit must be functions: simulate(seed), and fit(data, seed)")
    if not isinstance(executor, Executor | None):
        raise TypeError(
            "executor must be a concurrent.futures executor; a Dask client gives one by get_executor()"
        )
    code = hashlib.sha256((_describe(simulate) + _describe(fit)).encode()).hexdigest()
    about: dict[str, Any] = {"format": FORMAT, "seed": whole("seed", seed, 0), "code": code}
    tables = {}
    if folder is not None:
        (folder := Path(folder).expanduser()).mkdir(parents=True, exist_ok=True)
        tables = _saved(folder, replicates, about)
        about["format"] = _format_of(folder, tables, about["seed"])
    missing = [number for number in range(replicates) if number not in tables]
    hidden = None if progress is None else not progress
    with tqdm(total=replicates, initial=len(tables), desc="study", disable=hidden, leave=False) as bar:
        for number, content in _finishing(partial(_replicate, simulate, fit, about), missing, executor):
            if folder is not None:
                write_whole(_file(folder, number), content)
            tables[number] = pd.read_parquet(io.BytesIO(content))
            bar.update(len(tables) - bar.n)
    return _stacked([tables[number] for number in range(replicates)])


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    messages = [table.attrs["warnings"] for table in tables]
    if warned := [number for number, text in enumerate(messages) if text]:
        warn(
            f"{len(warned)} of {len(tables)} replicates gave warnings, which are in the column 'warnings'. "
            f"Replicate {warned[0]}: {messages[warned[0]]}",
            FitWarning,
        )
    parts = [table.assign(warnings=text) for table, text in zip(tables, messages, strict=True)]
    result = pd.concat(parts, keys=range(len(parts)), names=["replicate"])
    result.attrs = {}
    return result.droplevel(1) if result.index.names == ["replicate"] * 2 else result
