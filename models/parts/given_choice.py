"""Expected outcomes given the rule's response, where there is no closed form.

Each is a smooth function of the selection index, the strength of the dependence, and at most two parameters of the
margin. So it is integrated on a lattice of those, once for all draws and rows, and they read it from that table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from scipy import special

from heckzoo.models.expectations import Outcome, in_blocks
from heckzoo.models.parts.choice import Choice
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.orthant import FAR
from heckzoo.numerics.special import log_ndtr
from heckzoo.numerics.tabulated import Tabulated

_REACH = 8.5  # SDs, beyond which a normal density adds nothing
_FINE, _COARSE = 0.01, 0.6  # the nodes are as much closer at a cliff as the first is smaller
_NODES = np.linspace(0, 1, 160)
_FURTHEST = 30.0  # index, past which a table goes on in a straight line
_BEND = 3.0  # past this index its lattice spreads out
_SUMMED = 16  # the counts that are added one by one, before an integral stands for the rest
_LEGENDRE = special.roots_sh_legendre(64)


@kept(static=2)
def _log_density(dependence: Any, side: int, index: Array, strength: Array, score: Array) -> Array:
    """Of the outcome's normal score, up to a constant."""
    values = dependence.at_strength(strength)
    if side:
        return dependence.log_choice(Choice(index, side), score, values) - score**2 / 2
    above, slope = jax.jvp(
        lambda t: dependence.log_above(t, -index, values), (score,), (jnp.ones_like(score),)
    )
    return above + jnp.log(jnp.maximum(-slope, 1e-300))


@kept(static=2)
def _log_above(dependence: Any, side: int, index: Array, strength: Array, score: Array) -> Array:
    values = dependence.at_strength(strength)
    if not side:
        return dependence.log_above(score, -index, values)
    both = dependence.log_choice_between(Choice(index, side), score, jnp.full_like(score, FAR), values, 1)
    return both - log_ndtr(side * index)


