"""Integrals over two standard normals that the rows of a group share, by adaptive Gauss-Hermite quadrature.

Each group's nodes are placed by the mode and the curvature of its integrand (Liu and Pierce 1994). Their number is
data, so a finer rule compiles nothing. A value of a group is held by each of its rows. Pairs are tuples, since XLA
does not vectorise a loop that stacks arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import roots_hermitenorm

from heckzoo.numerics.special import quick_exp, quick_log

Pair = tuple[Any, Any]
MOST_NODES = 255  # in one dimension
_STEP = 1e-4  # for differences of the gradient
_NEAR = 1e-2  # the squared length, in SDs, of the last step towards a mode
_NEWTON_STEPS = 40
_METROPOLIS_STEPS = 12
_LOGISTIC_SCALE = 0.65  # of proposals, which then have about the normal's width and longer tails


def hermite_rules(counts: tuple[int, int]) -> dict[str, np.ndarray]:
    """For each dimension: the nodes, and the log of their weights over the normal density."""
    nodes, log_weights = np.zeros((2, 2, MOST_NODES))
    for j, count in enumerate(counts):
        nodes[j, :count], weights = roots_hermitenorm(count)
        log_weights[j, :count] = np.log(weights / weights.sum()) + nodes[j, :count] ** 2 / 2
    return {"nodes": nodes, "log_weights": log_weights, "counts": np.array(counts)}


def _plus(first: Any, second: Any) -> Any:
    return jax.tree.map(jnp.add, first, second)


def _log_normal(point: Pair) -> Array:
    return -(point[0] ** 2 + point[1] ** 2) / 2


class Laplace(NamedTuple):
    """The normals, given their group's rows, are about ``mode`` plus a lower triangle times two standard ones."""

    mode: Pair
    triangle: tuple[Array, Array, Array]  # its entries, row by row
    height: Array  # the integrand's log near the mode

    def move(self, white: Pair) -> Pair:
        return self.triangle[0] * white[0], self.triangle[1] * white[0] + self.triangle[2] * white[1]


