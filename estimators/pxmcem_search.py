"""Driving PX-MCEM to each maximum: when to grow G, when to stop, and how far off the answer may be.

Small steps do not mean convergence, so each round ends by estimating the score at the average of its
last iterates. The scoring step that this implies says how many standard errors remain, and separate
batches of sweeps say how noisy that is. The next round starts from the end of that step (Louis 1982).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from heckzoo.estimators import louis
from heckzoo.models.systems.functions import multivariate
from heckzoo.models.systems.omega import is_nearly_singular
from heckzoo.models.systems.prior import SystemPrior
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.keys import fork
from heckzoo.numerics.newton import is_concave
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites
from heckzoo.samplers.multivariate.pxmcem import Iterate, Moments, first_iterate, iterate
from heckzoo.samplers.systems import steps as system_steps
from heckzoo.samplers.systems.starts import candidate_starts
from heckzoo.samplers.systems.steps import Data

_ROUND = 12
_AVERAGED = 6
_BATCHES = 8
_ROUGH, _FINE = 0.3, 0.05  # standard errors from the maximum: to tell maxima apart, and to stop
_LONGEST_JUMP = 8.0
_MOST_SWEEPS = 512
_INFORMATION_CELLS = 4_000_000  # rows times sweeps behind the standard errors

_prepare = kept()(system_steps.prepare)


@kept()
def _iterate(key: Array, at: Iterate, data: Data, sweeps: Any) -> tuple[Iterate, Moments]:
    return iterate(fork(key)[1], at, data, sweeps)


def _vector(at: Iterate, prior: SystemPrior) -> np.ndarray:
    return np.concatenate([at.b, at.omega[louis.free_elements(prior.structure)]])


def _parameters(vector: np.ndarray, prior: SystemPrior) -> tuple[np.ndarray, np.ndarray]:
    a, b = louis.free_elements(prior.structure)
    omega = np.eye(prior.structure.equations)
    omega[a, b] = omega[b, a] = vector[prior.coefficients.size :]
    return vector[: prior.coefficients.size], omega


def to_sites(vectors: np.ndarray, prior: SystemPrior) -> Sites:
    """The model's sites, for rows of coefficients followed by Omega's free elements."""
    b, omegas = zip(*(_parameters(vector, prior) for vector in vectors), strict=True)
    return {
        "standardized": np.array(b),
        "omega_factor": np.array([prior.omega.vector(omega, np) for omega in omegas]),
    }


@dataclass
class Run:
    """The iterations from one start."""

    at: Iterate
    point: np.ndarray  # the last average of iterates
    path: list[np.ndarray]
    errors: np.ndarray  # its rows' outer products add up to the mean squared distance from the maximum
    status: str = "running"  # or "converged", "singular"
    sweeps: int = 3
    loglik: float = np.nan
    moments: Any = None
    std_error: Any = field(default=None, repr=False)


class _Driver:
    def __init__(self, kwargs: Arguments, seed: int, max_iterations: int) -> None:
        self.on_device = _prepare(kwargs)
        self.data = jax.tree.map(np.asarray, self.on_device)
        self.prior = kwargs["prior"]
        self.kwargs = kwargs
        self.rng = np.random.default_rng(seed)
        self.max_iterations = max_iterations

    def key(self) -> np.ndarray:
        return self.rng.integers(2**32, size=2, dtype=np.uint32)

    def step(self, at: Iterate, sweeps: int) -> tuple[Iterate, Moments]:
        return jax.tree.map(np.asarray, _iterate(self.key(), at, self.on_device, sweeps))

    def _batches(self, run: Run) -> Iterator[Moments]:
        for _ in range(_BATCHES):
            following, moments = self.step(run.at, 2 * run.sweeps)
            run.at = run.at._replace(latent=following.latent)
            yield moments

    def _score(self, run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The score at ``run.point``, the scoring step, and that step's Monte Carlo error."""
        run.at = Iterate(*_parameters(run.point, self.prior), run.at.latent)
        batches = list(self._batches(run))
        run.moments = jax.tree.map(lambda *parts: np.mean(parts, axis=0), *batches)
        rows = louis.row_scores(run.at.omega, run.moments, self.data)
        inverse = np.linalg.pinv(rows.T @ rows, hermitian=True)
        steps = (
            np.array([louis.row_scores(run.at.omega, moments, self.data).sum(0) for moments in batches])
            @ inverse
        )
        step = steps.mean(0)
        run.std_error = np.sqrt(np.diag(inverse))
        noise = (steps - step) / np.sqrt(_BATCHES * (_BATCHES - 1))
        run.errors = np.vstack([step, noise])
        return rows.sum(0), step, np.linalg.norm(noise, axis=0)

    def converge(self, run: Run, tolerance: float) -> None:
        run.status = "running"
        gain = 1.0
        jump = np.zeros_like(run.point)
        slope = 0.0
        while (left := self.max_iterations + 1 - len(run.path)) > 0:
            for _ in range(min(_ROUND, left)):
                following = self.step(run.at, run.sweeps)[0]
                if is_nearly_singular(following.omega):
                    run.status = "singular"
                    run.point = run.path[-1]
                    return
                run.at = following
                run.path.append(_vector(run.at, self.prior))
            run.point = np.mean(run.path[-min(_AVERAGED, left) :], axis=0)
            score, step, noise = self._score(run)
            distance = np.abs(step / run.std_error).max()
            blur = (noise / run.std_error).max()
            if distance < tolerance and blur < tolerance / 2:
                run.status = "converged"
                return
            if distance < 5 * blur:
                run.sweeps = min(2 * run.sweeps, _MOST_SWEEPS)
            gain = gain / 2 if score @ jump < -slope / 2 else min(1.5 * gain, 1.0)  # the last jump overshot
            jump = step * min(gain, _LONGEST_JUMP / distance)
            while not is_concave(-_parameters(run.point + 2 * jump, self.prior)[1]):
                jump /= 2
            slope = score @ jump
            run.at = Iterate(*_parameters(run.point + jump, self.prior), run.at.latent)

    def evaluate(self, run: Run) -> None:
        run.loglik = float(
            map_draws(
                Pointwise(multivariate), to_sites(run.point[None], self.prior), self.kwargs, size=1
            ).sum()
        )

    def run_from(self, start: Sites) -> Run:
        at = first_iterate(start, self.kwargs["y"], self.prior, np)
        point = _vector(at, self.prior)
        run = Run(
            at._replace(latent=self.step(at, 10)[0].latent), point, [point], np.full((1, len(point)), np.nan)
        )
        self.converge(run, _ROUGH)
        self.evaluate(run)
        return run


