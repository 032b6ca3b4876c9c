"""Posteriors under weights and survey designs.

Each row's likelihood is raised to its weight, which fixes the posterior's centre. Unless the weights are frequencies,
the draws are then rescaled about their mean to the design's variance (Williams and Savitsky 2021).
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from heckzoo._errors import DataError, NotOffered
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.parts.sources import OurKernel, Source
from heckzoo.models.weighted import Weighted
from heckzoo.numerics.newton import is_concave
from heckzoo.samplers.driver import completed, pool_chains
from heckzoo.samplers.general.coordinates import Dependence
from heckzoo.samplers.general.near_mode import NearMode
from heckzoo.samplers.general.nuts import Nuts
from heckzoo.samplers.general.transport import TransportMetropolis
from heckzoo.samplers.heckman.grid import GridMetropolis
from heckzoo.samplers.kernel import Arguments, Draws, Sites, Tuning

# The ratio of a posterior SD to the likelihood's standard error, beyond which rescaling is in doubt.
_UNLIKE = 1.3


class WeightedMetropolis(TransportMetropolis):
    """The NumPy chain of ``GridMetropolis`` where that serves the model, and else the general kernel."""

    def __init__(
        self, model: Weighted, dependence: Dependence, starts: Callable[[Arguments], Sequence[Sites]]
    ) -> None:
        super().__init__(model, dependence, starts)
        self.function = model.function

    def tune(self, kwargs: Arguments) -> Tuning:
        try:
            grid = GridMetropolis(self.function)
            grid.check(kwargs)
        except ValueError:
            return super().tune(kwargs)
        tuning = grid.tune(kwargs)
        return super().tune(kwargs) if tuning.host is None else tuning


def weighted_arguments(entry: Any, inference: Inference) -> tuple[Weighted, Arguments]:
    weights = inference.weights if inference.cov == "hessian" else inference.relative_weights
    return Weighted(entry.function), entry.kwargs | {"weights": weights}


def check(entry: Any, inference: Inference) -> None:
    """Refuse a posterior that cannot be weighted, or for which rescaling would be unsound."""
    if inference.cov == "bootstrap":
        raise ValueError(
            "cov='bootstrap' is for estimate(); sample() takes cov='robust', or a survey's design"
        )
    if not entry.takes_weights:
        raise NotOffered(
            "a mixture's samplers take no weights or design, since its posterior has several modes; StudentT() does, "
            "and for frequencies the rows can be written out"
        )
    if inference.cov == "hessian":
        return
    prior = entry.kwargs["prior"]
    with jax.enable_x64(True):
        has_hyperparameters = jax.eval_shape(lambda own: own.hyper({}), prior.coefficients)
    if (
        entry.smooths
        or entry.selects_variables
        or has_hyperparameters
        or not getattr(prior, "is_identified", True)
    ):
        raise NotOffered(
            "draws are rescaled to a design's variance as if the posterior were normal, which it is not under "
            "variable selection, shrinkage, s(x) terms or a free selection variance; use a plain prior, and a "
            "spline such as cr(x, df=4, constraints='center')"
        )


def source(entry: Any, inference: Inference, name: str, warmup: int | None) -> Source:
    if inference.weights is None:
        return entry.source(name, warmup)
    if name not in ("auto", "nuts"):
        raise NotOffered(f"the sampler {name!r} cannot take weights; use 'auto' or 'nuts'")
    function, kwargs = weighted_arguments(entry, inference)
    general = WeightedMetropolis(function, entry.dependence, entry.candidates)
    if name == "auto" and general.is_fast(kwargs):
        return OurKernel(name, general, kwargs)
    starter = NearMode(function, entry.dependence, entry.candidates)
    return OurKernel(name, Nuts(function, Nuts.usual_warmup if warmup is None else warmup, starter), kwargs)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(0) ** exponent) @ vectors.T


@threadpool_limits.wrap(limits=1)
def rescaled(entry: Any, inference: Inference, draws: Draws) -> tuple[Draws, list[str]]:
    """With the reasons to doubt them. Directions in which rows are predicted perfectly keep their spread."""
    shape = next(iter(draws.sites.values())).shape[:2]
    with jax.enable_x64(True):
        likelihood = entry.likelihood(inference, entry.separation(inference))
        points = likelihood.points(pool_chains(draws.sites))
        center = points.mean(0)
        hessian = likelihood.objective(center).hessian
        if not is_concave(hessian):
            raise DataError(
                "the likelihood does not bend down all round the posterior mean, as between two modes or at an edge, "
                "so its draws cannot be rescaled to the design; see estimate() with the same options"
            )
        bread = np.linalg.inv(-hessian)
        variance = bread @ (inference.variance(likelihood.scores(center)) + likelihood.pinned) @ bread
        moved = center + (points - center) @ (_power(variance, 0.5) @ _power(-hessian, 0.5)).T
        sites = {name: own.reshape(*shape, *own.shape[1:]) for name, own in likelihood.sites(moved).items()}
        draws = draws._replace(sites=completed(entry.function, sites, entry.kwargs))
    notes = inference.notes()
    ratios = (points.std(0) / np.sqrt(np.diag(bread)))[np.diag(likelihood.pinned) < 1e-6]
    if (worst := np.exp(np.abs(np.log(ratios)).max())) > _UNLIKE:
        notes.append(
            f"a posterior SD differs {worst:.1f}-fold from what the likelihood's curvature gives, as with a strong prior, "
            "several modes or a weak instrument; intervals are then the posterior's own, widened by the design's "
            "effect, and need not cover 95%"
        )
    units = len(inference.units.strata) - 1 if inference.units else np.inf
    if (df := inference.df or units) < len(center):
        notes.append(
            f"the design has {df} degrees of freedom for {len(center)} parameters, so the draws vary in only {df} "
            "directions; each interval holds alone, but joint tests do not"
        )
    return draws, notes
