"""Restricted supports: reading them off a distribution, and unconstrained coordinates for them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.nn import log_sigmoid, softplus
from numpyro.distributions import constraints, transforms

_EDGE = 0.2  # in standardised coordinates, how far from a bound the coordinates bend
_FAR = 1e100  # stands for infinity, whose gradients are NaN
_MONOTONE = (transforms.AffineTransform, transforms.ExpTransform, transforms.SigmoidTransform)


def _elementwise(given: dist.Distribution) -> constraints.Constraint:
    support = given.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support


def limits(given: dist.Distribution) -> tuple[Any, Any] | None:
    """The lower and upper bounds of each element, or None if the distribution's type has none."""
    if isinstance(given, dist.Independent | dist.ExpandedDistribution):
        return limits(given.base_dist)
    # NumPyro says that a shifted and scaled Beta covers the real line.
    if type(given) is dist.TransformedDistribution:
        ends = limits(given.base_dist)
        if ends and all(isinstance(step, _MONOTONE) for step in given.transforms):
            first, second = map(transforms.ComposeTransform(given.transforms), ends)
            return jnp.minimum(first, second), jnp.maximum(first, second)
    support = _elementwise(given)
    if not hasattr(support, "lower_bound") and not hasattr(support, "upper_bound"):
        return None
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def check_continuous(name: str, given: dist.Distribution, proper: bool = True) -> None:
    """Refuse all but a density on an interval for each element, which if ``proper`` must be normalised."""

    def holds(*kinds: type) -> bool:
        parts = jax.tree.leaves(given, is_leaf=lambda part: isinstance(part, kinds))
        return any(isinstance(part, kinds) for part in parts)

    subject = f"the prior of {name}, {type(given).__name__},"
    if given.support is None:
        raise ValueError(f"{subject} must declare its support")
    if given.support.is_discrete or holds(dist.Delta, dist.HurdleGamma, dist.HurdleLogNormal):
        raise ValueError(f"{subject} is discrete or has a point mass; it must be continuous")
    if limits(given) is None and not isinstance(_elementwise(given), type(constraints.real)):
        raise ValueError(f"{subject} must cover an interval for each value, not {given.support}")
    if proper and holds(dist.ImproperUniform, dist.MaskedDistribution):
        raise ValueError(f"{subject} is improper; give a wide distribution instead")


def just_inside(value: Any, low: Any, high: Any) -> Array:
    """``value``, moved off any bound that rounding has put it on: a density may be infinite there."""
    low = jnp.maximum(low, -_FAR)
    high = jnp.minimum(high, _FAR)
    return jnp.clip(value, low + 1e-15 * jnp.abs(low) + 1e-300, high - 1e-15 * jnp.abs(high) - 1e-300)


class Box(constraints.Constraint):
    """The values ``then(u)``, where each element of u lies between ``low`` and ``high``."""

    def __init__(self, low: Any, high: Any, then: transforms.Transform | None = None) -> None:
        self.low = jnp.maximum(low, -_FAR)
        self.high = jnp.minimum(high, _FAR)
        self.then = then or transforms.IdentityTransform()

    @property
    def event_dim(self) -> int:
        return self.low.ndim

    def __call__(self, value: Array) -> Array:
        u = self.then.inv(value)
        inside = (self.low <= u) & (u <= self.high)
        return inside.all(-1) if self.event_dim else inside

    def feasible_like(self, prototype: Array) -> Array:
        return _into_box(self)(jnp.zeros_like(prototype))

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.low, self.high, self.then), (("low", "high", "then"), {})


class _SoftClip(transforms.Transform):
    """From the real line to an interval: a shift far from the bounds, and exponential near them.

    So however wide the interval is, a posterior keeps its shape and its standardised scale. The inverse
    takes a value outside the interval to the coordinate of one inside, so any guess can start a chain.
    """

    def __init__(self, low: Array, high: Array) -> None:
        self.low = low
        self.high = high

    @property
    def codomain(self) -> constraints.Constraint:
        return constraints.interval(self.low, self.high)

    @property
    def _origin(self) -> Array:
        return jnp.clip(0.0, self.low, self.high)

    def _excesses(self, x: Array) -> tuple[Array, Array]:
        return (self.low - self._origin - x) / _EDGE, (x + self._origin - self.high) / _EDGE

    def __call__(self, x: Array) -> Array:
        below, above = self._excesses(x)
        # One function in three forms, each of which keeps its digits in its own region.
        return jnp.select(
            [below > 0, above > 0],
            [
                self.low + _EDGE * (softplus(-below) - softplus(above)),
                self.high - _EDGE * (softplus(-above) - softplus(below)),
            ],
            x + self._origin + _EDGE * (softplus(below) - softplus(above)),
        )

    def _inverse(self, y: Array) -> Array:
        bend = _log_share(y - self.low) - _log_share(self.high - y)
        inside = (self.low < y) & (y < self.high)
        return jnp.where(inside, y + _EDGE * bend, jnp.clip(y, self.low, self.high)) - self._origin

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        below, above = self._excesses(x)
        return log_sigmoid(-below) + log_sigmoid(-above) + _log_share(self.high - self.low)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.low, self.high), (("low", "high"), {})


def _log_share(gap: Array) -> Array:
    return jnp.log(-jnp.expm1(-gap / _EDGE))


@dist.biject_to.register(Box)
def _into_box(box: Box) -> transforms.Transform:
    clip = transforms.IndependentTransform(_SoftClip(box.low, box.high), box.event_dim)
    return transforms.ComposeTransform([clip, box.then])
