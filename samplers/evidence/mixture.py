"""The log marginal likelihood of a finite mixture, by bridge sampling (Fruehwirth-Schnatter 2004).

The posterior has k! equal copies, one for each order of the labels, and the bridge's other side must cover
them all alike. Here every draw is carried to the copy that lies nearest a pivot. The bridge then runs within
that one region, whose mass is exactly 1 / k! of the whole, whether or not the chains ever swapped labels.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.util import potential_energy
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln

from heckzoo.models.coefficients import SITE
from heckzoo.models.selection.components import Components
from heckzoo.models.selection.mixture import heckman_mixture
from heckzoo.numerics.special import normal_logpdf
from heckzoo.samplers.density import Flattened, unconstrain
from heckzoo.samplers.driver import map_draws, pool_chains
from heckzoo.samplers.evidence import bridge
from heckzoo.samplers.evidence.normals import fit_normals
from heckzoo.samplers.kernel import Arguments, Sites
from heckzoo.samplers.mixtures import coordinates

_PROPOSED = 20_000
_MOST_FITTED = 10_000
_MOST_NORMALS = 8


class _Chart(Flattened):
    """Sites to a vector that ends in the components' own coordinates, one component after another.

    The likelihood cannot see the selection's scale, nor the intercepts against the components' means. In
    these coordinates it is level along straight lines, which normals can follow.
    """

    @property
    def free(self) -> np.ndarray:
        """The places, among a log weight and a component's ``position``, that the model leaves free."""
        return np.arange(6) if self.model is heckman_mixture else np.array([0, 3, 4])

    def shared(self, sites: Sites, kwargs: Arguments) -> Sites:
        every = unconstrain(self.model, kwargs, sites)
        return {
            name: value for name, value in every.items() if not name.startswith(("component_", "weights"))
        }

    def __call__(self, draw: Any, kwargs: Arguments) -> Array:
        """The log weights are free of their constraint, with a standard normal ``level`` as their mean."""
        sites, level = draw
        shared = self.shared(sites, kwargs)
        b = shared[SITE]
        first, second = b[jnp.array(kwargs["prior"].intercepts)]
        logs = jnp.log(sites["weights"])
        x = coordinates.position(Components.of(sites), first).at[2].add(second)
        shared[SITE] = b.at[: kwargs["w"].shape[1]].divide(jnp.exp(x[1].mean() / 2))
        own = jnp.vstack([logs - logs.mean() + level, x])[self.free]
        return jnp.append(ravel_pytree(shared)[0], own.T)


class _LogJoint(_Chart):
    """The normalised density of a vector of ``_Chart`` and the data."""

    def __call__(self, vector: Any, kwargs: Arguments) -> Array:
        correlated = self.model is heckman_mixture
        count = kwargs["prior"].errors.components
        q = kwargs["w"].shape[1]
        blank, unravel = ravel_pytree(self.shared({}, kwargs))
        shared = unravel(vector[: len(blank)])
        own = jnp.zeros((6, count)).at[self.free].set(vector[len(blank) :].reshape(count, -1).T)
        log_scale = own[2].mean() / 2
        shared[SITE] = shared[SITE].at[:q].multiply(jnp.exp(log_scale))
        first, second = shared[SITE][jnp.array(kwargs["prior"].intercepts)]
        c, log_jacobian = coordinates.components(own[1:].at[2].add(-second), first * correlated, correlated)
        logs = jax.nn.log_softmax(own[0])
        given = handlers.condition(self.model, c.sites() | {"weights": jnp.exp(logs)})
        joint = -potential_energy(given, (), kwargs, shared)
        return joint + log_jacobian + q * log_scale + logs.sum() + normal_logpdf(own[0].mean())


class _Pivot(NamedTuple):
    """The mean and SD of each coordinate, by (component, coordinate)."""

    mean: np.ndarray
    sd: np.ndarray

    def orders(self, own: np.ndarray) -> np.ndarray:
        """For each of (draws, components, coordinates), the order of its components that is nearest."""
        costs = (((own[:, None] - self.mean[:, None]) / self.sd[:, None]) ** 2).sum(-1)
        return np.array([linear_sum_assignment(cost)[1] for cost in costs])

    def aligned(self, own: np.ndarray) -> np.ndarray:
        return np.take_along_axis(own, self.orders(own)[..., None], axis=1)


def _pivot(own: np.ndarray) -> _Pivot:
    """By relabelling the draws and taking their moments, in turn."""
    pivot = _Pivot(own[-1], np.broadcast_to(own.std((0, 1)), own.shape[1:]))
    for _ in range(8):
        aligned = pivot.aligned(own)
        pivot = _Pivot(aligned.mean(0), aligned.std(0))
    return pivot


def mixture_bridge(
    model: Callable[..., None], kwargs: Arguments, sites: Sites, seed: int
) -> bridge.MarginalLikelihood:
    """A mixture of normals is fitted to the first half of each chain, and bridged to the second half."""
    bridge.refuse_improper_priors(model, kwargs)
    rng = np.random.default_rng(seed)
    chains, length, count = sites["weights"].shape
    chart = _Chart(model)
    points = map_draws(chart, (pool_chains(sites), rng.standard_normal(chains * length)), kwargs)
    fitting, held = bridge.halves(points.reshape(chains, length, -1))
    fitting = fitting[:: -(-len(fitting) // _MOST_FITTED)]
    first_own = points.shape[1] - count * len(chart.free)

    def own(vectors: np.ndarray) -> np.ndarray:
        return vectors[:, first_own:].reshape(len(vectors), count, -1)

    def relabelled(vectors: np.ndarray) -> np.ndarray:
        return np.hstack([vectors[:, :first_own], pivot.aligned(own(vectors)).reshape(len(vectors), -1)])

    def log_ratio(vectors: np.ndarray) -> np.ndarray:
        return bridge.log_joint(_LogJoint(model), vectors, kwargs) - normals.log_density(vectors)

    pivot = _pivot(own(fitting))
    normals = fit_normals(relabelled(fitting), _MOST_NORMALS, rng)
    fresh = normals.draw(rng, _PROPOSED)
    inside = (pivot.orders(own(fresh)) == np.arange(count)).all(1)
    posterior = log_ratio(relabelled(held.reshape(-1, points.shape[1]))).reshape(chains, -1)
    one_copy = bridge.solve(posterior, np.where(inside, log_ratio(fresh), -np.inf))
    return one_copy._replace(value=one_copy.value + float(gammaln(count + 1)))
