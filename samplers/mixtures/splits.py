"""Splits and merges of a Dirichlet process's components, with labels and latent values summed out.

A guest component merges into a host, and a new guest from the base measure splits off again with a new share
of their weight. The pair keeps its weight, mean and covariance, as in Richardson and Green (1997), so the
likelihood changes little. A share too small to hold a row makes this a merge, and a guest that had one a split.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.selection.components import Components, log_base_measure
from heckzoo.numerics import draws
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures import steps
from heckzoo.samplers.mixtures.steps import Mixture
from heckzoo.samplers.mixtures.surrogate import Grid


class _State(NamedTuple):
    moments: Array  # (5, components)
    log_weights: Array
    densities: Array  # on the grid
    rough: Array  # the surrogate log-likelihood


def _moments(c: Components) -> Array:
    """The expectations of u, e, u u, u e and e e."""
    e = c.outcome_mean
    return jnp.stack(
        [c.mean, e, c.variance + c.mean**2, c.slope * c.variance + c.mean * e, c.outcome_variance + e**2]
    )


def _components(moments: Array) -> Components:
    u, e, uu, ue, ee = moments
    variance = uu - u**2
    slope = (ue - u * e) / variance
    return Components(u, variance, e - slope * u, slope, ee - e**2 - slope**2 * variance)


def _log_jacobian(log_host_share: Array, host: Components, correlated: bool) -> Array:
    """Of the host's parameters, in the pair's moments."""
    moments = 5 if correlated else 2
    return -moments * log_host_share - jnp.log(host.variance)


def _log_clocks(key: Array, m: Mixture) -> Array:
    """Given the order, standard exponentials that put the components in it when divided by their weights.

    With these held fixed the order follows the weights. The prior of the log weights is then flat, but for
    the last one's weight to the power of the concentration.
    """
    logs = m.log_weights[m.order]
    log_waits = jnp.log(-jnp.log(draws.uniform(key, logs.shape))) - steps.log_tails(logs)
    log_times = steps.log_tails(log_waits[::-1])[::-1]
    return (log_times + logs)[jnp.argsort(m.order)]


def move(key: Array, m: Mixture, *, grid: Grid, data: Data, correlated: bool) -> tuple[Mixture, Array]:
    """Metropolis-Hastings steps on the surrogate posterior, and what they add to its log-likelihood."""
    keys = jax.random.split(key, 3)
    count = len(m.order)
    tries = int(np.clip(len(data.y) ** 0.5, 6, 200))  # larger clusters are harder to replace
    clocks = _log_clocks(keys[0], m)
    # Minus the log of a proposed share has this mean, so that about half the shares hold no row.
    depth = 1.5 * np.log(len(data.y))
    guests = _moments(steps.draw_given_sums(keys[1], jnp.zeros((9, tries)), m.base, data, correlated))

    def as_guest(logs: Array) -> Array:
        return jax.nn.softmax(logs / depth, axis=-1)

    def as_host(logs: Array, guest: Array) -> Array:
        return jax.nn.softmax(jnp.where(jnp.arange(count) == guest, -jnp.inf, logs), axis=-1)

    def attempt(old: _State, numbers: tuple[Array, Array]) -> tuple[_State, None]:
        newcomer, u = numbers
        guest = jnp.argmax(jnp.cumsum(as_guest(old.log_weights)) > u[0])
        host = jnp.argmax(jnp.cumsum(as_host(old.log_weights, guest)) > u[1])
        pair = jnp.stack([host, guest])
        total = jax.nn.logsumexp(old.log_weights[pair])
        log_share = depth * jnp.log(u[2])
        # From here on the first axis is (old, new).
        log_shares = jnp.stack(
            [old.log_weights[pair] - total, jnp.stack([jnp.log(-jnp.expm1(log_share)), log_share])]
        )
        shares = jnp.exp(log_shares)
        remainder = (old.moments[:, pair] @ shares[0] - shares[1, 1] * newcomer) / shares[1, 0]
        moments = jnp.column_stack([remainder, newcomer])
        logs = jnp.stack([old.log_weights, old.log_weights.at[pair].set(total + log_shares[1])])
        densities = old.densities.at[pair].set(grid.densities(_components(moments), total + log_shares[1]))
        new = _State(
            old.moments.at[:, pair].set(moments), logs[1], densities, grid.log_likelihood(densities.sum(0))
        )

        hosts = _components(jnp.column_stack([old.moments[:, host], remainder]))
        last = logs[jnp.arange(2), jnp.argmax(clocks - logs, axis=1)]
        prior = (
            log_base_measure(data.prior, m.base, correlated, hosts)
            + m.concentration * last
            - log_shares[:, 0]
        )
        choice = jnp.log(as_guest(logs)[:, guest] * as_host(logs, guest)[:, host]) - log_shares[:, 1] / depth
        sides = prior + choice + _log_jacobian(log_shares[:, 0], hosts, correlated)
        # A host that is left with no covariance matrix gives NaN, and so a rejection.
        accepted = jnp.log(u[3]) < new.rough - old.rough + sides[1] - sides[0]
        return jax.tree.map(lambda *both: jnp.where(accepted, *both), new, old), None

    densities = grid.densities(m.components, m.log_weights)
    start = _State(_moments(m.components), m.log_weights, densities, grid.log_likelihood(densities.sum(0)))
    end = lax.scan(attempt, start, (guests.T, draws.uniform(keys[2], (tries, 4))))[0]
    return m._replace(
        components=_components(end.moments),
        log_weights=end.log_weights,
        order=jnp.argsort(clocks - end.log_weights),
    ), end.rough - start.rough
