"""The probability that a row is selected and has a given Poisson-lognormal count (Terza 1998).

It is the integral over t of phi(t) Poisson(count; exp(mean + sigma t)) Phi(shift + slope t), whose integrand is
log-concave. Gauss-Hermite nodes, centred on its mode and scaled by its curvature, serve where it is nearly normal.
But Phi is a cliff when rho nears -1 or 1, and so is the chance of a small count when sigma is large. Such rows get
Gauss-Legendre panels that meet at the mode and at the cliffs.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.numerics.rows import where_needed
from heckzoo.numerics.special import LOG_2PI, log_ndtr, mills, quick_exp, quick_log, tail_ratio

_HERMITE = np.polynomial.hermite_e.hermegauss(24)
_LEGENDRE = np.polynomial.legendre.leggauss(11)
_GENTLE = 0.7  # the steepest cliff, in the integrand's own SDs, for which the Hermite rule is within 1e-6
_DEPTH = 17.0  # how far the log integrand has fallen where the panels end
_SURE = 5.5  # Phi is about 1 above this
_RARE = -3.0  # the log rate below which the chance of no event is about 1
_MOST_STEPS = 100
_LARGE = 1e4  # the rate above which JAX's Poisson draws, which are in float32, give way to an expansion
_HIGHEST = 40.0  # of a simulated log rate, so that a count from a wide prior still fits in an integer
_BLOCK = 64  # rows at a time, so that the temporaries stay in the processor's cache


class _Integrand(NamedTuple):
    """Each field has a value for each row."""

    mean: Array
    sigma: Array
    shift: Array
    slope: Array
    events: Array

    def rate(self, t: Array) -> Array:
        return jnp.exp(self.mean + self.sigma * t)

    def log(self, t: Array) -> Array:
        """Without its constant factors."""
        poisson = self.events * (self.mean + self.sigma * t) - self.rate(t)
        return poisson - t**2 / 2 + log_ndtr(self.shift + self.slope * t)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        """The first of ``log``, and minus the second."""
        rate = self.rate(t)
        x = self.shift + self.slope * t
        ratio = mills(x)
        rise = self.sigma * (self.events - rate) - t + self.slope * ratio
        return rise, 1 + self.sigma**2 * rate + self.slope**2 * jnp.clip(ratio * (ratio + x), 0, 1)


Rule = Callable[[_Integrand, Array, Array], tuple[Array, Array]]


def _iterate(step: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """Repeat ``step``, which gives the next points and whether any of the last was still far off."""

    def again(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        return *step(state[0]), state[2] + 1

    first = (start, jnp.array(True), 0)
    return lax.while_loop(lambda state: state[1] & (state[2] < _MOST_STEPS), again, first)[0]


def _mode(f: _Integrand) -> Array:
    """By Newton's method, with steps shortened so that the rate cannot run away."""

    def step(t: Array) -> tuple[Array, Array]:
        rise, curvature = f.derivatives(t)
        change = rise / curvature
        growth = f.sigma * change
        change = jnp.where(growth > 1, (1 + quick_log(jnp.maximum(growth, 1))) / f.sigma, change)
        return t + change, (rise**2 > 0.01 * (1 + f.sigma**2 * f.events)).any()

    weight = f.sigma * (f.events + 0.5)
    return _iterate(step, (quick_log(f.events + 0.5) - f.mean) * weight / (1 + f.sigma * weight))


def _hermite(f: _Integrand, mode: Array, sd: Array) -> tuple[Array, Array]:
    """Distances from the mode, and weights, of shape (nodes, rows)."""
    nodes, weights = _HERMITE
    return sd * nodes[:, None], sd * (weights * np.exp(nodes**2 / 2))[:, None]


def _ends(f: _Integrand, mode: Array) -> Array:
    """Where the integrand has become negligible on each side. Newton's method stays outside, by concavity."""
    floor = f.log(mode) - _DEPTH

    def step(t: Array) -> tuple[Array, Array]:
        excess = floor - f.log(t)
        return t + excess / f.derivatives(t)[0], (excess > 1).any()

    reach = np.sqrt(2 * _DEPTH)  # at which phi alone has fallen that far
    share = _DEPTH / f.rate(mode)
    poisson_reach = jnp.log1p(share + jnp.sqrt(2 * share)) / f.sigma
    return _iterate(step, jnp.stack([mode - reach, mode + jnp.minimum(reach, poisson_reach)]))


def _in_order(*values: Array) -> list[Array]:
    """Elementwise. For so few values ``jnp.sort`` is much slower."""
    ordered = list(values)
    for i, j in combinations(range(len(ordered)), 2):
        ordered[i], ordered[j] = jnp.minimum(ordered[i], ordered[j]), jnp.maximum(ordered[i], ordered[j])
    return ordered


