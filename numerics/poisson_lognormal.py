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
from jax.scipy.special import logsumexp

from heckzoo.numerics.copulas import log_complement
from heckzoo.numerics.rows import where_needed
from heckzoo.numerics.special import LOG_2PI, log_factorial, log_ndtr, mills, quick_exp, quick_log, tail_ratio

_HERMITE = np.polynomial.hermite_e.hermegauss(24)
_LEGENDRE = np.polynomial.legendre.leggauss(11)
_GRID = np.linspace(-6.75, 6.75, 46)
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


def _joined_at(f: _Integrand, mode: Array, *cliffs: Array) -> tuple[Array, Array]:
    """As ``_hermite``, with panels that meet at these values of t too."""
    low, high = _ends(f, mode) - mode
    inner = _in_order(*(t - mode for t in (*cliffs, (_RARE - f.mean) / f.sigma, mode)))
    joints = jnp.clip(jnp.stack([low, *inner, high]), low, high)
    half = (joints[1:, None] - joints[:-1, None]) / 2
    nodes, weights = _LEGENDRE
    distances = joints[:-1, None] + half * (1 + nodes[:, None])
    return distances.reshape(-1, len(mode)), (half * weights[:, None]).reshape(-1, len(mode))


def _panels(f: _Integrand, mode: Array, sd: Array) -> tuple[Array, Array]:
    slope = jnp.where(f.slope == 0, 1.0, f.slope)
    return _joined_at(f, mode, -f.shift / slope, (_SURE - f.shift) / slope)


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
    value = top + quick_log(total) - log_factorial(f.events) - LOG_2PI / 2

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


def log_weighted_count(
    count: Array, mean: Array, sigma: Array, cliff: Array, log_weight: Callable[[Array], Array]
) -> Array:
    """With any chance of selection in place of Phi. It takes t by (node, row), and may jump at ``cliff``."""
    fields = jnp.broadcast_arrays(mean, sigma, _SURE, 0.0, count)
    f = _Integrand._make(lax.stop_gradient(fields))
    mode = _mode(f)
    distances, weights = _joined_at(f, mode, lax.stop_gradient(cliff))
    t = mode + distances
    logs = count * (mean + sigma * t) - jnp.exp(mean + sigma * t) - t**2 / 2 + log_weight(t)
    top = lax.stop_gradient(logs.max(0))
    return top + quick_log((weights * jnp.exp(logs - top)).sum(0)) - log_factorial(count) - LOG_2PI / 2


def _tilt(mean: Array, sigma: Array) -> Array:
    """About the mode of t, among the positive counts."""
    return lax.stop_gradient(jnp.clip(-mean / sigma, 0, sigma))


def log_positive_count(mean: Array, sigma: Array) -> Array:
    """By row, the probability of a count above zero. The trapezoid rule gives eight digits up to sigma = 2."""
    t = _tilt(mean, sigma) + _GRID[:, None]
    return (
        logsumexp(log_complement(mean + sigma * t) - t**2 / 2, 0) + np.log(_GRID[1] - _GRID[0]) - LOG_2PI / 2
    )


def draw_positive_count(key: Array, mean: Array, sigma: Array) -> Array:
    """Its t by rejection from a tilted normal. The count is the first event, and those in the time that is left."""
    tilt = _tilt(mean, sigma)

    def attempt(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        first, second = jax.random.split(jax.random.fold_in(key, 2 + state[2]))
        log_rate = mean + sigma * (tilt + jax.random.normal(first, mean.shape))
        is_kept = jax.random.exponential(second, mean.shape) > tilt / sigma * log_rate - log_complement(
            log_rate
        )
        return jnp.where(state[1], log_rate, state[0]), state[1] & ~is_kept, state[2] + 1

    start = (mean, jnp.isfinite(tilt), 0)
    log_rate = lax.while_loop(lambda state: state[1].any() & (state[2] < 100 * _MOST_STEPS), attempt, start)[
        0
    ]
    rate = jnp.exp(log_rate)
    wait = -jnp.log1p(jax.random.uniform(jax.random.fold_in(key, 0), mean.shape) * jnp.expm1(-rate))
    return 1 + draw_poisson(jax.random.fold_in(key, 1), jnp.log(jnp.maximum(rate - wait, 0)))


def draw_poisson(key: Array, log_rate: Array) -> Array:
    rate = jnp.exp(jnp.fmin(log_rate, _HIGHEST))
    first, second = jax.random.split(key)
    threefry = jax.random.wrap_key_data(jax.random.bits(first, (2,), jnp.uint32), impl="threefry2x32")
    small = jax.random.poisson(threefry, jnp.minimum(rate, _LARGE))  # it takes no other kind of key
    z = jax.random.normal(second, rate.shape)
    return jnp.where(rate < _LARGE, small, jnp.round(rate + jnp.sqrt(rate) * z + (z**2 - 1) / 6))