class Given(NamedTuple):
    """The outcome's normal score given one ``side`` of the index. Arrays are on a grid, with a last axis for nodes."""

    dependence: Any
    side: int
    rule_index: np.ndarray
    strength: np.ndarray

    @property
    def cliff(self) -> np.ndarray:
        """Under strong dependence the density jumps or peaks here, where the two errors are at one quantile."""
        index = self.side * np.minimum(self.side * self.rule_index, _REACH) if self.side else self.rule_index
        return -self.dependence.orientation(self.strength) * index

    def nodes(self, tilt: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Of a trapezoid rule that is finest at the cliff, with the log of each one's share.

        They reach far enough to average exp(``tilt`` score).
        """
        cliff = self.cliff
        ends = np.minimum(cliff, 0) - _REACH - cliff, np.maximum(cliff, 0) + _REACH + tilt - cliff
        first, last = np.arcsinh(np.sinh(np.array(ends) / _COARSE) * _COARSE / _FINE)
        t = first + (last - first) * _NODES
        inner = np.sinh(t) * _FINE / _COARSE
        scores = cliff + _COARSE * np.arcsinh(inner)
        logs = in_blocks(_log_density, *self, scores)
        return scores, special.log_softmax(logs + np.log(np.cosh(t) / np.hypot(1, inner)), axis=-1)

    def log_above(self, score: np.ndarray) -> np.ndarray:
        return in_blocks(_log_above, *self, score)


def _mean_score(given: Given) -> np.ndarray:
    scores, shares = given.nodes()
    return (scores * np.exp(shares)).sum(-1)


def _log_mean_exp(given: Given, sd: np.ndarray) -> np.ndarray:
    scores, shares = given.nodes(6.0)
    return special.logsumexp(sd * scores + shares, axis=-1)


def log_gamma_ratio(given: Given, log_shape: np.ndarray) -> np.ndarray:
    """A gamma outcome's mean, over that in all rows."""
    scores, shares = given.nodes(3.0)
    shape, tail = np.exp(log_shape), special.ndtr(-np.abs(scores).clip(0, 37))
    shape, tail, is_high = np.broadcast_arrays(shape, tail, scores > 0)
    values = np.empty(tail.shape)
    values[is_high] = special.gammainccinv(shape[is_high], tail[is_high])
    values[~is_high] = special.gammaincinv(shape[~is_high], tail[~is_high])
    return special.logsumexp(np.log(values.clip(1e-300)) + shares, axis=-1) - log_shape[..., 0]


def log_negbin_ratio(given: Given, log_alpha: np.ndarray, log_mean: np.ndarray) -> np.ndarray:
    """The same for a count, whose mean is the sum of its chances of exceeding 0, 1, 2, and so on.

    Past the first few these are smooth in the count, and the sum is an integral (Euler-Maclaurin).
    """
    size, odds = np.exp(-log_alpha), np.exp(log_mean + log_alpha)
    reach = np.minimum(np.abs(given.rule_index) + 7, 37)
    count = scipy.stats.nbinom(size, 1 / (1 + odds))
    low = np.maximum(count.ppf(special.ndtr(-reach.clip(0, 8))), _SUMMED) - 0.5
    high = np.maximum(low, special.gammainccinv(size, special.ndtr(-reach)) * odds) + reach**2
    high += reach * np.sqrt(high)
    width = np.cbrt(high) - np.cbrt(low)
    roots = np.cbrt(low) + width * _LEGENDRE[0]
    first = np.arange(_SUMMED + 1.0) + 0 * low
    ends = np.append(np.ones(_SUMMED - 1), [23 / 24, 1 / 24]) + 0 * low
    counts = np.concatenate([first, (_SUMMED + low) / 2, roots**3], -1)
    weights = np.concatenate([ends, low + 0.5 - _SUMMED, 3 * roots**2 * width * _LEGENDRE[1]], -1)
    above = special.betainc(counts + 1, size, odds / (1 + odds))
    below = special.betainc(size, counts + 1, 1 / (1 + odds))
    scores = np.where(above < below, -special.ndtri(above), special.ndtri(below)).clip(-45, 45)
    return special.logsumexp(given.log_above(scores), axis=-1, b=weights) - log_mean[..., 0]


Quantity = Callable[..., np.ndarray]
#: Of the lattice: in the index, the strength, and the margin's parameters.
_STEPS: dict[Quantity, tuple[float, ...]] = {
    _mean_score: (0.05, 0.05),
    _log_mean_exp: (0.05, 0.05, 0.1),
    log_gamma_ratio: (0.1, 0.1, 0.25),
    log_negbin_ratio: (0.2, 0.2, 0.4, 0.4),
}


@cache
def _table(quantity: Quantity, dependence: Any, side: int) -> Tabulated:
    def on_grid(bent: np.ndarray, *others: np.ndarray) -> np.ndarray:
        strength, *own = (axis[..., None] for axis in others)
        return quantity(Given(dependence, side, _BEND * np.sinh(bent[..., None] / _BEND), strength), *own)

    return Tabulated(on_grid, _STEPS[quantity])


def _by_side(choice: Choice, compute: Callable[[int], np.ndarray]) -> np.ndarray:
    found = np.array(np.nan)
    for side in np.unique(np.nan_to_num(choice.sign, nan=1)):
        found = np.where(choice.sign == side, compute(int(side)), found)
    return found


def given_choice(
    quantity: Quantity, dependence: Any, choice: Choice, rows: Mapping[str, Any], *own: Any
) -> np.ndarray:
    """``own`` are the margin's parameters, as ``quantity`` takes them."""
    inside = np.clip(choice.index, -_FURTHEST, _FURTHEST)
    beyond = np.abs(choice.index - inside)

    def on_side(side: int) -> np.ndarray:
        def at(index: np.ndarray) -> np.ndarray:
            bent = _BEND * np.arcsinh(index / _BEND)
            return _table(quantity, dependence, side)(bent, dependence.strength(rows), *own)

        value = at(inside)
        if not (beyond > 0).any():
            return value
        return value + (value - at(inside - np.sign(inside))) * np.where(side * inside > 0, 0, beyond)

    return _by_side(choice, on_side)


@dataclass
class CopulaPair(Outcome):
    """As ``NormalPair``, under another dependence."""

    mean: Any
    sd: Any
    choice: Choice
    dependence: Any
    rows: Mapping[str, Any]

    def log_probability(self) -> Any:
        return 0.0 if self.choice.is_marginal else special.log_ndtr(self.choice.sign * self.choice.index)

    def expected(self) -> Any:
        return self.mean + self.sd * given_choice(_mean_score, self.dependence, self.choice, self.rows)

    def expected_level(self) -> Any:
        return np.exp(
            self.mean + given_choice(_log_mean_exp, self.dependence, self.choice, self.rows, self.sd)
        )

    def above(self, cut: Any = 0.0) -> Any:
        given = partial(
            Given, self.dependence, rule_index=self.choice.index, strength=self.dependence.strength(self.rows)
        )
        return np.exp(_by_side(self.choice, lambda side: given(side).log_above((cut - self.mean) / self.sd)))
