"""The full conditionals of the mixture models. Equation numbers are van Hasselt's (2007).

Steps take the rows whose outcome is ``known``: the selected ones, or all once the rest are simulated.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from heckzoo.models.priors.protocol import Hyper
from heckzoo.models.selection.components import Base, Components
from heckzoo.models.selection.mixture import SelectedMixture, log_weights
from heckzoo.numerics import draws
from heckzoo.numerics.keys import fork
from heckzoo.samplers.heckman import steps as selection_steps
from heckzoo.samplers.heckman.steps import Data, Parameters
from heckzoo.samplers.kernel import Arguments, Sites
from heckzoo.samplers.mixtures.base_measure import move_base


class Mixture(NamedTuple):
    alpha: Array
    beta: Array
    hyper: Hyper
    base: Base
    components: Components
    log_weights: Array
    concentration: Array
    order: Array  # the components in stick-breaking order
    labels: Array


def from_sites(z: Sites, data: Data, hyper: Hyper) -> Mixture:
    """The labels are placeholders until they are drawn."""
    errors = data.prior.errors
    alpha, beta = jnp.split(z["standardized"], [data.w.shape[1]])
    concentration = jnp.asarray(z.get("concentration", errors.concentration), float)
    return Mixture(
        alpha,
        beta,
        hyper,
        Base.of(z, data.prior),
        Components.of(z),
        log_weights(z),
        concentration,
        jnp.arange(errors.components),
        jnp.zeros(len(data.y), int),
    )


def log_tails(logs: Array) -> Array:
    """The log of each weight and all later ones together."""
    return jax.nn.logsumexp(jnp.where(np.tri(len(logs), dtype=bool).T, logs, -jnp.inf), axis=1)


def to_sites(m: Mixture) -> Sites:
    logs = m.log_weights[m.order]
    weights = {
        "weights": jnp.exp(logs),
        "breaks": jax.nn.softplus(logs[:-1] - log_tails(logs)[1:]),
        "concentration": m.concentration,
    }
    return (
        m.hyper
        | m.base.sites()
        | m.components.take(m.order).sites()
        | weights
        | {"standardized": jnp.concatenate([m.alpha, m.beta])}
    )


def _one_hot(m: Mixture) -> Array:
    return (m.labels == jnp.arange(len(m.order))[:, None]).astype(float)


def counts(m: Mixture) -> Array:
    return _one_hot(m) @ jnp.ones(len(m.labels))


def in_use(m: Mixture, data: Data, correlated: bool) -> Array:
    """Which components are clusters. In the two-part model only selected rows have an error from the mixture."""
    return _one_hot(m) @ (data.selected | correlated).astype(float) > 0


def draw_labels(key: Array, m: Mixture, logs: Array) -> Mixture:
    """From (components, rows) log probabilities."""
    return m._replace(labels=draws.categorical(key, jnp.exp(logs - logs.max(0)).T))


def label_logs(m: Mixture, data: Data, index: Array, loc: Array) -> Array:
    """(components, rows) log densities of label and responses, given the two equations' fits."""
    responses = SelectedMixture(index, loc, 1.0, m.components, m.log_weights)
    return responses.by_component(jnp.where(data.selected, data.y, jnp.nan))


def draw_labels_marginally(key: Array, m: Mixture, data: Data) -> Mixture:
    """With the latent index and the missing outcomes integrated out."""
    return draw_labels(key, m, label_logs(m, data, data.w @ m.alpha, data.x @ m.beta))


def complete_log_density(c: Components, first: Array, second: Array) -> Array:
    """Of both errors, up to a constant: the kernel of (4.6)."""
    squares = (first - c.mean) ** 2 / c.variance + (second - c.offset - c.slope * first) ** 2 / c.residual
    return -(squares + jnp.log(c.variance * c.residual)) / 2


def draw_index(key: Array, m: Mixture, data: Data) -> Array:
    """(4.2) and (4.3): the normal model's draw, with each row's own component."""
    c = m.components.take(m.labels)
    p = Parameters(m.alpha, m.beta, c.slope, c.residual, c.variance, {})
    return selection_steps.draw_index(key, p, data._replace(y=data.y - c.outcome_mean), shift=c.mean)


def draw_missing_outcomes(key: Array, m: Mixture, data: Data, index: Array) -> Array:
    """(4.4)."""
    c = m.components.take(m.labels)
    p = Parameters(m.alpha, m.beta, c.slope, c.residual, c.variance, {})
    return c.offset + selection_steps.draw_missing_outcomes(key, p, data._replace(y=data.y - c.offset), index)


