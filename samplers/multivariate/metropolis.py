"""The fast kernel for three or more selection rules or discrete responses."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from heckzoo.models.systems.functions import with_points
from heckzoo.samplers.general import fallback, moves
from heckzoo.samplers.general.engine import Engine, surface_of
from heckzoo.samplers.general.fallback import Metric, Walker
from heckzoo.samplers.general.moves import Plan
from heckzoo.samplers.general.traced import Traced
from heckzoo.samplers.general.transport import TransportMetropolis
from heckzoo.samplers.kernel import Arguments, Draws, Tuning
from heckzoo.samplers.multivariate.pseudo_marginal import POINTS, PseudoMarginal, renew
from heckzoo.samplers.systems.partial_correlations import PARTIAL_CORRELATIONS
from heckzoo.samplers.systems.starts import candidate_starts

Surface = Engine | Traced
_BETWEEN = 4  # steps between renewals of the points, each of which costs two gradients
_BLOCK = 20
_FEWEST_STEPS = 2  # of an HMC step


def _renewed(surface: Surface, point: np.ndarray, rng: np.random.Generator) -> tuple[Surface, float]:
    """The surface on the next points, and how much higher it is at ``point``."""
    points = np.asarray(surface.kwargs["points"])
    shifts = rng.random(points[:, 0].shape)

    def log_likelihoods(own: np.ndarray) -> np.ndarray:
        return (surface if own is points else surface.given(points=own)).rows(point)

    renewed, gain = renew(points, shifts, rng.random(len(points)), log_likelihoods, np)
    return surface.given(points=renewed), gain


def _on_maps(plan: Plan, surface: Surface, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, Any]]:
    """Each step's point, and whether it moved."""
    offered = moves.proposals(plan.maps, surface, rng, _BLOCK)
    here = next(place for place in offered if np.isfinite(place.log_weight))
    while True:
        surface, gain = _renewed(surface, here.point, rng)
        here = here._replace(log_weight=here.log_weight + gain)
        for place in islice(moves.host_chain(plan, surface, rng, here, _BETWEEN), _BETWEEN):
            yield place.point, place is not here
            here = place


def _by_nuts(
    metric: Metric, surface: Surface, starts: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, Any]]:
    """Each step's point, and whether it diverged."""
    here = Walker(rng.choice(starts), np.array(False), metric)
    while True:
        surface = _renewed(surface, here.point, rng)[0]
        here = next(fallback.host_walk(surface, rng, here))
        yield here.point, here.diverging


def _blocks(
    chain: Callable[[np.random.Generator], Iterator[tuple[np.ndarray, Any]]],
    statistic: str,
    surface: Surface,
    rng: np.random.Generator,
) -> Iterator[Draws]:
    steps = chain(rng)
    while True:
        points, flags = map(np.array, zip(*islice(steps, _BLOCK), strict=True))
        yield Draws(surface.sites(points), {statistic: flags})


class PseudoMarginalMetropolis(PseudoMarginal):
    """``TransportMetropolis`` for a system with three or more equations that are not continuous, and no smooths.

    Each row's likelihood is simulated on ``points`` points, a power of 2, which are part of the chain's state. So it
    is exact for any number of them: fewer make a step cheaper, and the chain slower to mix.

    Each row is offered a new shift of its points, and accepts it by the ratio of its two simulated likelihoods. The
    parameters then take an independent proposal and a split Hamiltonian move, with the shifts fixed.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    points : int
        For each row, a power of 2.
    """

    usual_warmup = 50
    usual_draws = 500

    def __init__(self, model: Callable[..., None], points: int = POINTS) -> None:
        super().__init__(
            model, TransportMetropolis(with_points, PARTIAL_CORRELATIONS, candidate_starts), points
        )

    def check(self, kwargs: Arguments) -> None:
        super().check(kwargs)
        if kwargs["prior"].smooths:
            raise ValueError("PseudoMarginalMetropolis takes no smooths")

    def is_fast(self, kwargs: Arguments) -> bool:
        return self.inner.is_fast(kwargs | {"points": None})

    def tune(self, kwargs: Arguments) -> Tuning:
        """The map is fitted on fixed points. Others tilt the posterior, which only HMC steps follow."""
        starts, settings, _ = super().tune(kwargs)
        each = [dict(zip(starts, values, strict=True)) for values in zip(*starts.values(), strict=True)]
        surface = surface_of(
            with_points, self.with_fixed_points(kwargs, np), PARTIAL_CORRELATIONS, each, for_sampling=True
        )
        if isinstance(settings, Metric):
            chain = partial(_by_nuts, settings, surface, surface.starts)
            return Tuning(starts, settings, partial(_blocks, chain, "diverging", surface))
        plan = settings._replace(independent=1, steps=settings.steps or _FEWEST_STEPS)
        return Tuning(starts, plan, partial(_blocks, partial(_on_maps, plan, surface), "accepted", surface))
