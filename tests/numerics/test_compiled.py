"""Compiled code on disk."""

import os
import signal
import stat
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from heckzoo.numerics import cache
from heckzoo.numerics.compiled import kept
from support.scripts import python

with_modes = pytest.mark.skipif(os.name == "nt", reason="Windows has no modes of files")
X = np.arange(3, dtype=np.float32)


@pytest.fixture
def home(tmp_path, monkeypatch):
    if jax.config.jax_compilation_cache_dir:
        pytest.skip("JAX's own cache is set up, so ours stands aside")
    monkeypatch.setenv("HECKZOO_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations(monkeypatch):
    calls = []
    original = jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda lowered: calls.append(1) or original(lowered))
    return calls


def anew(power=2):
    """As another process would call it: with nothing in memory."""
    return kept(static=1)(lambda power, x: {"value": x**power})(power, X)["value"].tolist()


def programs(home):
    return sorted((home / "compiled").iterdir())


@with_modes
def test_a_program_compiles_once_and_is_private(home, compilations):
    assert [anew(), anew(), anew(3)] == [[0, 1, 4], [0, 1, 4], [0, 1, 8]]
    assert len(compilations) == 2
    assert {stat.S_IMODE(path.stat().st_mode) for path in (home, home / "compiled")} == {0o700}
    assert [stat.S_IMODE(path.stat().st_mode) for path in programs(home)] == [0o600] * 2


def test_memory_holds_a_program_until_jax_forgets_it(home, monkeypatch, compilations):
    monkeypatch.setenv("HECKZOO_CACHE", "off")
    function = kept()(lambda x: x + 1)
    function(X), function(X + 1), jax.jit(function)(X)
    assert len(compilations) == 1
    jax.clear_caches()
    function(X)
    assert len(compilations) == 2
    assert not home.exists()


def test_programs_that_differ_a_little_are_not_confused(home):
    assert [kept()(lambda *both, k=k: both[k] + 1)(X, -X)[2] for k in (0, 1)] == [3, -1]
    large = np.zeros((2, 5000), np.float32)
    large[1, 2500] = 1
    assert [kept()(lambda x, row=row: (x + row).sum())(np.float32(0)) for row in large] == [0, 1]
    calls = [lambda x, k=k: jax.pure_callback(lambda v: v + k, X, x) for k in (1, 2)]
    assert [kept()(call)(X)[0] for call in calls] == [1, 2]


@pytest.mark.parametrize(
    "damage",
    [
        "empty",
        "cut",
        "flipped",
        "swapped",
        "no program",
        pytest.param("writable by others", marks=with_modes),
    ],
)
def test_a_damaged_file_is_replaced(home, compilations, damage):
    anew(3)
    (other,) = programs(home)
    anew()
    (path,) = set(programs(home)) - {other}
    whole = path.read_bytes()
    flipped = whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]
    if damage == "no program":
        cache.write(path.parent, path.stem, b"nonsense")
    elif damage == "writable by others":
        path.chmod(0o666)
    else:
        path.write_bytes(
            {"empty": b"", "cut": whole[:-9], "flipped": flipped, "swapped": other.read_bytes()}[damage]
        )
    assert anew() == anew() == [0, 1, 4]
    assert len(compilations) == 3


@with_modes
def test_a_folder_that_cannot_be_used_is_mentioned_once(home, caplog, monkeypatch):
    home.write_text("a file")
    assert anew() == anew() == [0, 1, 4]
    shared = home.with_name("shared")
    (shared / "compiled").mkdir(parents=True)
    (shared / "compiled").chmod(0o777)
    monkeypatch.setenv("HECKZOO_CACHE", str(shared))
    assert anew() == [0, 1, 4]
    assert not programs(shared)
    assert ["other users" in message for message in caplog.messages] == [False, True]


def test_a_full_disk_leaves_no_file(home, caplog):
    resource = pytest.importorskip("resource")
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        values = anew()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert values == [0, 1, 4]
    assert not programs(home)
    assert "cannot write in" in caplog.text


def test_the_programs_used_longest_ago_are_dropped(home, monkeypatch):
    place = cache.folder()
    (place / "notes.txt").write_text("not ours")
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        cache.write(place, key, np.random.default_rng(0).bytes(1000))
        os.utime(place / f"{key}.program", (age, age))
    assert cache.read(place, "a") is not None
    cache.write(place, "d", np.random.default_rng(0).bytes(1000))
    assert [path.name for path in programs(home)] == ["a.program", "c.program", "d.program", "notes.txt"]


@with_modes
def test_the_default_folder_is_the_users_own(home, monkeypatch):
    monkeypatch.delenv("HECKZOO_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(home))
    anew()
    assert len(list(home.glob("**/heckzoo/compiled/*.program"))) == 1


def test_without_owners_only_the_users_profile_is_private(home, monkeypatch, tmp_path):
    monkeypatch.delattr(os, "getuid", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda *_, **__: str(tmp_path / "local"))
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path / "profile")
    for place, is_used in {"profile/cache": True, "local/heckzoo": True, "shared": False}.items():
        monkeypatch.setenv("HECKZOO_CACHE", str(tmp_path / place))
        assert (cache.folder() is not None) == is_used


def test_without_jaxs_serialization_nothing_is_kept(home, monkeypatch):
    monkeypatch.setattr("heckzoo.numerics.compiled.serialize_executable", None)
    assert kept()(lambda x: x + 1)(np.ones(1)) == 2
    assert not home.exists()


def test_jaxs_settings_stand(home):
    before = dict(jax.config.values)
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        anew()
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
    assert not home.exists()
    anew()
    jax.jit(lambda x: jnp.sin(x) + 7)(X)
    assert len(programs(home)) == 1
    assert jax.config.values == before


_FIT = """
import jax, heckzoo as hz
count, original = [], jax.stages.Lowered.compile
jax.stages.Lowered.compile = lambda lowered: count.append(1) or original(lowered)
model = hz.TwoPart("inlf ~ educ", "lwage ~ educ", hz.datasets.mroz())
print(model.sample("gibbs", draws=50, warmup=0).summary().estimate.sum(), len(count))
"""


def test_processes_share_a_folder_and_a_later_one_compiles_nothing(home, tmp_path):
    def fit(_):
        return python("-W", "ignore", "-c", _FIT, cwd=tmp_path).split()

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(fit, range(2))
    assert int(first[1]) + int(second[1]) > 0
    assert fit(2) == [first[0], "0"] == [second[0], "0"]
