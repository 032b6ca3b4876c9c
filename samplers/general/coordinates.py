"""A model function's latent sites as one unconstrained vector, in which dependence is like atanh(rho)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.distributions.transforms import AffineTransform, ComposeTransform, Transform
from numpyro.infer.util import compute_log_probs

from heckzoo.numerics.compiled import kept
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites, is_latent, trace_sites


@dataclass(frozen=True)
class Correlations:
    """A site that holds correlations among other things.

    ``transform`` maps real numbers to the site's value, and ``entries`` marks those of them that are the
    atanh of a correlation. Both are functions of the model's arguments. A site whose prior restricts it keeps
    the transform of that restriction.
    """

    site: str
    transform: Callable[[Arguments], Transform]
    entries: Callable[[Arguments], np.ndarray]


#: The latent sites that measure dependence. One given by name is bounded on both sides, or is like atanh(rho).
Dependence = tuple[str | Correlations, ...]


def _base(support: Any) -> Any:
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support


def _transform(dependence: Dependence, site: dict[str, Any], kwargs: Arguments) -> Transform:
    support = site["fn"].support
    for given in dependence:
        if (
            isinstance(given, Correlations)
            and given.site == site["name"]
            and _base(support) == constraints.real
        ):
            return given.transform(kwargs)
    if site["name"] in dependence and isinstance(_base(support), constraints.interval):
        return ComposeTransform([AffineTransform(0.0, 2.0), biject_to(support)])  # a logit is twice an atanh
    return biject_to(support)


@kept(static=2)
def _parts(model: Callable[..., None], dependence: Dependence, sites: Sites, kwargs: Arguments) -> Sites:
    trace = trace_sites(model, kwargs, sites)
    latent = {name: site for name, site in trace.items() if is_latent(site)}
    return {name: _transform(dependence, site, kwargs).inv(site["value"]) for name, site in latent.items()}


@dataclass(frozen=True)
class Coordinates:
    """Instances are equal for one model and one shape of its parameters, so their users compile once."""

    model: Callable[..., None]
    dependence: Dependence
    shapes: tuple[tuple[str, tuple[int, ...]], ...]  # of each site's part, in the vector's order
    dependent: tuple[int, ...]  # the positions that measure dependence

    @classmethod
    def of(
        cls, model: Callable[..., None], kwargs: Arguments, dependence: Dependence, sites: Sites | None = None
    ) -> "Coordinates":
        """Giving the ``sites`` that ``parts`` will first be called with saves tracing the model twice."""
        try:
            parts = _parts.jitted.eval_shape(model, dependence, sites or {}, kwargs)
        except NotImplementedError as error:
            raise ValueError(
                "every latent site must be continuous; sum any discrete one out of the model"
            ) from error
        marks = {name: np.zeros(parts[name].size, bool) for name in sorted(parts)}
        for given in dependence:
            name = given if isinstance(given, str) else given.site
            if name not in marks:
                raise ValueError(f"dependence names {name!r}, but the latent sites are {list(marks)}")
            marks[name][:] = True if isinstance(given, str) else given.entries(kwargs)
        dependent = np.flatnonzero(np.concatenate([[], *marks.values()]))
        shapes = tuple((name, parts[name].shape) for name in marks)
        return cls(model, dependence, shapes, tuple(dependent.tolist()))

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for _, shape in self.shapes)

    @property
    def lone(self) -> tuple[int, ...]:
        """The positions of the sites that are one number each."""
        sizes = np.array([np.prod(shape, dtype=int) for _, shape in self.shapes])
        return tuple((sizes.cumsum() - 1)[sizes == 1].tolist())

    def positions(self, site: str) -> np.ndarray:
        names = np.repeat(
            [name for name, _ in self.shapes], [np.prod(shape, dtype=int) for _, shape in self.shapes]
        )
        return np.flatnonzero(names == site)

    def vector(self, sites: Sites, kwargs: Arguments, xp: Any = jnp) -> Any:
        """The vector at ``sites``. Latent sites that are not among them get feasible values."""
        parts = _parts(self.model, self.dependence, sites, kwargs)
        return xp.concatenate(
            [xp.zeros(0), *(xp.asarray(parts[name], float).ravel() for name, _ in self.shapes)]
        )

    def vectors(self, sites: Sites, kwargs: Arguments) -> np.ndarray:
        """At each of some draws."""
        count = len(next(iter(sites.values())))
        own = {name: sites[name] for name, _ in self.shapes}
        return map_draws(self.vector, own, kwargs, size=500) if own else np.empty((count, 0))

    def _placed(self, vector: Array, kwargs: Arguments, log_jacobians: list[Array]) -> Callable[..., Any]:
        """The model with its latent sites set. Running it fills ``log_jacobians``."""
        parts = {}
        first = 0
        for name, shape in self.shapes:
            last = first + int(np.prod(shape))
            parts[name] = vector[first:last].reshape(shape)
            first = last

        def place(site: dict[str, Any]) -> Array | None:
            if not is_latent(site):
                return None
            transform = _transform(self.dependence, site, kwargs)
            value = transform(parts[site["name"]])
            log_jacobians.append(jnp.sum(transform.log_abs_det_jacobian(parts[site["name"]], value)))
            return value

        return handlers.substitute(self.model, substitute_fn=place)

    def __call__(self, vector: Array, kwargs: Arguments) -> Sites:
        """The latent sites at ``vector``."""
        trace = trace_sites(self._placed(vector, kwargs, []), kwargs, {})
        return {name: trace[name]["value"] for name, _ in self.shapes}

    def returned(self, vector: Array, kwargs: Arguments) -> tuple[Any, Array]:
        """What a model without an observed site returns, and the log prior of the vector."""
        terms: list[Array] = []
        with handlers.block(), handlers.trace() as trace:
            result = self._placed(vector, kwargs, terms)(**kwargs)
        terms += [site["fn"].log_prob(site["value"]).sum() for site in trace.values() if is_latent(site)]
        return result, sum(terms, jnp.zeros(()))

    def log_densities(self, vector: Array, kwargs: Arguments) -> tuple[Array, Array]:
        """Each row's log-likelihood, and the log prior of the vector."""
        log_jacobians: list[Array] = []
        with handlers.block():
            terms, _ = compute_log_probs(
                self._placed(vector, kwargs, log_jacobians), (), kwargs, {}, sum_log_prob=False
            )
        rows = terms.pop("y")
        return rows, sum((jnp.sum(term) for term in [*terms.values(), *log_jacobians]), jnp.zeros(()))

    def log_posterior(self, vector: Array, kwargs: Arguments) -> Array:
        rows, log_prior = self.log_densities(vector, kwargs)
        return rows.sum() + log_prior
