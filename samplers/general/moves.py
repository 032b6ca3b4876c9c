"""The Metropolis moves on a mixture of maps.

A state is a map and a white vector in it. Its density is the proposals' density, times the posterior over
the density with which the mixture proposes the point. So the point's own distribution is the posterior, however
poor the mixture is. An independence proposal draws a fresh state; an HMC step follows a split Hamiltonian
trajectory in one map.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.numerics import draws
from heckzoo.samplers.general.maps import (
    SCALES,
    SHARES,
    MapMixture,
    log_part,
    log_widened,
    propose,
    white_gradient,
    whiten,
)
from heckzoo.samplers.general.split_hmc import QUARTER_TURN, split_hmc
from heckzoo.samplers.general.surface import BATCH, Surface

_CAREFUL = 0.1  # the share of trajectories with steps a third as long, which get out of stiff places


class Plan(NamedTuple):
    """Each step is ``independent`` proposals, then an HMC step of ``steps`` gradients unless that is None."""

    maps: MapMixture
    independent: Any
    steps: Any = None


class Place(NamedTuple):
    transport: Any
    white: Any
    point: Any
    log_weight: Any  # the posterior over the mixture's density


def _pick(shares: Any, u: Any) -> Any:
    return (shares.cumsum()[:-1] < u[..., None]).sum(-1)


def _draw(maps: MapMixture, u: Any, noise: Any, xp: Any) -> tuple[Any, Any]:
    """A proposal's map and white vector, from two uniforms on the last axis and standard normal ``noise``."""
    transport = _pick(xp.exp(xp.stack([transport.log_share for transport in maps])), u[..., 0])
    return transport, xp.asarray(SCALES)[_pick(SHARES, u[..., 1])][..., None] * noise


def _hmc_step(
    here: Place,
    weigh: Callable[[Any], Place],
    gradient: Callable[[Any], Any],
    steps: Any,
    u: Any,
    momentum: Any,
    xp: Any,
) -> tuple[Place, Any]:
    """An HMC step's end and its log acceptance ratio, from two uniforms. ``gradient`` is in white coordinates."""
    turn = QUARTER_TURN * (0.85 + 0.4 * u[0])
    end, log_correction = split_hmc(gradient, here.white, momentum, turn, steps * (1 + 2 * (u[1] < _CAREFUL)))
    there = weigh(end)
    log_ratio = there.log_weight + log_widened(end, xp) - here.log_weight - log_widened(here.white, xp)
    return there, log_ratio + log_correction


# In JAX, for NumPyro's MCMC


def _weigh(
    maps: MapMixture, log_posterior: Callable[[Array], Array], transport: Array, white: Array
) -> Place:
    point, log_proposal = lax.switch(
        transport, [partial(propose, maps, k, xp=jnp) for k in range(len(maps))], white
    )
    log_weight = log_posterior(point) - log_proposal
    return Place(transport, white, point, jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.inf))


def locate(key: Array, maps: MapMixture, log_posterior: Callable[[Array], Array], point: Array) -> Place:
    """The state at ``point``, with the map drawn from its conditional."""
    whitened = [whiten(transport, point, jnp) for transport in maps]
    parts = jnp.stack(
        [log_part(transport, *pair, jnp) for transport, pair in zip(maps, whitened, strict=True)]
    )
    transport = _pick(jax.nn.softmax(parts), draws.uniform(key))
    white = jnp.stack([white for white, _ in whitened])[transport]
    return Place(transport, white, point, log_posterior(point) - jax.nn.logsumexp(parts))


def move(key: Array, plan: Plan, log_posterior: Callable[[Array], Array], here: Place) -> Place:
    """One step of the plan."""
    weigh = partial(_weigh, plan.maps, log_posterior)

    def noise(index: Any) -> tuple[Array, Array]:
        first, second = jax.random.split(jax.random.fold_in(key, index))
        return draws.uniform(first, (3,)), draws.normal(second, here.white.shape)

    def either(here: Place, there: Place, log_ratio: Array, u: Array) -> Place:
        return jax.tree.map(partial(jnp.where, jnp.log(u) < log_ratio), there, here)

    def independence_step(index: Array, here: Place) -> Place:
        u, white = noise(index)
        there = weigh(*_draw(plan.maps, u, white, jnp))
        return either(here, there, there.log_weight - here.log_weight, u[2])

    here = lax.fori_loop(0, plan.independent, independence_step, here)
    if plan.steps is None:
        return here
    gradients = [
        partial(white_gradient, transport, jax.grad(log_posterior), xp=jnp) for transport in plan.maps
    ]
    u, momentum = noise(plan.independent)
    there, log_ratio = _hmc_step(
        here,
        partial(weigh, here.transport),
        partial(lax.switch, here.transport, gradients),
        plan.steps,
        u,
        momentum,
        jnp,
    )
    return either(here, there, log_ratio, u[2])


# The same in NumPy, which compiles nothing more


def _host_weigh(
    maps: MapMixture, surface: Surface, transports: np.ndarray, whites: np.ndarray
) -> list[Place]:
    points = np.empty_like(whites)
    log_proposals = np.empty(len(whites))
    for k in set(transports.tolist()):
        points[transports == k], log_proposals[transports == k] = propose(
            maps, k, whites[transports == k], np
        )
    log_weights = surface.values(points) - log_proposals
    log_weights[~np.isfinite(log_weights)] = -np.inf
    return list(map(Place, transports.tolist(), whites, points, log_weights.tolist()))


def proposals(
    maps: MapMixture, surface: Surface, rng: np.random.Generator, batch: int = BATCH
) -> Iterator[Place]:
    """Endless independence proposals to choose from, weighed in batches."""
    while True:
        noise = rng.standard_normal((batch, surface.coordinates.size))
        yield from _host_weigh(maps, surface, *_draw(maps, rng.random((batch, 2)), noise, np))


def host_chain(
    plan: Plan, surface: Surface, rng: np.random.Generator, here: Place, batch: int = BATCH
) -> Iterator[Place]:
    """The states after ``here``, as ``move`` would give them. Independence proposals are weighed ``batch`` at a time."""
    offered = proposals(plan.maps, surface, rng, batch)

    def gradient(white: np.ndarray) -> np.ndarray:
        return white_gradient(plan.maps[here.transport], lambda point: surface.gradient(point)[1], white, np)

    def weigh(white: np.ndarray) -> Place:
        return _host_weigh(plan.maps, surface, np.array([here.transport]), white[None])[0]

    while True:
        for _ in range(plan.independent):
            there = next(offered)
            if -rng.standard_exponential() < there.log_weight - here.log_weight:
                here = there
        if plan.steps is not None:
            with np.errstate(all="ignore"):
                momentum = rng.standard_normal(len(here.white))
                there, log_ratio = _hmc_step(here, weigh, gradient, plan.steps, rng.random(2), momentum, np)
            if -rng.standard_exponential() < log_ratio:
                here = there
        yield here
