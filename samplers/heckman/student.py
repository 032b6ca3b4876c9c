"""Kernels for the models with Student-t errors."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from heckzoo.models.functions import heckman_student, two_part_student
from heckzoo.numerics import draws
from heckzoo.numerics.keys import fork
from heckzoo.numerics.special import log_positive
from heckzoo.samplers.general.random_walk import random_walk
from heckzoo.samplers.general.transport import TransportMetropolis
from heckzoo.samplers.heckman import steps
from heckzoo.samplers.heckman.steps import Data, Parameters
from heckzoo.samplers.heckman.tuning import approximate
from heckzoo.samplers.kernel import STARTS, Arguments, Kernel, Sites

_SETTLING = 20  # scans of the indices and weights alone, so that they forget where they started


class Carry(NamedTuple):
    parameters: Parameters
    excess_df: Array
    weights: Array  # each row's covariance is divided by its weight


class StudentGibbs(Kernel):
    """Appendix C's sampler given gamma weights, and Metropolis steps on df with the weights integrated out.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    models = (heckman_student, two_part_student)

    def starts(self, kwargs: Arguments) -> Sites:
        return approximate(kwargs, self.model is heckman_student).starts() | {
            "excess_df": np.resize([3.0, 20, 8, 12], STARTS)
        }

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.standardized_data(kwargs)

    def _distances(self, p: Parameters, data: Data, index: Array) -> tuple[Array, Array]:
        """How many t errors each row has, and their squared length."""
        joint = self.model is heckman_student
        first = index - data.w @ p.alpha
        second = jnp.where(data.selected, data.y - data.x @ p.beta - p.slope * first, 0.0)
        return data.selected + float(joint), joint * first**2 + second**2 / p.residual

    def index(self, key: Array, p: Parameters, data: Data, weights: Array) -> Array:
        return steps.draw_index(key, p, data, weights if self.model is heckman_student else 1.0)

    def begin(self, key: Array, z: Sites, data: Data, settings: None) -> Carry:
        first, second = jax.random.split(key)
        df = z["excess_df"] + 2
        p = steps.draw_hyper(first, steps.from_sites(z, data, data.prior.coefficients.hyper(z)), data)

        def scan(weights: Array, keys: Array) -> tuple[Array, None]:
            count, squares = self._distances(p, data, self.index(keys[0], p, data, weights))
            return 2 * draws.gamma(keys[1], (df + count) / 2) / (df + squares), None

        return Carry(
            p,
            z["excess_df"],
            lax.scan(scan, jnp.ones_like(data.y), jax.random.split(second, (_SETTLING, 2)))[0],
        )

    def step(self, key: Array, carry: Carry, data: Data, settings: None, adapting: Array) -> Carry:
        p, excess, weights = carry
        keys = jax.random.split(key, 5)
        joint = self.model is heckman_student
        index = self.index(keys[0], p, data, weights)
        weighted = steps.with_cross_products(data, weights if joint else 1.0, weights)
        p = steps.draw_hyper(
            keys[2], steps.sweep_given_index(keys[1], p, weighted, index, joint, weights), data
        )
        count, squares = self._distances(p, data, index)
        shape, rate = data.prior.errors.df
        halves = np.array([0.5, 1.0])
        rows = jnp.stack([(count == 1).sum(), (count == 2).sum()])

        def log_density(log_excess: Array) -> Array:
            df = 2 + jnp.exp(log_excess[0])
            constants = rows @ (gammaln(df / 2 + halves) - gammaln(df / 2) - halves * jnp.log(df))
            return (
                constants
                - (df + count) @ log_positive(1 + squares / df) / 2
                + shape * log_excess[0]
                - rate * (df - 2)
            )

        excess = jnp.exp(
            random_walk(keys[3], log_density, jnp.log(excess)[None], (len(count) + 50) ** -0.5 * 5, 3)[0]
        )
        return Carry(p, excess, 2 * draws.gamma(keys[4], (excess + 2 + count) / 2) / (excess + 2 + squares))

    def sites(self, carry: Carry, data: Data) -> Sites:
        return steps.to_sites(carry.parameters) | {"excess_df": carry.excess_df}


class StudentMetropolis(TransportMetropolis):
    """``TransportMetropolis`` for Student-t errors.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    def __init__(self, model: Callable[..., None]) -> None:
        if model not in StudentGibbs.models:
            raise ValueError(
                "StudentMetropolis takes heckzoo.models.heckman_student or heckzoo.models.two_part_student; "
                "TransportMetropolis takes any model function"
            )
        super().__init__(model, ["atanh_rho"] if model is heckman_student else [])


def latent_index(draw: tuple[Array, Sites], kwargs: Arguments) -> Array:
    """The selection index on the unit-variance scale, given one posterior draw."""
    first, second = jax.random.split(fork(draw[0])[1])
    joint = "atanh_rho" in draw[1]
    kernel = StudentGibbs(heckman_student if joint else two_part_student)
    data = steps.standardized_data(kwargs)
    p, excess, weights = kernel.begin(first, draw[1], data, None)
    return kernel.index(second, p, data, weights) * (excess / (excess + 2)) ** (joint / 2)
