"""How far a likelihood that is simulated on fixed points may be from the exact one."""

import numpy as np

from heckzoo.models.systems.functions import with_points
from heckzoo.numerics.orthant import GHK_POINTS, shifted_points
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites

_DRAWS = 4
_REPEATS = 8


def simulation_error(sites: Sites, kwargs: Arguments, seed: int) -> float:
    """The SD of the whole log-likelihood over the rows' shifts, at some of the (chains, draws) ``sites``."""
    rng = np.random.default_rng(seed)
    chain, draw = rng.integers(next(iter(sites.values())).shape[:2], size=(_DRAWS, 2)).T
    chosen = {name: values[chain, draw] for name, values in sites.items()}
    shape = len(kwargs["y"]), len(kwargs["prior"].structure.latent) - 1
    repeats = []
    for _ in range(_REPEATS):
        points = shifted_points(rng.random(shape), GHK_POINTS)
        repeats.append(map_draws(Pointwise(with_points), chosen, kwargs | {"points": points}, size=1))
    return float(np.sqrt(np.var(repeats, axis=0, ddof=1).sum(1).mean()))
