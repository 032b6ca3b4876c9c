"""Where draws come from: one of our kernels under our driver, or any other NumPyro kernel."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from heckzoo._progress import progress_bar
from heckzoo._results.chains import OWN_KERNEL, Run
from heckzoo._results.diagnostics import importing
from heckzoo.samplers.driver import completed, run_chains
from heckzoo.samplers.foreign import States, first_states, run_foreign
from heckzoo.samplers.kernel import Arguments, Draws, Kernel, Sites, Tuning, latent_names

SAMPLERS = ("auto", "nuts", "gibbs", "augmented")
_ARVIZ_NAMES = {"accept_prob": "acceptance_rate", "num_steps": "n_steps"}
More = Callable[[Draws], int]  # given the draws so far, how many more each chain needs


class Source(ABC):
    """Call its methods inside ``jax.enable_x64``."""

    name: str  # as ``Run`` has it
    kernel_name: str
    usual_draws = 1000
    usual_warmup = 1000
    draws_indicators = False  # of inclusion, rather than summing them out
    collapses_indicators = False

    @abstractmethod
    def first(self, run: Run, draws: int, progress: bool | None, more: More) -> None:
        """Begin a run, and hand its draws to ``more``. Only "auto" is ever asked to go on."""

    @abstractmethod
    def following(self, run: Run, draws: int, progress: bool | None, last: Sites) -> tuple[Draws, "Source"]:
        """Draws that go on from the ``last``, and the source of those that would follow them."""


class OurKernel(Source):
    """It tunes once, however often it draws."""

    def __init__(self, name: str, kernel: Kernel, kwargs: Arguments) -> None:
        self.name = name
        self.kernel = kernel
        self.kwargs = kwargs
        self.kernel_name = kernel.name
        self.usual_draws = kernel.usual_draws
        self.usual_warmup = kernel.usual_warmup
        self.draws_indicators = kernel.needs_gaussian_prior
        self.collapses_indicators = kernel.collapses_indicators
        self._tuning: Tuning | None = None

    def first(self, run: Run, draws: int, progress: bool | None, more: More) -> None:
        self._draw(run, draws, progress, more, None)

    def following(self, run: Run, draws: int, progress: bool | None, last: Sites) -> tuple[Draws, Source]:
        return self._draw(run, draws, progress, lambda _: 0, last), self

    def _draw(self, run: Run, draws: int, progress: bool | None, more: More, starts: Sites | None) -> Draws:
        lock = threading.Lock()
        bar = progress_bar(run.chains * (run.warmup + draws * run.thin), run.kernel, progress)

        def report(steps: int) -> None:
            with lock:
                bar.update(steps)

        def shown_more(so_far: Draws) -> int:
            count = more(so_far)
            bar.total += run.chains * count * run.thin
            return count

        with bar:
            importing()
            if self._tuning is None:
                self._tuning = self.kernel.tune(self.kwargs)
            return run_chains(
                self.kernel, self.kwargs, self._tuning._replace(starts=starts or self._tuning.starts),
                chains=run.chains, warmup=run.warmup, draws=draws, thin=run.thin, seed=run.seed,
                report=report, more=shown_more,
            )  # fmt: skip


class NumPyroKernel(Source):
    """``states`` are where an earlier run of ``kernel`` ended."""

    name = OWN_KERNEL

    def __init__(
        self, kernel: Any, function: Callable[..., None], kwargs: Arguments, states: States | None = None
    ) -> None:
        self.kernel = kernel
        self.function = function
        self.kwargs = kwargs
        self.states = states
        self.kernel_name = type(kernel).__name__

    def first(self, run: Run, draws: int, progress: bool | None, more: More) -> None:
        found, self.states = self._run(run, draws, progress)
        more(found)

    def following(self, run: Run, draws: int, progress: bool | None, last: Sites) -> tuple[Draws, Source]:
        found, states = self._run(run, draws, progress)
        return found, NumPyroKernel(self.kernel, self.function, self.kwargs, states)

    def _run(self, run: Run, draws: int, progress: bool | None) -> tuple[Draws, States]:
        warmup = run.warmup if self.states is None else 0
        states = self.states or first_states(self.kernel, self.kwargs, run.chains, warmup, run.seed)
        with progress_bar(len(states.each) * (warmup + draws * run.thin), run.kernel, progress) as bar:
            found, states = run_foreign(self.kernel, self.kwargs, states, warmup, draws, run.thin, bar.update)
        return self.completed(found), states

    def completed(self, draws: Draws) -> Draws:
        """The deterministic sites are computed here, so that they hold whatever the kernel reports."""
        samples = draws.sites
        names = latent_names(self.function, self.kwargs)
        if absent := [name for name in names if not isinstance(samples, dict) or name not in samples]:
            raise ValueError(
                f"the run kept no draws of the site {absent[0]!r}, and a fit needs every latent site"
            )
        latent = {name: np.asarray(samples[name], float) for name in names}
        shape = latent[names[0]].shape[:2]
        statistics = {
            _ARVIZ_NAMES.get(name, name): np.asarray(values)
            for name, values in draws.statistics.items()
            if getattr(values, "shape", None) == shape
        }
        return Draws(completed(self.function, latent, self.kwargs), statistics)
