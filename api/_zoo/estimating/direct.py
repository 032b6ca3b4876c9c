"""The search for the maxima of any model function's likelihood."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from heckzoo._results.entry import Entry
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.replication import AT_EDGE, FAILED
from heckzoo._zoo.estimating.report import Likelihood, Maxima
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo.estimators import maximum
from heckzoo.models.coefficients import SITE
from heckzoo.numerics.quasi_newton import Mode, climb
from heckzoo.samplers.driver import with_reported
from heckzoo.samplers.general.coordinates import Dependence
from heckzoo.samplers.general.engine import surface_of
from heckzoo.samplers.general.modes import feasible_starts, is_at_edge
from heckzoo.samplers.general.surface import Surface, Tilt, Tilted
from heckzoo.samplers.kernel import Arguments, Sites

_REPLICATE_GAIN = 1e-5  # that is left to a replicate's climb, which is then within 0.005 standard errors
_STIFFNESS = 1e3


class Climbed(Entry):
    """What the search for a maximum asks of an entry."""

    dependence: Dependence = ()  # the latent sites along which to search out to the edge

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        """Points near each likely maximum. Sites that are left out start at their unconstrained origin."""
        return [{}]

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        """Raise if the data show that the likelihood has no maximum, not even at infinite coefficients."""

    def edge(self, sites: Sites) -> str | None:
        """Why a point that the search climbed to is no interior maximum, if it is none."""
        return None

    def bounds(self, sites: Sites) -> dict[str, float]:
        """The sites, with their coordinates, that are at an edge at which the others can still be estimated."""
        return {}

    def maximize(self, inference: Inference, separation: Separation) -> Maxima:
        return maximize(self, inference, separation)

    def likelihood(self, inference: Inference, separation: Separation) -> Likelihood:
        surface, report = _at_limit(self, inference, separation)
        basis = np.eye(surface.coordinates.size) / np.sqrt(self.n_obs)
        return Likelihood(
            partial(surface.expand, basis=basis),
            feasible_starts(surface)[-1],
            surface.coordinates.dependent,
            report,
            partial(surface.scores, basis=basis),
            surface.vectors,
            surface.sites,
            surface.tilt.precision if isinstance(surface, Tilted) else 0 * basis,
        )

    def separation(self, inference: Inference) -> Separation:
        """Only rows without weight can change it."""
        if inference.weights is None or inference.weights.all():
            return self._separation
        return Separation(self, inference.relative_weights)

    @cached_property
    def _separation(self) -> Separation:
        return Separation(self, None)


def without_priors(entry: Entry, kwargs: Arguments) -> Arguments:
    """The likelihood ignores priors, but a user's would confine the search, or add hyperparameters to it."""
    return kwargs | {"prior": kwargs["prior"].for_likelihood(entry.terms)}


def _likelihood(entry: Climbed, kwargs: Arguments, weights: np.ndarray | None) -> Surface:
    row_weights = np.ones(entry.n_obs) if weights is None else weights
    return surface_of(entry.function, kwargs, entry.dependence, entry.candidates(kwargs), row_weights)


def _sites_at(surface: Surface, point: np.ndarray) -> Sites:
    return {name: values[0] for name, values in surface.sites(point[None]).items()}


def _edge_at(entry: Climbed, surface: Surface, point: np.ndarray) -> str | None:
    own = entry.edge(_sites_at(surface, point))
    if own is None and is_at_edge(surface, point):
        return "the likelihood is highest where the errors' dependence is at its limit"
    return own


def _at_limit(
    entry: Climbed, inference: Inference, separation: Separation
) -> tuple[Surface, Callable[[np.ndarray], np.ndarray]]:
    """The log-likelihood, and a function from its points to the summary's rows at each."""
    kwargs = without_priors(entry, entry.kwargs)
    surface = _likelihood(entry, kwargs, inference.relative_weights)
    if separation.limit is not None:
        place = np.eye(surface.coordinates.size)[:, surface.coordinates.positions(SITE)]
        surface = Tilted(surface, separation.tilt(place), place @ separation.limit.flat)

    def report(vectors: np.ndarray) -> np.ndarray:
        return entry.layout.flatten(with_reported(entry.function, surface.sites(vectors), kwargs))

    return surface, report


def _on_bounds(entry: Climbed, surface: Surface, at: Mode) -> tuple[Surface, Mode, tuple[int, ...]]:
    """The surface with a stiff spring on each coordinate at a bound, its maximum, and those coordinates."""
    held: dict[int, float] = {}
    pinned, size = surface, len(at.point)
    while (bounds := entry.bounds(_sites_at(surface, at.point))) and len(bounds) > len(held):
        held = {int(surface.coordinates.positions(site)[0]): value for site, value in bounds.items()}
        start, stiffness = at.point.copy(), np.zeros(size)
        start[list(held)], stiffness[list(held)] = list(held.values()), _STIFFNESS
        spring = Tilt(np.zeros(size), stiffness * start, np.diag(stiffness), -stiffness @ start**2 / 2)
        pinned = Tilted(surface, spring, np.zeros((size, 0)))
        at = climb(pinned.gradient, start, np.diag(1 / np.maximum(stiffness, surface.n_rows)), 1e-6)
    return pinned, at, tuple(held)


def maximize(entry: Climbed, inference: Inference, separation: Separation) -> Maxima:
    surface, report = _at_limit(entry, inference, separation)

    def independent() -> float | None:
        rows = entry.layout.zero_if_independent
        if held or not 0 < rows.sum() == len(surface.coordinates.dependent):
            return None
        at = maximum.independent(surface, best)
        return at.value if np.allclose(report(at.point[None])[0, rows], 0) and at.gain < 1e-4 else None

    def refit(weights: np.ndarray) -> np.ndarray | str:
        at = climb(surface.weighted(weights).gradient, best.point, basis @ basis.T, _REPLICATE_GAIN, 200)
        if _edge_at(entry, surface, at.point) not in (None, bound):
            return AT_EDGE
        return at.point if at.gain <= 10 * _REPLICATE_GAIN and np.isfinite(at.value) else FAILED

    found = maximum.search(surface, lambda point: _edge_at(entry, surface, point) is not None)
    interior = found.maxima[:1] + [at for at in found.maxima[1:] if maximum.is_peak(surface, at)]
    held: tuple[int, ...] = ()
    bound = None
    if found.edge is not None and entry.bounds(_sites_at(surface, found.edge.point)):
        surface, mode, held = _on_bounds(entry, surface, found.edge)
        found, interior, bound = (
            maximum.Search([mode], None),
            [mode, *interior],
            _edge_at(entry, surface, mode.point),
        )
    best, basis, converged = maximum.polish(surface, found.best, steps=6 if interior else 0)
    edge = None if found.edge is None else _edge_at(entry, surface, found.edge.point)
    scores = partial(surface.scores, best.point, basis)
    return Maxima(best, interior, edge, converged, report, scores, independent, refit, (), bound, held)
