import os
from pathlib import Path

import jax
import matplotlib
import matplotlib.pyplot as plt
import pytest

import heckzoo as hz

matplotlib.use("Agg")


def pytest_configure(config):
    """Tests keep their compiled code apart from the user's."""
    cache = getattr(config, "cache", None)
    os.environ.setdefault("HECKZOO_CACHE", "off" if cache is None else str(cache.mkdir("heckzoo")))
    # The quick tests mostly wait for the compiler, and this option, which later versions lack, saves a fifth of that.
    if jax.__version__.startswith("0.10.") and config.option.markexpr.startswith("not slow"):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def mroz():
    return hz.datasets.mroz()


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_programs():
    """A long run would otherwise reach the system's limit on mapped memory regions."""
    yield
    regions = Path("/proc/self/maps")
    if not regions.exists() or regions.read_bytes().count(b"\n") > 15_000:
        jax.clear_caches()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