class Result(NamedTuple):
    runs: list[Run]  # one for each maximum, the highest first
    covariance: np.ndarray
    higher_at_edge: bool


def search(kwargs: Arguments, seed: int, max_iterations: int) -> Result:
    """Run roughly from every start, and precisely from the best. Call inside ``jax.enable_x64``."""
    driver = _Driver(kwargs, seed, max_iterations)
    every = sorted(map(driver.run_from, candidate_starts(kwargs)), key=lambda run: -run.loglik)
    best = next((run for run in every if run.status != "singular"), every[0])
    if best.status == "converged":
        driver.converge(best, _FINE)
        driver.evaluate(best)
    runs = [best]
    for run in every:
        if run.status == "converged" and all(
            np.abs((run.point - other.point) / run.std_error).max() > 1.5 for other in runs
        ):
            runs.append(run)
    covariance = np.full((len(best.point), len(best.point)), np.nan)
    if best.status != "singular":
        at = Iterate(*_parameters(best.point, driver.prior), best.at.latent)
        information = louis.information(
            driver.key(), at, best.moments, driver.data, max(_INFORMATION_CELLS // len(kwargs["y"]), 200)
        )
        covariance = np.linalg.inv(information) if is_concave(-information) else covariance
    return Result(runs, covariance, best is not every[0])