def _panels(f: _Integrand, mode: Array, sd: Array) -> tuple[Array, Array]:
    """As ``_hermite``."""
    low, high = _ends(f, mode) - mode
    slope = jnp.where(f.slope == 0, 1.0, f.slope)
    half_sure, sure = ((x - f.shift) / slope - mode for x in (0.0, _SURE))
    rare = (_RARE - f.mean) / f.sigma - mode
    inner = _in_order(half_sure, sure, rare, jnp.zeros_like(mode))
    joints = jnp.clip(jnp.stack([low, *inner, high]), low, high)
    half = (joints[1:, None] - joints[:-1, None]) / 2
    nodes, weights = _LEGENDRE
    distances = joints[:-1, None] + half * (1 + nodes[:, None])
    return distances.reshape(-1, len(mode)), (half * weights[:, None]).reshape(-1, len(mode))


def _log_factorial(n: Array) -> Array:
    """To 1e-10, by Stirling's series at n + 6. It takes a tenth of the time of ``gammaln``."""
    m = n + 6
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * m**2)) / m**2) / m**2) / m
    steps = (n + 1) / m * (n + 2) / m * (n + 3) / m * (n + 4) / m * (n + 5) / m
    return (n + 0.5) * quick_log(m) - m + LOG_2PI / 2 + series - quick_log(steps)


def _integrate(rule: Rule, f: _Integrand, mode: Array, sd: Array) -> tuple[Array, tuple[Array, ...]]:
    """The log integral, and its derivatives in the integrand's first four fields."""
    distances, weights = rule(f, mode, sd)
    t = mode + distances
    x = f.shift + f.slope * t
    top_rate = f.rate(mode)
    top_exponent = jnp.minimum(f.shift + f.slope * mode, 0) ** 2 / 2
    rate = top_rate * quick_exp(f.sigma * distances)
    fall = f.events * f.sigma * distances - (rate - top_rate) - distances * (mode + t) / 2 + top_exponent
    bell = weights * quick_exp(fall - x**2 / 2)
    tail = bell * tail_ratio(jnp.abs(x))
    mass = jnp.where(x < 0, tail, weights * quick_exp(fall) - tail)
    total = mass.sum(0)
    top = f.events * (f.mean + f.sigma * mode) - top_rate - mode**2 / 2 - top_exponent
    value = top + quick_log(total) - _log_factorial(f.events) - LOG_2PI / 2

    by_mean = mass * (f.events - rate)
    by_shift = bell / np.sqrt(2 * np.pi)
    ones = jnp.ones(len(t))  # XLA would repeat all the above for each sum, but not for a product
    return value, tuple(ones @ part / total for part in (by_mean, by_mean * t, by_shift, by_shift * t))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_integral(rule: Rule, *rows: Array) -> Array:
    """``rows`` are the integrand's fields, its mode and its SD."""
    return _integrate(rule, _Integrand(*rows[:-2]), *rows[-2:])[0]


@_log_integral.defjvp
def _log_integral_jvp(
    rule: Rule, rows: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    value, slopes = _integrate(rule, _Integrand(*rows[:-2]), *rows[-2:])
    changes = [slope * tangent for slope, tangent in zip(slopes, tangents, strict=False)]
    return value, sum(changes[1:], changes[0])


_by_hermite = partial(_log_integral, _hermite)
_by_panels = partial(_log_integral, _panels)


@jax.jit
def log_selected_count(count: Array, index: Array, mean: Array, sigma: Array, atanh_rho: Array) -> Array:
    """By row, with 0 where ``count`` is NaN. A row is selected when ``index`` plus a standard normal is positive."""
    seen = ~jnp.isnan(count)
    fields = (mean, sigma, index * jnp.cosh(atanh_rho), jnp.sinh(atanh_rho))
    varying = tuple(jnp.where(seen, field, 1.0) for field in fields)
    f = _Integrand._make([*lax.stop_gradient(varying), jnp.where(seen, count, 1.0)])
    mode = _mode(f)
    sd = lax.rsqrt(f.derivatives(mode)[1])
    is_gentle = (f.sigma**2 + f.slope**2 / 2) * sd**2 < _GENTLE**2
    fixed = (f.events, mode, sd)
    block = min(_BLOCK, len(count))
    gentle = where_needed(_by_hermite, block, seen & is_gentle, varying, fixed)
    return gentle + where_needed(_by_panels, block, seen & ~is_gentle, varying, fixed)


def draw_poisson(key: Array, log_rate: Array) -> Array:
    rate = jnp.exp(jnp.fmin(log_rate, _HIGHEST))
    first, second = jax.random.split(key)
    threefry = jax.random.wrap_key_data(jax.random.bits(first, (2,), jnp.uint32), impl="threefry2x32")
    small = jax.random.poisson(threefry, jnp.minimum(rate, _LARGE))  # it takes no other kind of key
    z = jax.random.normal(second, rate.shape)
    return jnp.where(rate < _LARGE, small, jnp.round(rate + jnp.sqrt(rate) * z + (z**2 - 1) / 6))
