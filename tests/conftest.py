import jax
import matplotlib
import matplotlib.pyplot as plt
import pytest

import heckzoo as hz

matplotlib.use("Agg")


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
    jax.clear_caches()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
