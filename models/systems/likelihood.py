"""The distribution of a system's responses, with the latent values integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from heckzoo.models.selection.distributions import RealOrMissing
from heckzoo.models.systems.prior import SystemPrior
from heckzoo.models.systems.structure import partial_precisions, pattern_codes
from heckzoo.numerics.orthant import FAR, Rectangles, by_pattern, log_rectangle
from heckzoo.numerics.special import LOG_2PI


class Covariates(NamedTuple):
    x: Array  # (rows, coefficients), standardised
    knots: tuple[Array, ...]  # for each smooth, each row's knot

    def given(self, y: Array, prior: SystemPrior) -> "Covariates":
        """With the endogenous regressors taken from ``y``."""
        x = jnp.asarray(self.x)
        y = jnp.nan_to_num(y)
        for (column, source), (shift, factor) in zip(prior.structure.links, prior.link_maps, strict=True):
            x = x.at[:, column].set(shift + factor * y[:, source])
        terms = zip(prior.structure.smooths, prior.smooths, self.knots, strict=True)
        return Covariates(
            x,
            tuple(
                knots if source is None else smooth.nearest(y[:, source])
                for (_, source), smooth, knots in terms
            ),
        )

    def means(self, b: Array, functions: tuple[Array, ...], prior: SystemPrior) -> Array:
        """(equations, rows), standardised."""
        means = list((prior.structure.membership * b) @ self.x.T)
        for (j, _), function, knots in zip(prior.structure.smooths, functions, self.knots, strict=True):
            means[j] += function[knots]
        return jnp.stack(means)


def thresholds(j: int, log_gaps: Array, prior: SystemPrior) -> Array:
    """The ends of equation j's categories. The first cut point is the response's zero."""
    inner = jnp.append(0.0, jnp.cumsum(jnp.exp(log_gaps[prior.structure.cut_slice(j)])))
    return jnp.concatenate([jnp.array([-FAR]), inner - prior.center[j] / prior.spread[j], jnp.array([FAR])])


def bounds(j: int, y: Array, log_gaps: Array, prior: SystemPrior) -> tuple[Array, Array, Array]:
    """The rows in which equation j's response only bounds its latent value, and those bounds."""
    kind = prior.structure.kinds[j]
    ends = thresholds(j, log_gaps, prior)
    bounded = y[:, j] == 0 if kind == "censored" else ~jnp.isnan(y[:, j])
    category = jnp.where(bounded, y[:, j], 0).astype(int)
    return bounded, jnp.where(bounded, ends[category], -FAR), jnp.where(bounded, ends[category + 1], FAR)


def standardized(y: Array, prior: SystemPrior) -> Array:
    """(equations, rows), with zeros where nothing is seen."""
    return jnp.where(jnp.isnan(y), 0.0, (jnp.nan_to_num(y) - prior.center) / prior.spread).T


def log_density(
    value: Array, means: Array, omega: Array, log_gaps: Array, prior: SystemPrior, points: Array | None
) -> Array:
    """A normal density for what is seen exactly, times the conditional probability of the bounds."""
    structure = prior.structure
    censored = [j for j, kind in enumerate(structure.kinds) if kind == "censored"]
    switches = sorted({*structure.selectors, *censored})
    seen, exact = structure.patterns(switches)
    pattern = pattern_codes(value, switches)
    density = jnp.zeros(len(value))
    free = np.flatnonzero(exact.any(0))
    if len(free):
        precisions, log_determinants = partial_precisions(omega[np.ix_(free, free)], exact[:, free])
        errors = (standardized(value, prior) - means)[free]
        scaled = (by_pattern(precisions, pattern) * errors).sum(1)
        constants = log_determinants + exact @ (LOG_2PI + 2 * jnp.log(prior.spread))
        density = -(by_pattern(constants, pattern) + (scaled * errors).sum(0)) / 2
    if not structure.latent:
        return density

    latent = np.array(structure.latent)
    center = means[latent]
    covariances = jnp.broadcast_to(omega[np.ix_(latent, latent)], (len(seen), len(latent), len(latent)))
    if len(free):
        cross = omega[np.ix_(latent, free)]
        center += cross @ scaled
        covariances -= cross @ precisions @ cross.T
    _, lower, upper = (
        jnp.stack(part) for part in zip(*(bounds(j, value, log_gaps, prior) for j in latent), strict=True)
    )
    ends = (seen & ~exact) * np.where(np.array(structure.categories) > 2, 2, 1)
    box = Rectangles(lower - center, upper - center, pattern, covariances, ends[:, latent])
    return density + log_rectangle(box, points)


class Responses(Distribution):
    """One vector per row: NaN where unseen, and a category's position for an ordered response.

    ``points`` replace the fixed ones on which the probability of three or more bounds is simulated.
    """

    support = constraints.independent(RealOrMissing(), 1)
    pytree_data_fields = ("covariates", "b", "functions", "omega", "log_gaps", "prior", "points")

    def __init__(
        self,
        covariates: Covariates,
        b: Array,
        functions: tuple[Array, ...],
        omega: Array,
        log_gaps: Array,
        prior: SystemPrior,
        points: Array | None = None,
    ) -> None:
        self.covariates = covariates
        self.b = b
        self.functions = functions
        self.omega = omega
        self.log_gaps = log_gaps
        self.prior = prior
        self.points = points
        super().__init__(batch_shape=(len(covariates.x),), event_shape=(prior.structure.equations,))

    def _means(self, y: Array) -> Array:
        return self.covariates.given(y, self.prior).means(self.b, self.functions, self.prior)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        prior = self.prior
        structure = self.prior.structure
        if sample_shape:
            keys = jax.random.split(key, int(np.prod(sample_shape)))
            return jax.vmap(self.sample)(keys).reshape(sample_shape + self.shape())
        if not structure.simulable:
            raise NotImplementedError(
                "cannot simulate a system with a transformed or interacted endogenous regressor"
            )
        errors = jnp.linalg.cholesky(self.omega) @ jax.random.normal(key, self.shape()[::-1])
        y = jnp.zeros(self.shape())
        for j in structure.order:
            latent = self._means(y)[j] + errors[j]
            value = prior.center[j] + prior.spread[j] * latent
            if structure.kinds[j] == "censored":
                value = jnp.maximum(value, 0)
            elif structure.kinds[j] != "continuous":
                value = (latent > thresholds(j, self.log_gaps, prior)[1:-1, None]).sum(0)
            selected_by = structure.selectors_of[j]
            y = y.at[:, j].set(
                value if selected_by is None else jnp.where(y[:, selected_by] > 0, value, jnp.nan)
            )
        return y

    def log_prob(self, value: Array) -> Array:
        return log_density(value, self._means(value), self.omega, self.log_gaps, self.prior, self.points)
