"""The kernel for any model function: Metropolis moves on a map from a standard normal to about the posterior."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from threadpoolctl import threadpool_limits

from heckzoo.models.coefficients import SITE
from heckzoo.models.separation import find_limit
from heckzoo.samplers.general import fallback, moves, pilot
from heckzoo.samplers.general.coordinates import Coordinates, Correlations
from heckzoo.samplers.general.engine import Engine, suits_engine, surface_of
from heckzoo.samplers.general.fallback import Metric, Walker
from heckzoo.samplers.general.map_fitting import fit_maps
from heckzoo.samplers.general.maps import MapMixture, place
from heckzoo.samplers.general.modes import feasible_starts, find_modes
from heckzoo.samplers.general.moves import Place, Plan
from heckzoo.samplers.general.one_sided import one_sided
from heckzoo.samplers.general.surface import BATCH, Surface, Tilt, Tilted
from heckzoo.samplers.kernel import STARTS, Arguments, Draws, Kernel, Sites, Tuning, is_traced

_MOST_PARAMETERS = 500  # above this, dense matrices cost more than they save


def _plan_blocks(
    plan: Plan, surface: Surface, starts: list[Place], rng: np.random.Generator
) -> Iterator[Draws]:
    here = starts[rng.integers(len(starts))]
    chain = moves.host_chain(plan, surface, rng, here)
    while True:
        places = list(islice(chain, BATCH))
        accepted = np.array([new is not old for old, new in zip([here, *places], places, strict=False)])
        here = places[-1]
        yield Draws(surface.sites(np.array([each.point for each in places])), {"accepted": accepted})


def _fallback_blocks(
    metric: Metric, surface: Surface, starts: np.ndarray, rng: np.random.Generator
) -> Iterator[Draws]:
    chain = fallback.host_walk(surface, rng, Walker(rng.choice(starts), np.array(False), metric))
    while True:
        walkers = list(islice(chain, BATCH // 4))
        diverging = np.array([walker.diverging for walker in walkers])
        yield Draws(surface.sites(np.array([walker.point for walker in walkers])), {"diverging": diverging})


def _spread(points: np.ndarray) -> np.ndarray:
    return points[np.linspace(0, len(points) - 1, STARTS).astype(int)]


def _fitted(surface: Surface) -> MapMixture:
    """Where some rows are predicted perfectly, the maps are fitted at the likelihood's limit and then made one-sided."""
    if not isinstance(surface, Engine) or "points" in surface.kwargs:  # renewed points would move the edges
        return fit_maps(surface, find_modes(surface))
    at = surface.coordinates.positions(SITE)
    if (limit := find_limit(surface.blocks.predictors, len(at))) is None:
        return fit_maps(surface, find_modes(surface))
    embed = np.eye(surface.coordinates.size)[:, at]
    shift = embed @ limit.shift
    unshifted_prior = Tilt(shift, surface.precision @ shift, 0 * surface.precision)
    at_limit = Tilted(surface, unshifted_prior, embed @ limit.flat)
    modes = find_modes(at_limit)
    last = one_sided(limit, embed, modes[0].point[at], surface.precision[np.ix_(at, at)], surface.linear[at])
    return tuple(transport._replace(one_sided=last) for transport in fit_maps(at_limit, modes))


def _fall_back(surface: Surface, maps: MapMixture, rng: np.random.Generator) -> Tuning:
    """NUTS seldom crosses between peaks, so chains start at each, and R-hat shows it if they stay apart."""
    metric, points = fallback.adapt(surface, feasible_starts(surface)[0], rng)
    points = _spread(points)
    if len(maps) > 1:
        points[::2] = np.resize(
            [place(transport, 0 * transport.mean, np)[0] for transport in maps], points[::2].shape
        )
    return Tuning(surface.sites(points), metric, partial(_fallback_blocks, metric, surface, points))


