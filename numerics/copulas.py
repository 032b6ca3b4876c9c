"""Archimedean copulas in normal scores, accurate however far into a tail.

Each family gives log(-log h), where h = dC(U, V)/dV = P(first <= U | second = V) at U = Phi(a) and V = Phi(b). From
that, log h and log(1 - h) both follow without cancellation. ``excess`` is theta less its value under independence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma
from scipy import special

from heckzoo.numerics.special import log_ndtr

_TINY = -37.0  # below it, exp(t) is lost in 1 + exp(t), and a series' first term is exact
_LOG_HALF = float(np.log(0.5))


def _unless_tiny(function: Callable[[Array], Array], t: Array) -> Array:
    """A function that tends to t as t falls. The branch that is not taken keeps a finite gradient."""
    is_tiny = t < _TINY
    return jnp.where(is_tiny, t, function(jnp.where(is_tiny, -1.0, t)))


def _log_softplus(t: Array) -> Array:
    return _unless_tiny(lambda t: jnp.log(jnp.logaddexp(t, 0.0)), t)


def log_complement(t: Array) -> Array:
    """log(1 - p), where t = log(-log p)."""
    return _unless_tiny(lambda t: jnp.log(-jnp.expm1(-jnp.exp(t))), t)


def _log_odds_against(t: Array) -> Array:
    """log((1 - p) / p), where t = log(-log p)."""
    return jnp.exp(t) + log_complement(t)


def _loglog_of_rest(log_p: Array) -> Array:
    """log(-log(1 - p)), for p up to a half."""
    return _unless_tiny(lambda log_p: jnp.log(-jnp.log1p(-jnp.exp(log_p))), log_p)


def _loglog_ndtr(a: Array) -> Array:
    """log(-log Phi(a))."""
    log_tail = log_ndtr(jnp.where(a < 0, a, -a))
    return jnp.where(a < 0, jnp.log(-log_tail), _loglog_of_rest(log_tail))


def _clayton(a: Array, b: Array, excess: Array) -> Array:
    """h = (1 + V^theta (U^-theta - 1))^(-1 - 1/theta)."""
    inner = excess * log_ndtr(b) + _log_odds_against(jnp.log(excess) + _loglog_ndtr(a))
    return jnp.log1p(1 / excess) + _log_softplus(inner)


def _gumbel(a: Array, b: Array, excess: Array) -> Array:
    """-log h = y (e^s - 1) + (theta - 1) s, where y = -log V and s = log(1 + (log U / log V)^theta) / theta."""
    log_y = _loglog_ndtr(b)
    log_s = _log_softplus((1 + excess) * (_loglog_ndtr(a) - log_y)) - jnp.log1p(excess)
    return jnp.logaddexp(log_y + _log_odds_against(log_s), jnp.log(excess) + log_s)


def _joe(a: Array, b: Array, excess: Array) -> Array:
    """h = (1 - p) (1 + p (1 - q) / q)^(1/theta - 1), where p = (1 - U)^theta and q = (1 - V)^theta."""
    log_theta = jnp.log1p(excess)
    loglog_p = log_theta + _loglog_ndtr(-a)
    log_p = -jnp.exp(loglog_p)
    is_small = log_p < _LOG_HALF
    first = jnp.where(
        is_small,
        _loglog_of_rest(jnp.where(is_small, log_p, -1.0)),
        jnp.log(-log_complement(jnp.where(is_small, -1.0, loglog_p))),
    )
    second = _log_softplus(log_p + _log_odds_against(log_theta + _loglog_ndtr(-b)))
    return jnp.logaddexp(first, jnp.log(excess) - log_theta + second)


def _log_sinh_ratio(x: Array) -> Array:
    """log(sinh(x) / x)."""
    is_small = jnp.abs(x) < 0.1
    square = x * x
    series = square * (1 / 6 - square * (1 / 180 - square * (1 / 2835 - square / 37800)))
    size = jnp.where(is_small, 1.0, jnp.abs(x))
    return jnp.where(is_small, series, size + jnp.log((1 - jnp.exp(-2 * size)) / (2 * size)))


def _frank(a: Array, b: Array, excess: Array) -> Array:
    """(1 - h) / h = exp(theta (V - 1/2)) sinh(theta (1 - U) / 2) / sinh(theta U / 2)."""
    log_u = log_ndtr(a)
    log_rest = log_ndtr(-a)
    ratio = _log_sinh_ratio(excess * jnp.exp(log_rest) / 2) - _log_sinh_ratio(excess * jnp.exp(log_u) / 2)
    return _log_softplus(excess * (jnp.exp(log_ndtr(b)) - 0.5) + log_rest - log_u + ratio)


def _joe_tau(excess: Array) -> Array:
    """1 - (2 / theta) (digamma(2 + gap) - digamma(2)) / gap, where gap = 2 / theta - 1."""
    gap = 2 / (1 + excess) - 1
    is_small = jnp.abs(gap) < 1e-3
    series = sum(special.polygamma(k + 1, 2) * gap**k / special.factorial(k + 1) for k in range(4))
    safe = jnp.where(is_small, 1.0, gap)
    return 1 - (1 + gap) * jnp.where(is_small, series, (digamma(2 + safe) - special.digamma(2)) / safe)


def _frank_tau(excess: Array) -> Array:
    """4 / theta^2 times the integral from 0 to theta of (t / 2) coth(t / 2) - 1, in which coth is 1 past t = 40."""
    is_small = jnp.abs(excess) < 0.1
    size = jnp.where(is_small, 1.0, jnp.abs(excess))
    end = jnp.minimum(size, 40.0)
    nodes, weights = special.roots_sh_legendre(32)
    halves = end * nodes / 2
    integral = end * (halves / jnp.tanh(halves) - 1) @ weights + (size - end) * ((size + end) / 4 - 1)
    series = excess / 9 - excess**3 / 900 + excess**5 / 52920
    return jnp.where(is_small, series, jnp.sign(excess) * 4 * integral / size**2)


class Family(NamedTuple):
    loglog_conditional: Callable[[Array, Array, Array], Array]
    tau: Callable[[Array], Array]  # Kendall's, from one value of ``excess``
    independent: float  # theta, where the two are
    unit: float  # the excess at which tau is about a half
    is_one_sided: bool = True  # whether its dependence is only positive


FAMILIES = {
    "frank": Family(_frank, _frank_tau, 0.0, 6.0, is_one_sided=False),
    "clayton": Family(_clayton, lambda excess: excess / (2 + excess), 0.0, 2.0),
    "gumbel": Family(_gumbel, lambda excess: excess / (1 + excess), 1.0, 1.0),
    "joe": Family(_joe, _joe_tau, 1.0, 2.0),
}


@dataclass(frozen=True)
class Rotated:
    """A family, with the selection error's sign reversed by 90 degrees, the outcome's by 270, and both by 180."""

    name: str
    rotation: int

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def sign(self) -> int:
        """Of Kendall's tau, where theta exceeds its value under independence."""
        return -1 if self.rotation in (90, 270) else 1

    def excess(self, dependence: Array) -> Array:
        """Theta less its value under independence, from the site."""
        if self.family.is_one_sided:
            return self.family.unit * jnp.exp(dependence) * jax.nn.sigmoid(dependence)
        return self.family.unit * jnp.sinh(dependence)

    def dependence(self, theta: np.ndarray) -> np.ndarray:
        """The site, from theta."""
        units = (theta - self.family.independent) / self.family.unit
        if self.family.is_one_sided:
            return np.log((units + np.sqrt(units * (units + 4))) / 2)
        return np.arcsinh(units)

    def log_selected(self, index: Array, error: Array, excess: Array) -> Array:
        """The log probability that the selection error exceeds -``index``, given the outcome's, in SDs."""
        second = -error if self.rotation in (180, 270) else error
        if self.rotation in (90, 180):
            return -jnp.exp(self.family.loglog_conditional(index, second, excess))
        return log_complement(self.family.loglog_conditional(-index, second, excess))
