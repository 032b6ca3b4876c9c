"""Archimedean copulas in normal scores, accurate however far into a tail.

Each family gives log(-log h), where h = dC(U, V)/dV = P(first <= U | second = V) at U = Phi(a) and V = Phi(b). From
that, log h and log(1 - h) both follow without cancellation. It also splits V into log C(U, V) and
log(V - C(U, V)), for a discrete outcome. ``excess`` is theta less its value under independence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma
from scipy import special

from heckzoo.numerics.orthant import FAR, log_difference
from heckzoo.numerics.special import log_ndtr

_TINY = -37.0  # below it, exp(t) is lost in 1 + exp(t), and a series' first term is exact
_LOG_HALF = float(np.log(0.5))
Split = tuple[Array, Array]


def _unless_tiny(function: Callable[[Array], Array], t: Array) -> Array:
    """A function that tends to t as t falls. The branch that is not taken keeps a finite gradient."""
    is_tiny = t < _TINY
    return jnp.where(is_tiny, t, function(jnp.where(is_tiny, -1.0, t)))


def log_softplus(t: Array) -> Array:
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


def _split(b: Array, t: Array) -> Split:
    """From t = log(-log(C / V))."""
    return log_ndtr(b) - jnp.exp(t), log_ndtr(b) + log_complement(t)


def _clayton_inner(a: Array, b: Array, excess: Array) -> Array:
    """log(log(1 + V^theta (U^-theta - 1)))."""
    return log_softplus(excess * log_ndtr(b) + _log_odds_against(jnp.log(excess) + _loglog_ndtr(a)))


def _clayton(a: Array, b: Array, excess: Array) -> Array:
    return jnp.log1p(1 / excess) + _clayton_inner(a, b, excess)


def _clayton_split(a: Array, b: Array, excess: Array) -> Split:
    return _split(b, _clayton_inner(a, b, excess) - jnp.log(excess))


def _gumbel_inner(a: Array, b: Array, excess: Array) -> Split:
    """The logs of y (e^s - 1) and of s, where y = -log V and s = log(1 + (log U / log V)^theta) / theta."""
    log_y = _loglog_ndtr(b)
    log_s = log_softplus((1 + excess) * (_loglog_ndtr(a) - log_y)) - jnp.log1p(excess)
    return log_y + _log_odds_against(log_s), log_s


def _gumbel(a: Array, b: Array, excess: Array) -> Array:
    """-log h = y (e^s - 1) + (theta - 1) s."""
    first, log_s = _gumbel_inner(a, b, excess)
    return jnp.logaddexp(first, jnp.log(excess) + log_s)


def _gumbel_split(a: Array, b: Array, excess: Array) -> Split:
    return _split(b, _gumbel_inner(a, b, excess)[0])


def _joe_inner(a: Array, b: Array, excess: Array) -> tuple[Array, Array, Array]:
    """log(-log p) and log(-log q), where p = (1 - U)^theta and q = (1 - V)^theta; and log(log(1 + p (1 - q) / q))."""
    loglog_p, loglog_q = (jnp.log1p(excess) + _loglog_ndtr(-own) for own in (a, b))
    return loglog_p, loglog_q, log_softplus(_log_odds_against(loglog_q) - jnp.exp(loglog_p))


def _loglog_of_either(log_rest: Array, log_p: Array) -> Array:
    """log(-log p), from whichever of log(1 - p) and log p has the digits."""
    is_large = log_rest < _LOG_HALF
    return jnp.where(
        is_large,
        _loglog_of_rest(jnp.where(is_large, log_rest, -1.0)),
        jnp.log(jnp.where(is_large, 1.0, -log_p)),
    )


def _joe(a: Array, b: Array, excess: Array) -> Array:
    """h = (1 - p) (1 + p (1 - q) / q)^(1/theta - 1)."""
    loglog_p, _, second = _joe_inner(a, b, excess)
    first = _loglog_of_either(-jnp.exp(loglog_p), log_complement(loglog_p))
    return jnp.logaddexp(first, second - jnp.log1p(1 / excess))


def _joe_split(a: Array, b: Array, excess: Array) -> Split:
    """1 - C = (p + q - p q)^(1/theta)."""
    loglog_p, loglog_q, second = _joe_inner(a, b, excess)
    log_theta = jnp.log1p(excess)
    log_neither = log_complement(loglog_p) + log_complement(loglog_q)
    loglog_any = _loglog_of_either(log_neither, jnp.exp(second) - jnp.exp(loglog_q))
    return log_complement(loglog_any - log_theta), log_ndtr(-b) + _log_odds_against(second - log_theta)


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
    return log_softplus(excess * (jnp.exp(log_ndtr(b)) - 0.5) + log_rest - log_u + ratio)


def _log_damped(theta: Array, log_m: Array) -> Array:
    """log(log(1 + theta m) / theta), for theta of zero or more."""
    is_small = jnp.log(theta) + log_m < -9
    z = theta * jnp.exp(jnp.where(is_small, log_m, 0.0))
    log_theta = jnp.log(jnp.where(is_small, 1.0, theta))
    return jnp.where(is_small, log_m - z / 2 + 5 * z * z / 24, log_softplus(log_theta + log_m) - log_theta)


def _frank_split(a: Array, b: Array, excess: Array) -> Split:
    """Reversing the first variable reverses theta. The part that the dependence thins has no cancellation."""
    is_negative = excess < 0
    theta, a = jnp.where(is_negative, -excess, excess), jnp.where(is_negative, -a, a)
    log_v = log_ndtr(b)
    v = jnp.exp(log_v)
    shared = log_v + _log_sinh_ratio(theta * v / 2) - _log_sinh_ratio(theta / 2)

    def log_m(log_u: Array, sign: int) -> Array:
        u = jnp.exp(log_u)
        return shared + log_u + _log_sinh_ratio(theta * u / 2) - sign * theta * (u + v - 1) / 2

    thin = _log_damped(theta, log_m(log_ndtr(-a), -1))
    thick = _log_damped(theta, log_m(log_ndtr(a), 1) + theta * (v - jnp.exp(thin)))
    return jnp.where(is_negative, thin, thick), jnp.where(is_negative, thick, thin)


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
    split: Callable[[Array, Array, Array], Split]
    tau: Callable[[Array], Array]  # Kendall's, from one value of ``excess``
    independent: float  # theta, where the two are
    unit: float  # the excess at which tau is about a half
    is_one_sided: bool = True  # whether its dependence is only positive; if not, its tails must be alike


FAMILIES = {
    "frank": Family(_frank, _frank_split, _frank_tau, 0.0, 6.0, is_one_sided=False),
    "clayton": Family(_clayton, _clayton_split, lambda excess: excess / (2 + excess), 0.0, 2.0),
    "gumbel": Family(_gumbel, _gumbel_split, lambda excess: excess / (1 + excess), 1.0, 1.0),
    "joe": Family(_joe, _joe_split, _joe_tau, 1.0, 2.0),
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

    def dependence(self, theta: Any, xp: Any = jnp) -> Any:
        """The site, from theta."""
        units = (theta - self.family.independent) / self.family.unit
        if self.family.is_one_sided:
            return xp.log((units + xp.sqrt(units * (units + 4))) / 2)
        return xp.arcsinh(units)

    @property
    def _flips(self) -> tuple[int, int]:
        return -1 if self.rotation in (90, 180) else 1, -1 if self.rotation in (180, 270) else 1

    @property
    def exchanged(self) -> "Rotated":
        """With the two errors in each other's place."""
        return Rotated(self.name, -self.rotation % 360)

    def log_side(self, bound: Array, side: Any, given: Array, excess: Array) -> Array:
        """That the first error lies above ``bound`` where ``side`` is 1, and below it if -1, given the second."""
        first, second = self._flips
        t = self.family.loglog_conditional(first * bound, second * given, excess)
        return jnp.where(first * side > 0, log_complement(t), -jnp.exp(t))

    def _log_halves(self, a: Array, is_above: Array, b: Array, excess: Array) -> Split:
        """Before rotation: of the first error on one side of ``a``, with the second below ``b`` and with it above."""
        a, b = jnp.broadcast_arrays(a, b)
        if not self.family.is_one_sided:
            below, above = self.family.split(jnp.stack([a, -a]), jnp.stack([b, -b]), excess)
            return jnp.where(is_above, above[0], below[0]), jnp.where(is_above, below[1], above[1])
        below, above = self.family.split(jnp.stack([a, b]), jnp.stack([b, a]), excess)
        rarer = log_ndtr(jnp.where(a > b, -a, -b))
        both = log_difference(rarer, jnp.where(a > b, above[0], above[1]))
        least = rarer + log_ndtr(jnp.where(a > b, -b, -a))  # as under independence, should all digits cancel
        both = jnp.where(both > least - 1e-3, both, least)
        return jnp.where(is_above, above[0], below[0]), jnp.where(is_above, both, above[1])

    def log_side_between(
        self, bound: Array, side: Any, lower: Array, upper: Array, excess: Array, ends: int
    ) -> Array:
        """As ``log_side``, but jointly with the second error in an interval that has at most so many finite ends."""
        first, second = self._flips
        lower, upper = (lower, upper) if second > 0 else (-upper, -lower)
        has_lower, has_upper = lower > -FAR, upper < FAR
        low, high = jnp.where(has_lower, lower, upper), jnp.where(has_upper, upper, lower)
        below, above = self._log_halves(
            first * bound, first * side > 0, jnp.stack([low, high][:ends]), excess
        )
        beyond = jnp.where(has_lower, above[0], below[0])
        if ends == 1:
            return beyond
        larger, smaller = jnp.where(below[1] < above[0], below[::-1], above)
        return jnp.where(has_lower & has_upper, log_difference(larger, smaller), beyond)
