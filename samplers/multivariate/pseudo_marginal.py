"""Exact sampling from a likelihood that has to be simulated (Andrieu and Roberts 2009).

GHK's estimate of a row's likelihood is unbiased when that row's points are uniform. So the points become part of
the state, whose density is the prior times the estimate, and the parameters' own distribution is the posterior
however few the points are. A step renews each row's points by Metropolis, and then moves the parameters given them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.systems.functions import multivariate, system, with_points
from heckzoo.numerics import draws
from heckzoo.numerics.orthant import fixed_points, shifted_points
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.kernel import Arguments, Kernel, Models, Sites, Tuning

POINTS = 8  # for each row
_SETTLING = 20  # renewals at a chain's start, which stand in for a draw from the points' conditional


class Carry(NamedTuple):
    inner: Any
    points: Array  # (rows, points, latent equations - 1)


def renew(
    points: Any, shifts: Any, u: Any, log_likelihoods: Callable[[Any], Any], xp: Any
) -> tuple[Any, Any]:
    """Every row's Metropolis step, from uniform ``shifts`` and ``u``; and the change in the log-likelihood."""
    offered = shifted_points(shifts, points.shape[1])
    gains = log_likelihoods(offered) - log_likelihoods(points)
    accepted = xp.log(u) < gains
    return xp.where(accepted[:, None, None], offered, points), xp.where(accepted, gains, 0).sum()


class PseudoMarginal(Kernel):
    """Makes exact an ``inner`` kernel for ``with_points``, on this many ``points`` a row."""

    models: Models = (system, multivariate)
    needs_gaussian_prior = False

    def __init__(self, model: Callable[..., None], inner: Kernel, points: int) -> None:
        super().__init__(model)
        if not isinstance(points, int) or points < 1 or points & (points - 1):
            raise ValueError(f"points must be a power of 2, not {points!r}")
        self.inner = inner
        self.points = points

    def check(self, kwargs: Arguments) -> None:
        if not kwargs["prior"].structure.is_simulated:
            raise ValueError(f"{type(self).__name__} is for three or more equations that are not continuous")

    def with_fixed_points(self, kwargs: Arguments, xp: Any = jnp) -> Arguments:
        """The arguments on which the inner kernel is tuned."""
        dimensions = len(kwargs["prior"].structure.latent) - 1
        return kwargs | {"points": fixed_points(len(kwargs["y"]), dimensions, self.points, xp)}

    def tune(self, kwargs: Arguments) -> Tuning:
        return self.inner.tune(self.with_fixed_points(kwargs, np))

    def resume(self, last: Any, fresh: Any) -> Any:
        """The inner kernel's carry under new points, from its last one and one begun afresh."""
        return fresh

    def _renewed(self, key: Array, points: Array, z: Sites, data: Arguments) -> Array:
        def log_likelihoods(points: Array) -> Array:
            return Pointwise(with_points)(z, data | {"points": points})

        u = draws.uniform(key, (len(points), points.shape[2] + 1))
        return renew(points, u[:, 1:], u[:, 0], log_likelihoods, jnp)[0]

    def begin(self, key: Array, z: Sites, data: Arguments, settings: Any) -> Carry:
        def settle(i: Array, points: Array) -> Array:
            return self._renewed(jax.random.fold_in(first, i), points, z, data)

        first, second = jax.random.split(key)
        points = lax.fori_loop(0, _SETTLING, settle, self.with_fixed_points(data)["points"])
        return Carry(self.inner.begin(second, z, data | {"points": points}, settings), points)

    def step(self, key: Array, carry: Carry, data: Arguments, settings: Any, adapting: Array) -> Carry:
        keys = jax.random.split(key, 3)
        z = self.sites(carry, data)
        points = self._renewed(keys[0], carry.points, z, data)
        given = data | {"points": points}
        inner = self.resume(carry.inner, self.inner.begin(keys[1], z, given, settings))
        return Carry(self.inner.step(keys[2], inner, given, settings, adapting), points)

    def sites(self, carry: Carry, data: Arguments) -> Sites:
        return self.inner.sites(carry.inner, data | {"points": carry.points})

    def statistics(self, carry: Carry) -> Sites:
        return self.inner.statistics(carry.inner)
