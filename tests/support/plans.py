"""Kernels held to one of their modes, whatever their pilot would choose."""

import jax
import numpy as np

from heckzoo.samplers.general import pilot
from heckzoo.samplers.general.maps import TransportMap
from heckzoo.samplers.general.moves import Plan, proposals
from heckzoo.samplers.heckman import grid, independence

MODES = ("independence", "HMC", "two maps", "NUTS")


def force(monkeypatch, mode):
    """Independence proposals alone; HMC steps alone; both, with a second map that overlaps the first; or the fallback."""

    def choose(maps, surface, rng):
        if mode == "NUTS":
            return None
        if mode == "two maps":
            first = maps[0]._replace(log_share=np.log(0.7))
            second = first._replace(layers=(), mean=first.mean + first.factor[:, 0], log_share=np.log(0.3))
            maps = (first, second)
        plan = {"independence": Plan(maps, 2), "HMC": Plan(maps, 0, 3), "two maps": Plan(maps, 1, 3)}[mode]
        return plan, [next(proposals(maps, surface, rng)) for _ in range(4)]

    monkeypatch.setattr(pilot, "choose_plan", choose)


def without_nuts(monkeypatch):
    """The Heckman kernels' proposals alone. A few rows are separated, and a proposal that heeds that fits no other data."""
    monkeypatch.setattr(independence, "_ENOUGH", 0.0)
    monkeypatch.setattr(grid, "find_limit", lambda predictors, size: None)


def like_the_prior(kernel, kwargs, independent, draws):
    """Jumps from a normal fitted to the prior's draws. Tuning would compile the model's gradient."""
    points = np.asarray(jax.jit(jax.vmap(kernel._coordinates(kwargs).vector, (0, None)))(draws, kwargs))
    factor = np.linalg.cholesky(np.cov(points.T))
    transport = TransportMap(
        (), points.mean(0), factor, np.linalg.inv(factor), np.log(np.diag(factor)).sum(), 0.0
    )
    return Plan((transport,), independent)
