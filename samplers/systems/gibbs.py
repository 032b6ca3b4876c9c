"""The Gibbs samplers of Chib, Greenberg and Jeliazkov (2009)."""

import jax
import numpy as np
from jax import Array

from heckzoo.models.systems.functions import multivariate, system
from heckzoo.samplers.kernel import Arguments, Kernel, Models, Sites
from heckzoo.samplers.systems import steps
from heckzoo.samplers.systems.omega_steps import Scatter, draw_omega
from heckzoo.samplers.systems.starts import dispersed_starts
from heckzoo.samplers.systems.steps import Data, Parameters


class CollapsedOmegaGibbs(Kernel):
    """Algorithm 1 of Chib, Greenberg and Jeliazkov (2009), which never simulates the outcomes that selection hides.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    models: Models = (system, multivariate)

    def starts(self, kwargs: Arguments) -> Sites:
        return dispersed_starts(kwargs)

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.prepare(kwargs)

    def begin(self, key: Array, z: Sites, data: Data, settings: None) -> Parameters:
        first, second = jax.random.split(key)
        p = steps.from_sites(z, data, data.prior.coefficients.hyper(z))
        return steps.draw_hyper(first, steps.settle_latent(second, p, data), data)

    def _scatter(self, key: Array, p: Parameters, data: Data) -> Scatter:
        return steps.scatter(p.errors, data)

    def step(self, key: Array, p: Parameters, data: Data, settings: None, adapting: Array) -> Parameters:
        keys = jax.random.split(key, 6 + len(p.functions))
        p = steps.draw_hyper(keys[0], steps.draw_coefficients(keys[1], p, data), data)
        p = p._replace(omega=draw_omega(keys[2], p.omega, data.prior.omega, self._scatter(keys[3], p, data)))
        precisions = steps.row_precisions(p.omega, data)
        for k in range(len(p.functions)):
            p = steps.draw_function(keys[6 + k], k, p, data, precisions)
        p = steps.draw_roughness(keys[4], p, data)
        return steps.draw_latent(keys[5], p, data, precisions)

    def sites(self, p: Parameters, data: Data) -> Sites:
        return steps.to_sites(p, data)


class AugmentedOmegaGibbs(CollapsedOmegaGibbs):
    """Figure 5 of Chib, Greenberg and Jeliazkov (2009): hidden outcomes are simulated to draw Omega.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    def _scatter(self, key: Array, p: Parameters, data: Data) -> Scatter:
        errors = steps.complete_errors(key, p, steps.row_precisions(p.omega, data))
        return Scatter(
            np.ones((1, len(errors)), bool), data.indicators.sum()[None], (errors @ errors.T)[None]
        )
