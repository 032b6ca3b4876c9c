"""Work on other threads keeps the caller's settings, and never keeps an interrupt waiting."""

import _thread
import signal
import threading

import jax
import pytest
from numpyro.infer import BarkerMH

import heckzoo as hz
from heckzoo.numerics.threads import awaited, in_background, on_every_core
from support.data import simulate


@pytest.fixture(autouse=True)
def _interruptible():
    """A process that a shell starts in the background ignores interrupts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def settings(_=None):
    return jax.enable_x64.value, jax.default_device.value


def test_workers_have_the_callers_precision_and_device():
    with jax.enable_x64(True), jax.default_device(jax.devices()[-1]):
        assert [awaited(in_background(settings)), *on_every_core(settings, range(2))] == [settings()] * 3
    assert awaited(in_background(settings)) == (False, None)


@pytest.mark.parametrize(
    "wait", [lambda f: awaited(in_background(f, 0)), lambda f: on_every_core(f, range(1))]
)
def test_an_interrupt_is_heard_while_the_work_goes_on(wait):
    """A notebook on Windows interrupts by ``interrupt_main``, which ends no wait."""
    released = threading.Event()
    ended = threading.Event()

    def work(_):
        released.wait(0.2)
        _thread.interrupt_main()
        released.wait(60)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        wait(work)
    assert not ended.is_set()
    released.set()


@pytest.mark.parametrize("sampler", [lambda _: "gibbs", BarkerMH])
def test_an_endless_run_is_interrupted(sampler, monkeypatch):
    model = hz.Heckman("s ~ x + z", "y ~ x", simulate(300, 0.4, 0))
    once = threading.Timer(0.2, _thread.interrupt_main)
    monkeypatch.setattr("tqdm.tqdm.update", lambda *_: once.ident or once.start())
    with pytest.raises(KeyboardInterrupt):
        model.sample(sampler(model.function), warmup=10**9, chains=1)
