"""The general kernel, held to one of its modes whatever its pilot would choose."""

import jax
import numpy as np

from heckzoo.samplers.general import pilot
from heckzoo.samplers.general.charts import Chart
from heckzoo.samplers.general.moves import Plan, proposals

MODES = ("jumps", "glides", "two charts", "NUTS")


def force(monkeypatch, mode):
    """Jumps alone; glides alone; both, with a second chart that overlaps the first; or the fallback."""

    def choose(atlas, surface, rng):
        if mode == "NUTS":
            return None
        if mode == "two charts":
            first = atlas[0]._replace(log_share=np.log(0.7))
            second = first._replace(bends=(), mean=first.mean + first.factor[:, 0], log_share=np.log(0.3))
            atlas = (first, second)
        plan = {"jumps": Plan(atlas, 2), "glides": Plan(atlas, 0, 3), "two charts": Plan(atlas, 1, 3)}[mode]
        return plan, [next(proposals(atlas, surface, rng)) for _ in range(4)]

    monkeypatch.setattr(pilot, "choose_plan", choose)


def like_the_prior(kernel, kwargs, jumps, draws):
    """Jumps from a normal fitted to the prior's draws. Tuning would compile the model's gradient."""
    points = np.asarray(jax.jit(jax.vmap(kernel._coordinates(kwargs).vector, (0, None)))(draws, kwargs))
    factor = np.linalg.cholesky(np.cov(points.T))
    chart = Chart((), points.mean(0), factor, np.linalg.inv(factor), np.log(np.diag(factor)).sum(), 0.0)
    return Plan((chart,), jumps)
