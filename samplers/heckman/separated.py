"""Metropolis steps for the coefficients of dummies whose rows are all selected, or all not.

On one side such a coefficient has only its prior. No quadratic follows that, and a Gibbs sweep crosses it slowly. So each
is proposed from its prior, together with any indicator, while the intercept keeps all other rows as they are.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.priors.protocol import Hyper, InclusionPrior
from heckzoo.models.selection.distributions import selected_normal_log_density
from heckzoo.numerics import draws
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.kernel import Arguments


class Separated(NamedTuple):
    """Each field has an entry for each such dummy."""

    column: Any
    ray: Any  # (dummies, size): the change in theta that raises its coefficient by 1, and moves only its own rows
    rows: Any  # (dummies, most rows): those rows, and then others


def find_separated(model: Any, kwargs: Arguments, size: int) -> Separated | None:
    """``size`` is that of theta."""
    _, _, w, sides = model.by_predictors.predictors(kwargs)[0]
    w = np.asarray(w)
    intercept = [k for k in kwargs["prior"].intercepts if k < w.shape[1]]
    found = []
    for j, values in enumerate(w.T if intercept else ()):
        low, high = values.min(), values.max()
        if low == high or not np.isin(values, (low, high)).all():
            continue
        if held := [value for value in (low, high) if np.ptp(sides[values != value]) == 0]:
            ray = np.eye(size)[j] - held[0] * np.eye(size)[intercept[0]]
            found.append((j, ray, values != held[0]))
    if not found:
        return None
    columns, rays, is_own = map(np.array, zip(*found, strict=True))
    return Separated(columns, rays, np.argsort(~is_own, kind="stable")[:, : is_own.sum(1).max()])


def move_separated(
    key: Array, theta: Array, hyper: Hyper, residual: Array, separated: Separated, data: Data
) -> tuple[Array, Hyper]:
    """One step for each dummy in turn."""
    prior = data.prior.coefficients
    q, k = data.w.shape[1], prior.size
    selects = isinstance(prior.prior, InclusionPrior)
    z = theta[-1] if len(theta) == k + 2 else 0.0

    def log_weight(theta: Array, hyper: Hyper, j: Array, rows: Array) -> Array:
        """What the step changes of the log posterior, less the log density of proposing it."""
        error = (data.y[rows] - data.x[rows] @ theta[q:k]) * jnp.exp(-theta[k])
        fit = selected_normal_log_density(
            data.selected[rows], data.w[rows] @ theta[:q], error, theta[k], z
        ).sum()
        odds = (prior.prior.alternatives(hyper)[2] * hyper["included"]).sum() if selects else 0.0
        own = precision(hyper, j)
        return (
            fit
            + odds
            + prior.log_conditional(hyper, theta[:k], residual)
            - (jnp.log(own) - own * theta[j] ** 2) / 2
        )

    def precision(hyper: Hyper, j: Array) -> Array:
        unit = prior.matrix if prior.matrix.ndim == 1 else jnp.diag(prior.matrix)
        return (prior.prior.moments(hyper)[1] * unit**2)[j]

    def step(state: tuple[Array, Hyper], item: tuple[Array, Separated]) -> tuple[Any, None]:
        theta, hyper = state
        key, (j, ray, rows) = item
        keys = jax.random.split(key, 3)
        if selects:
            is_included = (draws.uniform(keys[0]) < 0.5) | ~jnp.asarray(prior.prior.candidates)[j]
            hyper = hyper | {"included": hyper["included"].at[j].set(is_included)}
        value = draws.normal(keys[1], ()) / jnp.sqrt(precision(hyper, j))
        new = theta + (value - theta[j]) * ray, hyper
        is_accepted = draws.accepts(keys[2], log_weight(*new, j, rows) - log_weight(*state, j, rows))
        return jax.tree.map(lambda a, b: jnp.where(is_accepted, a, b), new, state), None

    return lax.scan(step, (theta, hyper), (jax.random.split(key, len(separated.column)), separated))[0]
