"""The fast kernel for small parametric models: independence proposals from around each posterior mode."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

from heckzoo.models.systems.functions import multivariate, system
from heckzoo.samplers.density import Flattened, LogJoint, Unflattened
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.general.independence import IndependenceKernel
from heckzoo.samplers.general.surface import Surface
from heckzoo.samplers.heckman.anchors import Mixture, positive_definite
from heckzoo.samplers.kernel import STARTS, Arguments, Models, Sites, Tuning, is_traced
from heckzoo.samplers.systems.starts import candidate_starts

_MODES = 4  # fixed, so that other data need no new compilation
_MOST_PARAMETERS = 120


def laplace_mixture(surface: Surface, starts: list[Sites]) -> Mixture:
    """A normal at each mode that holds any mass, weighted by it."""
    peaks, parts = surface.peaks(starts), []
    for point, value in peaks[:_MODES]:
        if value > peaks[0][1] - 25:
            at = surface.polish(point)[0]
            whitener = np.linalg.cholesky(positive_definite(-at.hessian)).T
            parts.append(
                (
                    at.value - np.log(np.diag(whitener)).sum(),
                    at.point,
                    whitener,
                    solve_triangular(whitener, np.eye(len(point))),
                )
            )
    parts += [(parts[0][0] - 700, *parts[0][1:])] * (_MODES - len(parts))
    log_mass, mean, whitener, factor = (np.array(part) for part in zip(*parts, strict=True))
    return Mixture(log_mass - np.logaddexp.reduce(log_mass), mean, whitener, factor)


class LaplaceMetropolis(IndependenceKernel):
    """Independence Metropolis-Hastings on the exact likelihood, with a NUTS move where that fits badly.

    Proposals come from a Laplace approximation at each mode that a search over starting correlations finds.
    """

    models: Models = (system, multivariate)
    usual_warmup, usual_draws = 300, 1500

    def check(self, kwargs: Arguments) -> None:
        prior = kwargs["prior"]
        if prior.smooths or not prior.coefficients.is_fixed:
            raise ValueError("LaplaceMetropolis needs a normal prior without hyperparameters, and no smooths")
        if len(prior.structure.latent) > 2:
            raise ValueError(
                "LaplaceMetropolis needs an exact likelihood, so at most two equations that are not continuous"
            )

    def is_fast(self, kwargs: Arguments) -> bool:
        """Gibbs sampling does well enough unless it must simulate a binary or ordered response in every row."""
        return bool(kwargs["prior"].structure.units) and kwargs["prior"].coefficients.size <= _MOST_PARAMETERS

    @property
    def parameterized(self) -> Callable[..., None]:
        """The model function, with the sites whose posterior the proposals approximate."""
        return self.model

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        return candidate_starts(kwargs)

    def tune(self, kwargs: Arguments) -> Tuning:
        if is_traced(kwargs):
            raise ValueError("this kernel builds its proposal from the data, so it cannot run inside jax.jit")
        surface = Surface(self.parameterized, kwargs)
        with threadpool_limits(1):
            mixture = laplace_mixture(surface, self.candidates(kwargs))
        starts = map_draws(
            Unflattened(self.parameterized),
            mixture.draw(np.random.default_rng(0), STARTS),
            kwargs,
            size=STARTS,
        )
        return Tuning(
            starts, self.proposal(mixture, lambda points: np.array([surface.gradient(p)[0] for p in points]))
        )

    def log_posterior(self, theta: Array, data: Arguments) -> Array:
        return LogJoint(self.parameterized)(theta, data)

    def vector(self, z: Sites, data: Arguments) -> Array:
        return Flattened(self.parameterized)(z, data)

    def sites(self, carry: Any, data: Arguments) -> Sites:
        return Flattened(self.parameterized).sites(carry.point.theta, data)
