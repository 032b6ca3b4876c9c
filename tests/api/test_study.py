import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import heckzoo as hz
from support.studies import data, mean, noise, posterior

same = partial(pd.testing.assert_frame_equal, check_exact=True)


@pytest.fixture(scope="module")
def local():
    return hz.study(data, posterior, 4, seed=3)


def test_fits_are_stacked_by_replicate(local):
    assert local.index.names == ["replicate", "equation", "term"]
    assert local["converged"].all() and (local["warnings"] == "").all()
    slopes = local.xs(("outcome", "x"), level=[1, 2])
    assert slopes["estimate"].nunique() == 4
    assert ((slopes["estimate"] - 0.5).abs() < 4 * slopes["std_error"]).all()


def test_seeds_depend_on_the_replicate_alone_and_never_repeat():
    def seeds(count, seed):
        return hz.study(
            lambda first: first, lambda first, second: {"a": first, "b": second}, count, seed=seed
        )

    same(seeds(50, 0).head(5), seeds(5, 0))
    assert len(np.unique(pd.concat([seeds(50, 0), seeds(50, 1)])[["a", "b"]])) == 200


@pytest.mark.filterwarnings("ignore::heckzoo.FitWarning")
def test_replicates_of_one_shape_compile_once():
    compiled, counts = [], []

    def listen(event, seconds, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    def fit(table, seed):
        result = hz.TwoPart("s ~ z", "y ~ x", table.head(191)).sample("gibbs", draws=50, warmup=10, seed=seed)
        counts.append(len(compiled))
        return result

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        hz.study(data, fit, 4)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert counts[0] > 0 and counts == [counts[0]] * 4


def test_threads_and_processes_give_identical_results(local):
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with pool:
            same(hz.study(data, posterior, 4, seed=3, executor=pool), local)


def test_a_dask_cluster_gives_identical_results(local, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        same(hz.study(data, posterior, 4, seed=3, executor=client.get_executor(), folder=tmp_path), local)
        with pytest.raises(TypeError, match="get_executor"):
            hz.study(data, posterior, 4, executor=client)
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("stop", [KeyboardInterrupt, hz.DataError])
def test_an_interrupted_study_resumes(tmp_path, stop):
    calls = []

    def fit(values, seed):
        calls.append(seed)
        if len(calls) == 4:
            raise stop
        return mean(values, seed)

    with pytest.raises(stop) as caught:
        hz.study(noise, fit, 6, folder=tmp_path / "new")
    assert stop is KeyboardInterrupt or "in replicate 3" in caught.value.__notes__[0]
    same(hz.study(noise, fit, 6, folder=tmp_path / "new"), hz.study(noise, mean, 6))
    assert len(calls) == 7


def test_a_failure_on_an_executor_keeps_what_finished(tmp_path):
    finished = []

    def fit(values, seed):
        finished.append(seed)
        if len(finished) == 3:
            raise ArithmeticError
        return mean(values, seed)

    with ThreadPoolExecutor(2) as pool, pytest.raises(ArithmeticError):
        hz.study(noise, fit, 30, folder=tmp_path, executor=pool)
    assert len(list(tmp_path.iterdir())) == len(finished) - 1


def test_a_folder_of_another_study_is_noticed(tmp_path):
    hz.study(partial(noise, size=5), mean, 2, folder=tmp_path)
    with pytest.raises(ValueError, match="seed 0, not 1"):
        hz.study(partial(noise, size=5), mean, 2, folder=tmp_path, seed=1)
    with pytest.warns(hz.FitWarning, match="has changed since 2 of the replicates"):
        hz.study(partial(noise, size=6), mean, 3, folder=tmp_path)
    (tmp_path / "replicate-1.parquet").write_bytes(b"PAR1")
    with pytest.raises(ValueError, match=r"replicate-1\.parquet is damaged"):
        hz.study(noise, mean, 2, folder=tmp_path)


def test_a_saved_study_of_format_1_opens_whole(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "saved" / "study-1", tmp_path, dirs_exist_ok=True)
    with pytest.warns(hz.FitWarning, match="has changed"):
        kept = hz.study(noise, lambda values, seed: pytest.fail("ran again"), 2, folder=tmp_path)
    pd.testing.assert_frame_equal(kept, hz.study(noise, mean, 2))


def test_warnings_are_gathered_into_one():
    with pytest.warns(hz.FitWarning, match="2 of 2 replicates gave warnings") as caught:
        table = hz.study(data, lambda d, seed: hz.Heckman("s ~ x", "y ~ x", d).estimate("two-step"), 2)
    assert len(caught) == 1
    assert table["warnings"].str.contains("no exclusion restriction").all()


@pytest.mark.parametrize(
    ("fit", "replicates", "message"),
    [
        (mean, 0, "replicates must be"),
        ("ml", 1, "must be functions"),
        (lambda values, seed: 1.0, 1, "must return a fit"),
        (lambda values, seed: {"warnings": 1}, 1, "column named 'warnings'"),
    ],
)
def test_bad_arguments(fit, replicates, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hz.study(noise, fit, replicates)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_workers_forked_after_a_fit_are_refused():
    jax.numpy.zeros(1)
    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(ValueError, match="spawn"):
        hz.study(abs, max, 2, executor=pool)
