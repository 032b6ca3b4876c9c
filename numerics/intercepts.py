"""Integrals over two standard normals that the rows of a group share, by adaptive Gauss-Hermite quadrature.

Each group's nodes are placed by the mode and the curvature of its integrand (Liu and Pierce 1994). Their number is
data, so a finer rule compiles nothing. A value of a group is held by each of its rows.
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

MOST_NODES = 255  # in one dimension
_AT_ONCE = 3  # nodes
_STENCIL = 1e-4 * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])  # for differences of the gradient
_NEAR = 1e-3  # the squared length, in SDs, of the last step towards a mode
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


class Laplace(NamedTuple):
    """The normals, given their group's rows, are about ``mode`` plus a lower triangle times two standard ones."""

    mode: Array  # (2, rows)
    triangle: Array  # (3, rows): its entries, row by row
    height: Array  # the integrand's log near the mode

    def place(self, white: Array) -> Array:
        """``white`` has the shape (..., 2, rows or 1)."""
        first, second = white[..., 0, :], white[..., 1, :]
        moves = self.triangle[0] * first, self.triangle[1] * first + self.triangle[2] * second
        return self.mode + jnp.stack(moves, axis=-2)


@partial(jax.tree_util.register_dataclass, data_fields=["varying", "fixed", "group"], meta_fields=["rows"])
@dataclass(frozen=True)
class Integrand:
    """``rows(normals, varying, fixed)`` is each row's log-likelihood, where ``normals`` has the shape (2, rows).

    Each array of ``varying`` has the rows on its first axis, and a row reads only its own values. Derivatives are taken
    in those. ``group`` has codes below the number of rows.
    """

    rows: Callable[..., Array]
    varying: Any
    fixed: Any
    group: Array

    def total(self, values: Array) -> Array:
        """Over each row's group, on the last axis."""
        sums = jnp.zeros_like(values).at[..., self.group].add(values, mode="promise_in_bounds")
        return sums.at[..., self.group].get(mode="promise_in_bounds")

    def _at(self, points: Array, varying: Any) -> Array:
        return jax.vmap(self.rows, (0, None, None))(points, varying, self.fixed)

    def _log_heights(self, points: Array, rows: Array) -> Array:
        return self.total(rows) - (points[:, 0] ** 2 + points[:, 1] ** 2) / 2

    def _newton(self, point: Array) -> tuple[Laplace, Array, Array]:
        """The approximation about a point, the step from there to its mode, and that step's squared length in SDs."""
        rows, pull_back = jax.vjp(lambda at: self._at(at, self.varying), point + _STENCIL[..., None])
        (slopes,) = pull_back(jnp.ones_like(rows))
        bends = (slopes[0] - slopes[1:]) / _STENCIL.max()
        value, by_first, by_second, first, cross, second = self.total(
            jnp.stack([rows[0], *slopes[0], *bends[0], bends[1, 1]])
        )
        first, second = jnp.maximum(first, 0), jnp.maximum(second, 0)
        reach = jnp.sqrt(first * second)
        pull = -cross.clip(-reach, reach) / (1 + second)
        outer = lax.rsqrt(1 + first - pull**2 * (1 + second))
        triangle = jnp.stack([outer, pull * outer, lax.rsqrt(1 + second)])
        here = Laplace(point, triangle, value - (point[0] ** 2 + point[1] ** 2) / 2)
        by_first, by_second = by_first - point[0], by_second - point[1]
        white = jnp.stack([triangle[0] * by_first + triangle[1] * by_second, triangle[2] * by_second])
        return here, here.place(white) - point, white[0] ** 2 + white[1] ** 2

    def laplace(self) -> Laplace:
        """By Newton's method, which shortens a step that loses height. A group stops whatever the others do."""

        def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
            count, best, step, length = state
            found = self._newton(best.mode + step)
            is_moving = length > _NEAR
            gains = is_moving & (found[0].height >= best.height)
            stays = best, jnp.where(is_moving, step / 4, step), jnp.where(is_moving, length / 16, length)
            return count + 1, *jax.tree.map(partial(jnp.where, gains), found, stays)

        zero = jnp.zeros((2, len(self.group)))
        nowhere = Laplace(zero, jnp.full((3, len(self.group)), jnp.nan), zero[0] - np.inf)
        _, best, step, _ = lax.while_loop(
            lambda state: (state[0] < _NEWTON_STEPS) & (state[3] > _NEAR).any(),
            advance,
            (0, nowhere, zero, zero[0] + 1),
        )
        return best._replace(mode=best.mode + step)

    def _summed(self, rules: dict[str, Array], extra: Callable[..., Any]) -> tuple[Array, Any]:
        """The integral's log, and the average over the nodes of ``extra(points, masses, pull_back)``."""
        laplace = self.laplace()
        outer, inner = rules["counts"]

        def terms(batch: Any) -> tuple[Array, Any]:
            k = batch * _AT_ONCE + jnp.arange(_AT_ONCE)
            at = np.arange(2), jnp.stack([jnp.minimum(k // inner, outer - 1), k % inner], axis=1)
            points = laplace.place(rules["nodes"][at][..., None])
            rows, pull_back = jax.vjp(partial(self._at, points), self.varying)
            logs = self._log_heights(points, rows) - laplace.height + rules["log_weights"][at].sum(1)[:, None]
            masses = jnp.where((k < outer * inner)[:, None], quick_exp(logs.clip(max=700)), 0.0)
            return sum(masses), extra(points, masses, pull_back)

        terms = jax.jit(terms)  # so that it is traced once
        total, sums = lax.fori_loop(
            0,
            -(-outer * inner // _AT_ONCE),
            lambda batch, found: jax.tree.map(jnp.add, found, terms(batch)),
            jax.tree.map(jnp.zeros_like, terms.eval_shape(0)),  # type: ignore[attr-defined]
        )
        log_integral = laplace.height + quick_log(total * laplace.triangle[0] * laplace.triangle[2])
        return log_integral, jax.tree.map(lambda own: (own.T / total).T, sums)

    def with_slopes(self, rules: dict[str, Array]) -> tuple[Array, Any]:
        """``log_integral``, and its derivatives in each row's ``varying``: their means given the group's rows."""
        return self._summed(rules, lambda points, masses, pull_back: pull_back(masses)[0])

    def value(self, rules: dict[str, Array]) -> Array:
        return self._summed(rules, lambda *_: ())[0]

    def moments(self, rules: dict[str, Array], of: Callable[[Array], Array]) -> tuple[Array, Array]:
        """(rows, k) means and variances, given the group's rows, of a function from the normals to (k, rows)."""

        def powers(points: Array, masses: Array, _: Any) -> list[Array]:
            return [(jax.vmap(of)(points) ** power * masses[:, None]).sum(0).T for power in (1, 2)]

        mean, square = self._summed(rules, powers)[1]
        return mean, jnp.maximum(square - mean**2, 0)

    def draw(self, key: Array) -> Array:
        """(2, rows) normals given the group's rows, by independence Metropolis steps from the mode."""
        laplace = self.laplace()

        def step(k: Array, here: tuple[Array, Array]) -> tuple[Array, Array]:
            first, second = jax.random.split(jax.random.fold_in(key, k))
            noise = jax.random.logistic(first, laplace.mode.shape)[:, self.group]
            point = laplace.place(_LOGISTIC_SCALE * noise)[None]
            log_proposal = (jax.nn.log_sigmoid(noise) + jax.nn.log_sigmoid(-noise)).sum(0)
            log_weight = self._log_heights(point, self._at(point, self.varying))[0] - log_proposal
            is_accepted = -jax.random.exponential(second, self.group.shape)[self.group] < log_weight - here[1]
            return jax.tree.map(partial(jnp.where, is_accepted), (point[0], log_weight), here)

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
