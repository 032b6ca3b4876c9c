"""A user's distribution for one number, such as rho or sigma, confined to where that number can lie."""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from scipy.integrate import quad

from heckzoo.models.node import Node
from heckzoo.models.priors.support import check_continuous, just_inside, limits

_LEAST_MASS = 0.001


class Truncated(Node):
    """``given`` between ``low`` and ``high``, renormalised."""

    def __init__(self, name: str, given: dist.Distribution, low: float, high: float) -> None:
        if given.shape():
            raise ValueError(f"the prior of {name} must be for one number, but has shape {given.shape()}")
        with jax.enable_x64(True):
            check_continuous(name, given)
            first, last = map(float, limits(given) or (-np.inf, np.inf))
            self.given = given
            self.low = max(first, low)
            self.high = min(last, high)
            mass = self._mass(first, last)
        if not mass >= _LEAST_MASS:
            raise ValueError(
                f"{name} lies between {low:g} and {high:g}, where its prior has only {mass:.2g} of its mass"
            )
        self.log_mass = float(np.log(mass))

    def _mass(self, first: float, last: float) -> float:
        """Between the bounds, for a distribution that runs from ``first`` to ``last``."""
        if self.low >= self.high:
            return 0.0
        try:
            below = self.given.cdf(self.low) if self.low > first else 0.0
            up_to = self.given.cdf(self.high) if self.high < last else 1.0
        except NotImplementedError:
            return self._integral()
        return float(up_to - below)

    def _integral(self) -> float:
        """Piece by piece between the quantiles of some draws, so that no narrow peak is missed."""
        draws = self.given.sample(jax.random.key(0), (2000,))
        cuts = np.quantile(draws, np.linspace(0, 1, 21))
        reach = (cuts[-1] - cuts[0]) * 10.0 ** np.arange(4)
        cuts = np.concatenate([[self.low, self.high], cuts, cuts[0] - reach, cuts[-1] + reach])
        cuts = np.unique(cuts.clip(self.low, self.high))
        density = jax.jit(lambda x: jnp.exp(self.given.log_prob(x)))
        return sum(quad(density, *ends)[0] for ends in pairwise(cuts))

    def _holds(self, value: Array) -> Array:
        return (self.low <= value) & (value <= self.high)

    def log_prob(self, value: Any) -> Array:
        """The caller sees to it that ``value`` is within the bounds, but for rounding."""
        return self.given.log_prob(just_inside(value, self.low, self.high)) - self.log_mass

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        """By rejection, which asks nothing of the distribution but draws."""

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            tries, value = carry
            fresh = self.given.sample(jax.random.fold_in(key, tries), shape)
            return tries + 1, jnp.where(self._holds(value), value, fresh)

        def unfinished(carry: tuple[Array, Array]) -> Array:
            return (carry[0] < 50 / _LEAST_MASS) & ~self._holds(carry[1]).all()

        value = lax.while_loop(unfinished, attempt, (jnp.array(0), jnp.full(shape, jnp.nan)))[1]
        return just_inside(value, self.low, self.high)


def correlation_prior(given: dist.Distribution) -> Truncated:
    """The prior of a model's only correlation."""
    if isinstance(given, dist.LKJ) and given.shape() == (2, 2):
        with jax.enable_x64(True):
            half = dist.Beta(given.base_dist.concentration, given.base_dist.concentration)
            given = dist.TransformedDistribution(half, dist.transforms.AffineTransform(-1.0, 2.0))
            given = jax.tree.map(np.asarray, given)
    return Truncated("rho", given, -1.0, 1.0)
