"""A mixture's components, and the base measure from which they are drawn."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.selection.distributions import SelectedNormal
from heckzoo.models.selection.normal import HeckmanPrior

_FIXED_PRECISION = 0.25


class Components(NamedTuple):
    """In each, the selection error u is N(mean, variance) and the outcome's is N(offset + slope u, residual).

    In the two-part model u is standard normal and the slope is 0.
    """

    mean: Any
    variance: Any
    offset: Any
    slope: Any
    residual: Any

    @property
    def outcome_mean(self) -> Any:
        return self.offset + self.slope * self.mean

    @property
    def outcome_variance(self) -> Any:
        return self.residual + self.slope**2 * self.variance

    def responses(self, index: Array, loc: Array, spread: Any = 1.0) -> SelectedNormal:
        """Broadcast against ``index`` and ``loc``, which are the equations' fits."""
        z = jnp.arcsinh(self.slope * jnp.sqrt(self.variance / self.residual))
        return SelectedNormal(
            (index + self.mean) / jnp.sqrt(self.variance),
            loc + spread * self.outcome_mean,
            spread * jnp.sqrt(self.outcome_variance),
            z,
        )

    def take(self, index: Any) -> "Components":
        return Components(*(part[index] for part in self))

    def sites(self) -> dict[str, Any]:
        return {f"component_{name}": part for name, part in self._asdict().items()}

    @classmethod
    def of(cls, sites: dict[str, Any], xp: Any = jnp) -> "Components":
        zeros = xp.zeros_like(sites["component_offset"])
        return cls(*(sites.get(f"component_{name}", zeros + (name == "variance")) for name in cls._fields))


class Base(NamedTuple):
    """The parts of the normal-inverse-Wishart base measure that a hierarchical prior learns."""

    scale: Any  # of the residual's inverse gamma
    slope: Any  # the slopes' mean
    offset_precision: Any  # an offset's variance is the residual over this
    mean_precision: Any  # the same for the selection error's mean and variance

    def sites(self) -> dict[str, Any]:
        return {f"base_{name}": part for name, part in self._asdict().items()}

    @classmethod
    def of(cls, sites: dict[str, Any], prior: HeckmanPrior) -> "Base":
        """Parts that are not among the sites are fixed."""
        fixed = cls(prior.scale, prior.slope_mean, _FIXED_PRECISION, _FIXED_PRECISION)
        return cls(*(jnp.asarray(sites.get(name, part), float) for name, part in fixed.sites().items()))


def hyperpriors(prior: HeckmanPrior, correlated: bool) -> dict[str, dist.Distribution]:
    """The prior of each site of ``Base`` that is learnt.

    The scale has a floor, without which a component could shrink onto tied outcomes without end.
    """
    if not prior.is_hierarchical:
        return {}
    outcome = {
        "base_scale": dist.LogUniform(prior.scale / 100, prior.scale * 10),
        "base_offset_precision": dist.LogUniform(0.0025, 4.0),
    }
    ratio_of_variances = (prior.scale / prior.shape) / (prior.free_scale / prior.free_shape)
    selection = {
        "base_slope": dist.Normal(prior.slope_mean, 1.5 * jnp.sqrt(ratio_of_variances)),
        "base_mean_precision": dist.LogUniform(0.5, 50.0),
    }
    return outcome | selection if correlated else outcome


def component_prior(
    prior: HeckmanPrior, base: Base, correlated: bool, draw: Callable[[str, Any], Any]
) -> Components:
    """Walk through the base measure; ``draw(name, distribution)`` gives each part's value."""
    residual = draw("residual", dist.InverseGamma(prior.shape, base.scale))
    offset = draw("offset", dist.Normal(0, jnp.sqrt(residual / base.offset_precision)))
    if not correlated:
        return Components(0 * offset, 0 * offset + 1, offset, 0 * offset, residual)
    variance = draw("variance", dist.InverseGamma(prior.free_shape, prior.free_scale))
    mean = draw("mean", dist.Normal(0, jnp.sqrt(variance / base.mean_precision)))
    slope = draw("slope", dist.Normal(base.slope, jnp.sqrt(prior.tau * residual)))
    return Components(mean, variance, offset, slope, residual)


def log_base_measure(prior: HeckmanPrior, base: Base, correlated: bool, components: Components) -> Array:
    """Each component's log prior density."""
    terms = []

    def score(name: str, distribution: Any) -> Array:
        terms.append(distribution.log_prob(getattr(components, name)))
        return getattr(components, name)

    component_prior(prior, base, correlated, score)
    return jnp.asarray(sum(terms))
