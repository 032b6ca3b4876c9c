"""A model function's densities, at flat unconstrained coordinates or at its sites."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn, potential_energy

from heckzoo.numerics.keys import fork
from heckzoo.samplers.kernel import Arguments, Sites, is_latent, trace_sites, with_deterministic


def unconstrain(model: Callable[..., None], kwargs: Arguments, sites: Sites) -> Sites:
    """The latent sites in NumPyro's unconstrained coordinates."""
    trace = trace_sites(model, kwargs, sites)
    return {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in trace.items()
        if is_latent(site)
    }


@dataclass(frozen=True)
class Flattened:
    """Sites to one unconstrained vector. Instances are equal for one model, so they compile once."""

    model: Callable[..., None]

    def __call__(self, sites: Sites, kwargs: Arguments) -> Array:
        return ravel_pytree(unconstrain(self.model, kwargs, sites))[0]

    def unravel(self, vector: Array, kwargs: Arguments) -> Sites:
        return ravel_pytree(unconstrain(self.model, kwargs, {}))[1](vector)

    def sites(self, vector: Array, kwargs: Arguments) -> Sites:
        return constrain_fn(self.model, (), kwargs, self.unravel(vector, kwargs))


class LogJoint(Flattened):
    """The normalised density of parameters and data, at a vector from ``Flattened``."""

    def __call__(self, vector: Any, kwargs: Arguments) -> Array:
        return -potential_energy(self.model, (), kwargs, self.unravel(vector, kwargs))


class Pointwise(Flattened):
    """Each row's log-likelihood."""

    def __call__(self, sites: Sites, kwargs: Arguments) -> Array:
        site = trace_sites(self.model, kwargs, sites)["y"]
        return jnp.asarray(site["fn"].log_prob(site["value"]))


class Completed(Flattened):
    """The sites, with the deterministic ones added."""

    def __call__(self, sites: Sites, kwargs: Arguments) -> Any:
        return with_deterministic(self.model, kwargs, sites)


class Simulated(Flattened):
    """The responses, given a key and some of the sites; the other sites come from the prior."""

    def __call__(self, draw: Any, kwargs: Arguments) -> Any:
        seeded = handlers.seed(handlers.substitute(self.model, draw[1]), fork(draw[0])[1])
        return handlers.trace(seeded).get_trace(**kwargs)["y"]["value"]


class GivenChoice(Flattened):
    """Each row's outcome given its observed response to the rule, from a key and the sites."""

    def __call__(self, draw: Any, kwargs: Arguments) -> Any:
        return trace_sites(self.model, kwargs, draw[1])["y"]["fn"].outcome_given(
            fork(draw[0])[0], kwargs["y"]
        )


class GivenGroup(Flattened):
    """A draw of each row's two intercepts given all that its group shows, from a key and the sites."""

    def __call__(self, draw: Any, kwargs: Arguments) -> Any:
        return trace_sites(self.model, kwargs, draw[1])["y"]["fn"].intercepts_given(
            fork(draw[0])[0], kwargs["y"]
        )


class GroupMoments(Flattened):
    """The means and the variances of those, from the sites."""

    def __call__(self, sites: Sites, kwargs: Arguments) -> Any:
        return trace_sites(self.model, kwargs, sites)["y"]["fn"].intercept_moments(kwargs["y"])


class FromPrior(Flattened):
    """The latent and deterministic sites, given a key."""

    def __call__(self, key: Any, kwargs: Arguments) -> Any:
        trace = handlers.trace(handlers.seed(self.model, fork(key)[1])).get_trace(**kwargs)
        return {
            name: site["value"]
            for name, site in trace.items()
            if is_latent(site) or site["type"] == "deterministic"
        }


class LogPrior(Flattened):
    """Each latent site's log density."""

    def __call__(self, sites: Sites, kwargs: Arguments) -> Any:
        trace = trace_sites(self.model, kwargs, sites)
        return {
            name: site["fn"].log_prob(site["value"]).sum() for name, site in trace.items() if is_latent(site)
        }
