"""The Metropolis moves on an atlas.

A state is a chart and a white vector in it. Its density is the proposals' density, times the posterior over
the density with which the atlas proposes the point. So the point's own distribution is the posterior, however
poor the atlas is. A jump draws a fresh state; a glide follows a split Hamiltonian trajectory in one chart.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.numerics import draws
from heckzoo.samplers.general.charts import (
    SCALES,
    SHARES,
    Atlas,
    log_part,
    log_widened,
    propose,
    white_gradient,
    whiten,
)
from heckzoo.samplers.general.split_hmc import QUARTER_TURN, split_hmc
from heckzoo.samplers.general.surface import BATCH, Surface

_CAREFUL = (
    0.1  # the share of glides with steps a third as long, which get out of places too stiff for the rest
)


class Plan(NamedTuple):
    """Each step is ``jumps`` jumps, then a glide of ``steps`` gradients unless that is None."""

    atlas: Atlas
    jumps: Any
    steps: Any = None


class Place(NamedTuple):
    chart: Any
    white: Any
    point: Any
    log_weight: Any  # the posterior over the atlas's density


def _pick(shares: Any, u: Any) -> Any:
    return (shares.cumsum()[:-1] < u[..., None]).sum(-1)


def _draw(atlas: Atlas, u: Any, noise: Any, xp: Any) -> tuple[Any, Any]:
    """A jump's chart and white vector, from two uniforms on the last axis and standard normal ``noise``."""
    chart = _pick(xp.exp(xp.stack([chart.log_share for chart in atlas])), u[..., 0])
    return chart, xp.asarray(SCALES)[_pick(SHARES, u[..., 1])][..., None] * noise


def _glide(
    here: Place,
    weigh: Callable[[Any], Place],
    gradient: Callable[[Any], Any],
    steps: Any,
    u: Any,
    momentum: Any,
    xp: Any,
) -> tuple[Place, Any]:
    """A glide's end and its log acceptance ratio, from two uniforms. ``gradient`` is in white coordinates."""
    turn = QUARTER_TURN * (0.85 + 0.4 * u[0])
    end, log_correction = split_hmc(gradient, here.white, momentum, turn, steps * (1 + 2 * (u[1] < _CAREFUL)))
    there = weigh(end)
    log_ratio = there.log_weight + log_widened(end, xp) - here.log_weight - log_widened(here.white, xp)
    return there, log_ratio + log_correction


# In JAX, for NumPyro's MCMC


def _weigh(atlas: Atlas, log_posterior: Callable[[Array], Array], chart: Array, white: Array) -> Place:
    point, log_proposal = lax.switch(
        chart, [partial(propose, atlas, k, xp=jnp) for k in range(len(atlas))], white
    )
    log_weight = log_posterior(point) - log_proposal
    return Place(chart, white, point, jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.inf))


def locate(key: Array, atlas: Atlas, log_posterior: Callable[[Array], Array], point: Array) -> Place:
    """The state at ``point``, with the chart drawn from its conditional."""
    whitened = [whiten(chart, point, jnp) for chart in atlas]
    parts = jnp.stack([log_part(chart, *pair, jnp) for chart, pair in zip(atlas, whitened, strict=True)])
    chart = _pick(jax.nn.softmax(parts), draws.uniform(key))
    white = jnp.stack([white for white, _ in whitened])[chart]
    return Place(chart, white, point, log_posterior(point) - jax.nn.logsumexp(parts))


def move(key: Array, plan: Plan, log_posterior: Callable[[Array], Array], here: Place) -> Place:
    """One step of the plan."""
    weigh = partial(_weigh, plan.atlas, log_posterior)

    def noise(index: Any) -> tuple[Array, Array]:
        first, second = jax.random.split(jax.random.fold_in(key, index))
        return draws.uniform(first, (3,)), draws.normal(second, here.white.shape)

    def either(here: Place, there: Place, log_ratio: Array, u: Array) -> Place:
        return jax.tree.map(partial(jnp.where, jnp.log(u) < log_ratio), there, here)

    def jump(index: Array, here: Place) -> Place:
        u, white = noise(index)
        there = weigh(*_draw(plan.atlas, u, white, jnp))
        return either(here, there, there.log_weight - here.log_weight, u[2])

    here = lax.fori_loop(0, plan.jumps, jump, here)
    if plan.steps is None:
        return here
    gradients = [partial(white_gradient, chart, jax.grad(log_posterior), xp=jnp) for chart in plan.atlas]
    u, momentum = noise(plan.jumps)
    there, log_ratio = _glide(
        here,
        partial(weigh, here.chart),
        partial(lax.switch, here.chart, gradients),
        plan.steps,
        u,
        momentum,
        jnp,
    )
    return either(here, there, log_ratio, u[2])


# The same in NumPy, which compiles nothing more


def _host_weigh(atlas: Atlas, surface: Surface, charts: np.ndarray, whites: np.ndarray) -> list[Place]:
    points = np.empty_like(whites)
    log_proposals = np.empty(len(whites))
    for k in set(charts.tolist()):
        points[charts == k], log_proposals[charts == k] = propose(atlas, k, whites[charts == k], np)
    log_weights = surface.values(points) - log_proposals
    log_weights[~np.isfinite(log_weights)] = -np.inf
    return list(map(Place, charts.tolist(), whites, points, log_weights.tolist()))


def proposals(
    atlas: Atlas, surface: Surface, rng: np.random.Generator, batch: int = BATCH
) -> Iterator[Place]:
    """Endless jumps to choose from, weighed in batches."""
    while True:
        noise = rng.standard_normal((batch, surface.coordinates.size))
        yield from _host_weigh(atlas, surface, *_draw(atlas, rng.random((batch, 2)), noise, np))


def host_chain(
    plan: Plan, surface: Surface, rng: np.random.Generator, here: Place, batch: int = BATCH
) -> Iterator[Place]:
    """The states after ``here``, as ``move`` would give them. Jumps are weighed ``batch`` at a time."""
    offered = proposals(plan.atlas, surface, rng, batch)

    def gradient(white: np.ndarray) -> np.ndarray:
        return white_gradient(plan.atlas[here.chart], lambda point: surface.gradient(point)[1], white, np)

    def weigh(white: np.ndarray) -> Place:
        return _host_weigh(plan.atlas, surface, np.array([here.chart]), white[None])[0]

    while True:
        for _ in range(plan.jumps):
            there = next(offered)
            if -rng.standard_exponential() < there.log_weight - here.log_weight:
                here = there
        if plan.steps is not None:
            with np.errstate(all="ignore"):
                momentum = rng.standard_normal(len(here.white))
                there, log_ratio = _glide(here, weigh, gradient, plan.steps, rng.random(2), momentum, np)
            if -rng.standard_exponential() < log_ratio:
                here = there
        yield here