@partial(jax.tree_util.register_dataclass, data_fields=["varying", "fixed", "group"], meta_fields=["rows"])
@dataclass(frozen=True)
class Integrand:
    """``rows(normals, varying, fixed)`` is each row's log-likelihood, given a pair of normals for each.

    Each array of ``varying`` has the rows on its first axis, and a row reads only its own values. Derivatives are taken
    in those. ``group`` has the position of the first row of each row's group.
    """

    rows: Callable[..., Array]
    varying: Any
    fixed: Any
    group: Array

    def _in_first_rows(self, values: Array) -> Array:
        return jnp.zeros_like(values).at[self.group].add(values, mode="promise_in_bounds")

    def _to_all_rows(self, values: Array) -> Array:
        return values.at[self.group].get(mode="promise_in_bounds")

    def total(self, values: Array) -> Array:
        """Over each row's group."""
        return self._to_all_rows(self._in_first_rows(values))

    def _newton(self, point: Pair) -> tuple[Laplace, Pair, Array]:
        """The approximation about a point, the step from there to its mode, and that step's squared length in SDs."""

        def near(step: Array) -> tuple[Array, Pair]:
            rows, pull_back = jax.vjp(
                lambda at: self.rows(at, self.varying, self.fixed), _plus(point, tuple(step))
            )
            return rows, pull_back(jnp.ones_like(rows))[0]

        rows, slopes = lax.map(near, _STEP * jnp.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]], point[0].dtype))
        first, cross, second = (
            self.total(slopes[j][0] - slopes[j][k]) / _STEP for j, k in ((0, 1), (1, 1), (1, 2))
        )
        first, second = jnp.maximum(first, 0), jnp.maximum(second, 0)
        reach = jnp.sqrt(first * second)
        pull = -cross.clip(-reach, reach) / (1 + second)
        outer = 1 / jnp.sqrt(1 + first - pull**2 * (1 + second))
        triangle = outer, pull * outer, 1 / jnp.sqrt(1 + second)
        here = Laplace(point, triangle, self.total(rows[0]) + _log_normal(point))
        by_first, by_second = (self.total(slopes[j][0]) - point[j] for j in (0, 1))
        white = triangle[0] * by_first + triangle[1] * by_second, triangle[2] * by_second
        return here, here.move(white), -2 * _log_normal(white)

    def laplace(self) -> Laplace:
        """By Newton's method, which shortens a step that loses height. A group stops whatever the others do."""

        def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
            count, best, step, length = state
            found = self._newton(_plus(best.mode, step))
            gains = (length > _NEAR) & (found[0].height >= best.height)
            share = jnp.where(length > _NEAR, 0.25, 1.0)
            stays = best, (share * step[0], share * step[1]), share**2 * length
            return count + 1, *jax.tree.map(partial(jnp.where, gains), found, stays)

        zero = jnp.zeros(len(self.group))
        nowhere = Laplace((zero, zero), (zero + np.nan,) * 3, zero - np.inf)
        _, best, step, _ = lax.while_loop(
            lambda state: (state[0] < _NEWTON_STEPS) & (state[3] > _NEAR).any(),
            advance,
            (0, nowhere, (zero, zero), zero + 1),
        )
        return best._replace(mode=_plus(best.mode, step))

    def _summed(self, rules: dict[str, Array], extra: Callable[..., Any]) -> tuple[Array, Any]:
        """The integral's log, and the sum over the nodes of ``extra(point, mass, pull_back)`` over that of the masses."""
        laplace = self.laplace()
        (outer, inner), nodes, log_weights = rules["counts"], rules["nodes"], rules["log_weights"]

        @jax.jit  # so that it is traced once
        def terms(white: Pair, log_weight: Array) -> tuple[Array, Any]:
            point = _plus(laplace.mode, laplace.move(white))
            rows, pull_back = jax.vjp(lambda own: self.rows(point, own, self.fixed), self.varying)
            log_mass = self._in_first_rows(rows) + _log_normal(point) - laplace.height + log_weight
            mass = quick_exp(log_mass.clip(max=700))
            return mass, extra(point, self._to_all_rows(mass), pull_back)

        def add(k: Array, found: Any) -> Any:
            i, j = k // inner, k % inner
            return _plus(found, terms((nodes[0, i], nodes[1, j]), log_weights[0, i] + log_weights[1, j]))

        like = terms.eval_shape((nodes[0, 0], nodes[1, 0]), log_weights[0, 0])  # type: ignore[attr-defined]
        total, sums = lax.fori_loop(0, outer * inner, add, jax.tree.map(jnp.zeros_like, like))
        total = self._to_all_rows(total)
        log_integral = laplace.height + quick_log(total * laplace.triangle[0] * laplace.triangle[2])
        return log_integral, jax.tree.map(lambda own: (own.T / total).T, sums)

    def value(self, rules: dict[str, Array]) -> Array:
        return self._summed(rules, lambda *_: ())[0]

    def with_slopes(self, rules: dict[str, Array]) -> tuple[Array, Any]:
        """With its derivatives in each row's ``varying``, which are their means given the group's rows."""
        return self._summed(rules, lambda point, mass, pull_back: pull_back(mass)[0])

    def moments(self, rules: dict[str, Array], of: Callable[[Pair], Pair]) -> tuple[Array, Array]:
        """(rows, 2) means and variances of a function of the normals, given the group's rows."""

        def powers(point: Pair, mass: Array, _: Any) -> list[Array]:
            return [jnp.stack(of(point), axis=1) ** power * mass[:, None] for power in (1, 2)]

        mean, square = self._summed(rules, powers)[1]
        return mean, jnp.maximum(square - mean**2, 0)

    def draw(self, key: Array) -> Pair:
        """The normals given the group's rows, by independence Metropolis steps from the mode."""
        laplace = self.laplace()

        def step(k: Array, here: tuple[Pair, Array]) -> tuple[Pair, Array]:
            first, second = jax.random.split(jax.random.fold_in(key, k))
            noise = jax.random.logistic(first, (2, len(self.group)))[:, self.group]
            point = _plus(laplace.mode, laplace.move(tuple(_LOGISTIC_SCALE * noise)))
            log_proposal = (jax.nn.log_sigmoid(noise) + jax.nn.log_sigmoid(-noise)).sum(0)
            log_weight = (
                self.total(self.rows(point, self.varying, self.fixed)) + _log_normal(point) - log_proposal
            )
            is_accepted = -jax.random.exponential(second, self.group.shape)[self.group] < log_weight - here[1]
            return jax.tree.map(partial(jnp.where, is_accepted), (point, log_weight), here)

        return lax.fori_loop(0, _METROPOLIS_STEPS, step, (laplace.mode, laplace.height + np.log(16)))[0]


@jax.custom_jvp
def log_integral(integrand: Integrand, rules: dict[str, Array]) -> Array:
    """The log-likelihood of each row's group, with the normals integrated out."""
    return integrand.value(rules)


@log_integral.defjvp
def _log_integral_jvp(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    """The nodes are held still, which changes a derivative by no more than the rule's own error."""
    integrand, rules = primals
    value, slopes = integrand.with_slopes(rules)
    changes = jax.tree.map(
        lambda slope, step: (slope * step).reshape(len(value), -1).sum(1), slopes, tangents[0].varying
    )
    return value, integrand.total(sum(jax.tree.leaves(changes)))
