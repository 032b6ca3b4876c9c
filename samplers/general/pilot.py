"""Short trial runs, which choose the cheapest plan that mixes on a mixture of maps."""

from itertools import islice

import numpy as np

from heckzoo.samplers.general.maps import MapMixture, whiten
from heckzoo.samplers.general.moves import Place, Plan, host_chain, proposals
from heckzoo.samplers.general.surface import Surface

_PROPOSALS = 400
# The highest inefficiency of one independence proposal at which a step takes that many.
_PROPOSALS_IN_A_STEP = {1: 1.8, 2: 3.0, 3: 4.5}
_STEPS = (2, 3, 5, 8, 13)  # the gradients in an HMC step, to try in turn
_HMC_STEPS = 50, 150  # to find the share accepted, and then to find how the chain mixes
_ACCEPTED = 0.7
_AUTOCORRELATION = 0.7


def independence_inefficiency(log_weights: np.ndarray) -> float:
    """Steps for each effective draw. A state that is left with probability a adds 2 / a - 1 (Pitt et al. 2012)."""
    weights = np.exp(log_weights - log_weights.max())
    leaving = np.minimum(weights, weights[:, None]).mean(1) / np.maximum(weights, 1e-300)
    return float(weights @ (2 / np.maximum(leaving, 1e-300) - 1) / weights.sum())


def _mixes(maps: MapMixture, places: list[Place]) -> bool:
    """Whether no white coordinate of the first map moves slowly, nor the distance from its center."""
    white = whiten(maps[0], np.array([place.point for place in places]), np)[0]
    white = np.column_stack([white, np.linalg.norm(white, axis=1)])
    return bool(((np.diff(white, axis=0) ** 2).mean(0) > 2 * (1 - _AUTOCORRELATION) * white.var(0)).all())


def choose_plan(
    maps: MapMixture, surface: Surface, rng: np.random.Generator
) -> tuple[Plan, list[Place]] | None:
    """Independence proposals, with HMC steps if few are accepted; and states to start from. None if both fail."""
    if not maps:
        return None
    offered = list(islice(proposals(maps, surface, rng), _PROPOSALS))
    log_weights = np.array([place.log_weight for place in offered])
    if np.isfinite(log_weights).mean() < 0.1:
        return None
    inefficiency = independence_inefficiency(log_weights)
    for independent, highest in _PROPOSALS_IN_A_STEP.items():
        if inefficiency < highest:
            return Plan(maps, independent), [place for place in offered if np.isfinite(place.log_weight)]

    here = offered[log_weights.argmax()]
    for steps in _STEPS:
        places = list(islice(host_chain(Plan(maps, 0, steps), surface, rng, here), _HMC_STEPS[0]))
        here = places[-1]
        if len({place.log_weight for place in places}) > _ACCEPTED * len(places):
            plan = Plan(maps, 1, steps)
            places = list(islice(host_chain(plan, surface, rng, here), _HMC_STEPS[1]))
            return (plan, places) if _mixes(maps, places) else None
    return None