class TransportMetropolis(Kernel):
    """An exact kernel for any model function with continuous latent sites and the observed site ``y``.

    1. It climbs to a peak. To find any others, it steps each dependence parameter, such as rho, out towards both
       of its limits, maximising over the rest. For ``Custom`` those are the parameters bounded on both sides.
    2. Along each parameter in which the posterior is far from normal, up to six, it fits a normal to the rest at
       about ten points. Splines through those map a standard normal to nearly the posterior. Peaks that no such
       ridge joins get a map each.
    3. A short trial run picks the first of these steps that mixes well: one to three independent proposals from
       the maps; one of those and split Hamiltonian Monte Carlo (Shahbaba et al. 2014) in the map's coordinates;
       or NUTS.

    Every step is a Metropolis step on the exact posterior, so a poor map costs time and not accuracy.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    dependence : sequence of str
        The latent sites along which to look for further peaks. Each is bounded on both sides, like a
        correlation, or is on the scale of a correlation's atanh.
    starts : callable, optional
        From the model's keyword arguments, as a dictionary, to a list of values of some of its latent sites.
    """

    needs_gaussian_prior = False
    usual_warmup = 100
    usual_draws = 1000

    def __init__(
        self,
        model: Callable[..., None],
        dependence: Sequence[str | Correlations] = (),
        starts: Callable[[Arguments], Sequence[Sites]] | None = None,
    ) -> None:
        self.model = model
        self.dependence = (dependence,) if isinstance(dependence, str) else tuple(dependence)
        self.candidates = starts

    def _coordinates(self, kwargs: Arguments) -> Coordinates:
        return Coordinates.of(self.model, kwargs, self.dependence)

    def check(self, kwargs: Arguments) -> None:
        """Any prior will do. Tuning refuses a discrete site, or a name in ``dependence`` that is no site."""

    def is_fast(self, kwargs: Arguments) -> bool:
        """Gibbs steps do better on the hyperparameters of a prior that is normal given them."""
        coefficients = kwargs["prior"].coefficients
        with jax.enable_x64(True):
            if coefficients.is_gaussian and not coefficients.is_fixed:
                return False
            size = coefficients.size if suits_engine(self.model, kwargs) else self._coordinates(kwargs).size
        return size <= _MOST_PARAMETERS

    def tune(self, kwargs: Arguments) -> Tuning:
        if is_traced(kwargs):
            raise ValueError("this kernel builds its proposal from the data, so it cannot run inside jax.jit")
        rng = np.random.default_rng(0)
        with threadpool_limits(1), np.errstate(all="ignore"):
            starts = () if self.candidates is None else self.candidates(kwargs)
            surface = surface_of(self.model, kwargs, self.dependence, starts, for_sampling=True)
            maps = _fitted(surface)
            chosen = pilot.choose_plan(maps, surface, rng)
            if chosen is None:
                return _fall_back(surface, maps, rng)
        plan, places = chosen
        points = _spread(np.array([each.point for each in places]))
        return Tuning(surface.sites(points), plan, partial(_plan_blocks, plan, surface, places))

    def begin(self, key: Array, z: Sites, data: Arguments, settings: Plan | Metric) -> Any:
        coordinates = self._coordinates(data)
        point = coordinates.vector(z, data)
        if isinstance(settings, Metric):
            return Walker(point, jnp.array(False), settings)
        maps = jax.tree.map(jnp.asarray, settings.maps)
        return moves.locate(key, maps, partial(coordinates.log_posterior, kwargs=data), point)

    def step(self, key: Array, carry: Any, data: Arguments, settings: Plan | Metric, adapting: Array) -> Any:
        coordinates = self._coordinates(data)
        if isinstance(settings, Metric):
            return fallback.walk(coordinates, jax.random.key_data(key), carry, data, False)
        return moves.move(key, settings, partial(coordinates.log_posterior, kwargs=data), carry)

    def sites(self, carry: Any, data: Arguments) -> Sites:
        return self._coordinates(data)(carry.point, data)
