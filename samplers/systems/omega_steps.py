"""Updates of a system's error covariance, from the errors' cross-products in each pattern of rows."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import multigammaln

from heckzoo.models.systems.omega import OmegaPrior
from heckzoo.models.systems.structure import partial_precisions
from heckzoo.numerics import draws
from heckzoo.samplers.general.random_walk import random_walk


class Scatter(NamedTuple):
    """``seen`` (patterns, equations) is static. Entries of ``cross`` for unseen equations are never read."""

    seen: np.ndarray
    rows: Array  # (patterns,)
    cross: Array  # (patterns, equations, equations)

    def log_likelihood(self, omega: Array) -> Array:
        precisions, log_determinants = partial_precisions(omega, self.seen)
        return -(self.rows @ log_determinants + (precisions * self.cross).sum()) / 2


class _Regression(NamedTuple):
    """The conjugate posterior of the regression of the ``target`` errors on the ``given`` ones."""

    given: np.ndarray
    target: np.ndarray
    df: Array
    root: Array  # the Cholesky factor of R, the prior's scale plus the cross-products; given first


def is_conjugate(prior: OmegaPrior, seen: np.ndarray) -> bool:
    """Whether rows see either everything or one block, which holds every unit variance."""
    return len(seen) <= 2 and bool(seen[:, list(prior.units)].all())


def _regressions(prior: OmegaPrior, scatter: Scatter) -> list[_Regression]:
    """Section 3.1.2: Omega_22 from all rows, then Omega_11.2 and B_21 from the selected rows."""
    always = [j for j in prior.free if scatter.seen[0, j]]
    sometimes = [j for j in prior.free if j not in always]
    steps = [
        (list(prior.units), always, prior.df - len(sometimes) + scatter.rows.sum(), scatter.cross.sum(0)),
        ([*prior.units, *always], sometimes, prior.df + scatter.rows[-1], scatter.cross[-1]),
    ]
    return [
        _Regression(
            np.array(given, int),
            np.array(target),
            df,
            jnp.linalg.cholesky((prior.scale_matrix + cross)[np.ix_(given + target, given + target)]),
        )
        for given, target, df, cross in steps
        if target
    ]


def _draw_regression(key: Array, omega: Array, step: _Regression) -> Array:
    first, second = jax.random.split(key)
    given, target, df, root = step
    g = len(step.given)
    residual = draws.inverse_wishart_root(first, df, root[g:, g:] @ root[g:, g:].T)
    if not g:
        return omega.at[np.ix_(target, target)].set(residual @ residual.T)
    slopes = solve_triangular(
        root[:g, :g],
        root[g:, :g].T + draws.normal(second, (g, len(target))) @ residual.T,
        lower=True,
        trans=1,
    )
    cross = omega[np.ix_(given, given)] @ slopes
    omega = omega.at[np.ix_(given, target)].set(cross).at[np.ix_(target, given)].set(cross.T)
    return omega.at[np.ix_(target, target)].set(residual @ residual.T + slopes.T @ cross)


def log_conditional(omega: Array, prior: OmegaPrior, scatter: Scatter) -> Array:
    """The log density of the conjugate draws at ``omega``, up to terms that do not depend on ``scatter``."""
    total = jnp.zeros(())
    for given, target, df, root in _regressions(prior, scatter):
        g = len(given)
        both = np.append(given, target)
        factor = jnp.linalg.cholesky(omega[np.ix_(both, both)])
        logs = jnp.log(jnp.diag(root))
        total += df * (logs[g:] - jnp.log(jnp.diag(factor))[g:] - np.log(2) / 2).sum() - multigammaln(
            df / 2, len(target)
        )
        total += (
            len(target) * logs[:g].sum() - (solve_triangular(factor, root, lower=True)[g:] ** 2).sum() / 2
        )
    return total


def metropolis_omega(
    key: Array,
    omega: Array,
    prior: OmegaPrior,
    log_likelihood: Callable[[Array], Array],
    rows: Array,
    steps: int,
    size: int | None = None,
) -> Array:
    """Move the first ``size`` elements of Omega's unconstrained factor, by default all."""
    vector = prior.vector(omega)
    size = len(vector) if size is None else size

    def log_density(head: Array) -> Array:
        whole = vector.at[:size].set(head)
        return prior.log_density(whole) + log_likelihood(prior.matrix(whole))

    return prior.matrix(
        vector.at[:size].set(random_walk(key, log_density, vector[:size], (rows + 2) ** -0.5, steps))
    )


def _draw_correlations(key: Array, omega: Array, prior: OmegaPrior, scatter: Scatter) -> Array:
    """The correlations of the unit equations, with the regressions on their errors integrated out."""
    units = np.ix_(prior.units, prior.units)
    count = scatter.rows.sum(keepdims=True)
    alone = prior.of_units()
    own = Scatter(np.ones((1, len(prior.units)), bool), count, scatter.cross.sum(0)[units][None])
    return omega.at[units].set(
        metropolis_omega(key, omega[units], alone, own.log_likelihood, count[0], 4 * len(alone.entries[0]))
    )


def draw_omega(key: Array, omega: Array, prior: OmegaPrior, scatter: Scatter) -> Array:
    """Conjugate draws where section 3.2 allows them, and Metropolis-Hastings elsewhere."""
    keys = jax.random.split(key, 3)
    if not is_conjugate(prior, scatter.seen):
        return metropolis_omega(
            keys[0], omega, prior, scatter.log_likelihood, scatter.rows.sum(), 4 * len(prior.entries[0])
        )
    if len(prior.units) > 1:
        omega = _draw_correlations(keys[0], omega, prior, scatter)
    for own, step in zip(keys[1:], _regressions(prior, scatter), strict=False):
        omega = _draw_regression(own, omega, step)
    return omega
