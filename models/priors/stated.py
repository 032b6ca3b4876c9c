"""Coefficient priors that a user states as NumPyro distributions: for all coefficients, or by term."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.linalg import solve_triangular

from heckzoo.models.priors.fixed import Normal, Weak
from heckzoo.models.priors.protocol import CoefficientPrior
from heckzoo.models.priors.support import check_continuous, limits
from heckzoo.models.terms import Terms

Columns = tuple[int, ...]


class Stated(NamedTuple):
    """A calibrated prior for ``matrix @ b + shift``, where b holds the standardised coefficients."""

    prior: CoefficientPrior
    matrix: np.ndarray
    shift: np.ndarray
    defaulted: np.ndarray  # the coefficients that keep the default


class Plain(CoefficientPrior):
    """Independent distributions for groups of coefficients, which lie between ``low`` and ``high``."""

    def __init__(self, parts: Mapping[Columns, dist.Distribution]) -> None:
        self.columns = tuple(parts)
        self.parts = list(parts.values())
        size = sum(map(len, parts))
        self.low = np.full(size, -np.inf)
        self.high = np.full(size, np.inf)
        for columns, part in parts.items():
            self.low[list(columns)], self.high[list(columns)] = limits(part) or (-np.inf, np.inf)
        self.is_bounded = bool(np.isfinite([self.low, self.high]).any())

    def distribution(self) -> dist.Distribution:
        return self.parts[0] if len(self.parts) == 1 else _Product(self)


def as_vector(given: dist.Distribution, size: int) -> dist.Distribution:
    """A distribution for one number applies to each of ``size``, independently."""
    return given if given.event_shape else given.expand((size,)).to_event(1)


class _Product(dist.Distribution):
    pytree_data_fields = ("prior",)

    def __init__(self, prior: Plain) -> None:
        self.prior = prior
        super().__init__(event_shape=prior.low.shape)

    @property
    def support(self) -> dist.constraints.Constraint:
        if not self.prior.is_bounded:
            return dist.constraints.real_vector
        return dist.constraints.independent(dist.constraints.interval(self.prior.low, self.prior.high), 1)

    def _groups(self) -> list[tuple[np.ndarray, dist.Distribution]]:
        groups = zip(self.prior.columns, self.prior.parts, strict=True)
        return [(np.array(columns), as_vector(part, len(columns))) for columns, part in groups]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        value = jnp.zeros(sample_shape + self.event_shape)
        for k, (columns, part) in enumerate(self._groups()):
            value = value.at[..., columns].set(part.sample(jax.random.fold_in(key, k), sample_shape))
        return value

    def log_prob(self, value: Array) -> Array:
        return jnp.asarray(sum(part.log_prob(value[..., columns]) for columns, part in self._groups()))


def _checked(name: str, given: dist.Distribution, size: int, proper: bool = True) -> dist.Distribution:
    check_continuous(name, given, proper)
    if given.shape() not in ((), (size,)):
        raise ValueError(f"the prior of {name} has shape {given.shape()}, for {size} coefficients")
    return given


def _by_term(given: Mapping[str, dist.Distribution], terms: Terms) -> dict[Columns, dist.Distribution]:
    """The coefficients that each distribution is left with, once more specific keys have taken theirs."""
    keys = sorted(given, key=lambda key: -terms.matches(key).sum())  # a factor before one of its levels
    positions = {key: position for position, key in enumerate(keys)}
    owner = terms.spread("coefficients", positions, -1)
    parts = {}
    for key, position in positions.items():
        named = terms.matches(key)
        kept = owner == position
        if not kept.any():
            raise ValueError(f"other keys override the prior of {key!r} for every coefficient that it names")
        if given[key].shape() and (named != kept).any():
            raise ValueError(f"the prior of {key!r} is for a vector, so no other key may name a part of it")
        parts[tuple(np.flatnonzero(kept).tolist())] = _checked(repr(key), given[key], kept.sum())
    return parts


def _normal_factor(given: dist.Distribution, size: int) -> tuple[Any, Any] | None:
    """The mean and the Cholesky factor of the covariance, if the distribution is normal."""
    while type(given) in (dist.Independent, dist.ExpandedDistribution):
        given = given.base_dist
    if type(given) is dist.Normal:
        return given.loc, np.eye(size) * np.asarray(given.scale)
    if type(given) in (dist.MultivariateNormal, dist.LowRankMultivariateNormal):
        return given.loc, given.scale_tril
    return None


def _whitened(mean: np.ndarray, factor: np.ndarray, stated: Stated) -> Stated:
    """Correlated normals are independent ones in other coordinates, and every sampler takes those."""
    return stated._replace(
        prior=Normal(np.zeros(len(mean)), np.ones(len(mean))),
        matrix=solve_triangular(factor, stated.matrix, lower=True),
        shift=solve_triangular(factor, stated.shift - mean, lower=True),
    )


def correlated_normal(prior: Normal, terms: Terms) -> Stated:
    """For a calibrated ``Normal`` with a ``cov``."""
    stated = Stated(prior, *terms.to_data_units(), np.zeros(len(terms), bool))
    return _whitened(prior.mean, np.linalg.cholesky(prior.cov), stated)


def from_distributions(
    given: dist.Distribution | Mapping[str, dist.Distribution], terms: Terms, default: Weak
) -> Stated:
    """Named coefficients have their priors in the data's units, and others the default in standardised ones."""
    size = len(terms)
    with jax.enable_x64(True):
        if isinstance(given, Mapping):
            parts = _by_term(given, terms)
        else:
            parts = {tuple(range(size)): _checked("the coefficients", given, size, proper=False)}
        defaulted = ~np.isin(range(size), [j for columns in parts for j in columns])
        if defaulted.any():
            rest = tuple(np.flatnonzero(defaulted).tolist())
            parts[rest] = jax.tree.map(np.asarray, dist.Normal(0.0, default.calibrate(terms).sd[defaulted]))
        matrix, shift = terms.to_data_units()
        matrix[defaulted] = np.eye(size)[defaulted]
        shift[defaulted] = 0.0
        stated = Stated(Plain(parts), matrix, shift, defaulted)

        mean = np.zeros(size)
        factor = np.zeros((size, size))
        for columns, part in parts.items():
            if (normal := _normal_factor(part, len(columns))) is None:
                return stated
            mean[list(columns)], factor[np.ix_(columns, columns)] = normal
    return _whitened(mean, factor, stated)