def draw_coefficients(
    key: Array, m: Mixture, data: Data, index: Array, outcome: Array, known: Any
) -> Mixture:
    """(4.1) or (4.10), then the coefficient prior's own step."""
    first, second = jax.random.split(key)
    c = m.components.take(m.labels)
    prior = data.prior.coefficients
    weight = known / c.residual
    mixed = jnp.hstack([-c.slope[:, None] * data.w, data.x])
    precision, linear = prior.gaussian(m.hyper)
    q = len(m.alpha)
    precision = (precision + (mixed.T * weight) @ mixed).at[:q, :q].add((data.w.T / c.variance) @ data.w)
    linear = (
        (linear + (weight * (outcome - c.offset - c.slope * index)) @ mixed)
        .at[:q]
        .add(((index - c.mean) / c.variance) @ data.w)
    )
    b = draws.gaussian(first, precision, linear)
    return m._replace(alpha=b[:q], beta=b[q:], hyper=prior.update(second, m.hyper, b))


def error_sums(first: Array, second: Array, known: Any) -> Array:
    """Each row's contribution to a component's sufficient statistics."""
    one = jnp.ones_like(first)
    own = [one, first, first**2]
    return jnp.stack([*own, *(known * part for part in (*own, second, first * second, second**2))])


def draw_given_sums(key: Array, sums: Array, base: Base, data: Data, correlated: bool) -> Components:
    """The normal-inverse-Wishart posterior, (4.5) and (4.8) together, or (A.5). Empty components get the prior."""
    prior: Any = data.prior
    all_rows, total, squares, rows, u, uu, e, ue, ee = sums
    first, second = jax.random.split(key)
    g = base.slope  # from here on, e is the outcome's error less g u, whose slope has prior mean 0
    e, ue, ee = e - g * u, ue - g * uu, ee - g * (2 * ue - g * uu)
    noise = draws.normal(first, (3, len(rows)))
    level = rows + base.offset_precision
    centered = all_rows + base.mean_precision
    steep = uu + 1 / prior.tau - u**2 / level
    cross = (ue - u * e / level) * correlated
    spread = squares - total**2 / centered
    shapes = jnp.stack([prior.shape + rows / 2, prior.free_shape + all_rows / 2])
    scales = jnp.stack(
        [base.scale + (ee - e**2 / level - cross**2 / steep) / 2, prior.free_scale + spread / 2]
    )
    residual, variance = draws.inverse_gamma(second, shapes, scales)
    slope = (cross / steep + jnp.sqrt(residual / steep) * noise[0]) * correlated
    offset = (e - slope * u) / level + jnp.sqrt(residual / level) * noise[1]
    mean = (total + jnp.sqrt(variance * centered) * noise[2]) / centered
    return Components(
        mean * correlated, variance if correlated else jnp.ones_like(variance), offset, slope + g, residual
    )


def draw_components(
    key: Array, m: Mixture, data: Data, index: Array, outcome: Array, known: Any, correlated: bool
) -> Mixture:
    """The base measure, and then every component."""
    first, second = jax.random.split(key)
    base = move_base(first, m.base, m.components, in_use(m, data, correlated), data.prior, correlated)
    sums = error_sums(index - data.w @ m.alpha, outcome - data.x @ m.beta, known) @ _one_hot(m).T
    return m._replace(base=base, components=draw_given_sums(second, sums, base, data, correlated))


def _labelled(draw: tuple[Array, Sites], kwargs: Arguments) -> tuple[Array, Mixture, Data]:
    first, second = jax.random.split(fork(draw[0])[1])
    data = selection_steps.standardized_data(kwargs)
    return first, draw_labels_marginally(second, from_sites(draw[1], data, {}), data), data


def count_clusters(draw: tuple[Array, Sites], kwargs: Arguments) -> Array:
    """The number of clusters, given one posterior draw."""
    return in_use(*_labelled(draw, kwargs)[1:], "component_slope" in draw[1]).sum()


def latent_index(draw: tuple[Array, Sites], kwargs: Arguments) -> Array:
    """The selection index on the unit-variance scale, given one posterior draw."""
    key, m, data = _labelled(draw, kwargs)
    weights = jnp.exp(m.log_weights)
    c = m.components
    return draw_index(key, m, data) / jnp.sqrt(weights @ (c.variance + (c.mean - weights @ c.mean) ** 2))
