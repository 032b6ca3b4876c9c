"""The full conditionals of a system but Omega's. Sections are those of Chib, Greenberg and Jeliazkov (2009).

Arrays by equation are (equations, rows) and standardised. A row's pattern says which equations it sees;
errors in the others hold finite values that zeros in the pattern's precision matrix cancel.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.priors.protocol import Hyper
from heckzoo.models.systems.functions import LOG_GAP_PRIOR, SystemPrior
from heckzoo.models.systems.likelihood import Covariates, bounds, standardized
from heckzoo.models.systems.structure import by_row, partial_precisions, pattern_indicators
from heckzoo.numerics import banded, draws
from heckzoo.numerics.keys import fork
from heckzoo.numerics.orthant import log_interval
from heckzoo.samplers.general.random_walk import random_walk
from heckzoo.samplers.kernel import Arguments, Sites
from heckzoo.samplers.systems.omega_steps import Scatter

_SETTLING = 40  # scans that make several latent values per row forget where they started


class Data(NamedTuple):
    covariates: Covariates
    y: Array  # (rows, equations), as the model function takes it
    indicators: Array  # (patterns, rows)
    columns: Array  # (rows, columns): x, then any further columns that a kernel draws with it
    gram: Array  # (patterns, columns, columns)
    prior: SystemPrior

    @property
    def seen(self) -> np.ndarray:
        return self.prior.structure.patterns(self.prior.structure.selectors)[0]


class Parameters(NamedTuple):
    b: Array
    omega: Array
    innovations: tuple[Array, ...]
    functions: tuple[Array, ...]  # at the knots
    roughness: Array
    log_gaps: Array
    hyper: Hyper
    latent: Array  # the responses, with latent values in place of bounds
    errors: Array  # latent minus the mean


def prepare(kwargs: Arguments, trends: bool = False) -> Data:
    prior = kwargs["prior"]
    y = kwargs["y"]
    covariates = Covariates(kwargs["x"], kwargs.get("knots", ())).given(y, prior)
    more = [
        smooth.trend_values.T[knots] for smooth, knots in zip(prior.smooths, covariates.knots, strict=True)
    ]
    columns = jnp.hstack([covariates.x, *(more if trends else [])])
    indicators = pattern_indicators(y, prior.structure.selectors)
    return Data(
        covariates,
        y,
        indicators,
        columns,
        lax.map(lambda rows: (columns.T * rows) @ columns, indicators),
        prior,
    )


def from_sites(z: Sites, data: Data, hyper: Hyper) -> Parameters:
    """The latent values are placeholders until they are drawn."""
    prior = data.prior
    latent = standardized(data.y, data.prior)
    innovations = tuple(z[f"innovations_{k}"] for k in range(len(prior.smooths)))
    functions = tuple(smooth.function(own) for smooth, own in zip(prior.smooths, innovations, strict=True))
    errors = latent - data.covariates.means(z["standardized"], functions, prior)
    rest = z.get("roughness", jnp.zeros(0)), z.get("log_gaps", jnp.zeros(0)), hyper, latent, errors
    return Parameters(z["standardized"], prior.omega.matrix(z["omega_factor"]), innovations, functions, *rest)


def to_sites(p: Parameters, data: Data) -> Sites:
    sites = {
        "standardized": p.b,
        "omega_factor": data.prior.omega.vector(p.omega),
        "roughness": p.roughness,
        "log_gaps": p.log_gaps,
    }
    return p.hyper | sites | {f"innovations_{k}": own for k, own in enumerate(p.innovations)}


def row_precisions(omega: Array, data: Data) -> Array:
    """(equations, equations, rows)."""
    return by_row(partial_precisions(omega, data.seen)[0], data.indicators)


def scatter(errors: Array, data: Data) -> Scatter:
    return Scatter(
        data.seen, data.indicators.sum(1), jnp.moveaxis((errors[:, None] * errors) @ data.indicators.T, -1, 0)
    )


def conditional_error(j: int, errors: Array, precisions: Array) -> tuple[Array, Array]:
    """The mean and SD of equation j's error given the others that the row sees."""
    precision = jnp.where(precisions[j, j] > 0, precisions[j, j], 1.0)
    others = sum(precisions[j, i] * errors[i] for i in range(len(errors)) if i != j)
    return -others / precision, lax.rsqrt(precision)


def _draw_cuts(key: Array, j: int, log_gaps: Array, mean: Array, sd: Array, data: Data) -> Array:
    """Metropolis steps with this equation's latent values integrated out (Cowles 1996)."""
    own = data.prior.structure.cut_slice(j)

    def log_density(gaps: Array) -> Array:
        _, lower, upper = bounds(j, data.y, log_gaps.at[own].set(gaps), data.prior)
        return (
            log_interval((lower - mean) / sd, (upper - mean) / sd).sum()
            - (((gaps - LOG_GAP_PRIOR[0]) / LOG_GAP_PRIOR[1]) ** 2).sum() / 2
        )

    counts = (data.y[:, j] == np.arange(1, own.stop - own.start + 1)[:, None]).sum(1)
    return log_gaps.at[own].set(
        random_walk(key, log_density, log_gaps[own], 0.7 * (counts + 1.0) ** -0.5, 2 * len(counts))
    )


def draw_latent(key: Array, p: Parameters, data: Data, precisions: Array, cuts: bool = True) -> Parameters:
    """Section 3.1.5, for one equation after another, each after its cut points."""
    structure = data.prior.structure
    log_gaps = p.log_gaps
    latent = p.latent
    errors = p.errors
    for j in structure.latent:
        first, second = jax.random.split(jax.random.fold_in(key, j))
        shift, sd = conditional_error(j, errors, precisions)
        fitted = latent[j] - errors[j]
        if cuts and structure.categories[j] > 2:
            log_gaps = _draw_cuts(first, j, log_gaps, fitted + shift, sd, data)
        bounded, lower, upper = bounds(j, data.y, log_gaps, data.prior)
        if structure.kinds[j] == "ordered":
            value = draws.truncated_normal(second, fitted + shift, sd, lower, upper)
        else:
            zero = -data.prior.center[j] / data.prior.spread[j]
            value = zero + draws.signed_normal(
                second, fitted + shift - zero, sd, jnp.where(data.y[:, j] > 0, 1.0, -1.0)
            )
        value = jnp.where(bounded, value, latent[j])
        latent = latent.at[j].set(value)
        errors = errors.at[j].set(value - fitted)
    return p._replace(latent=latent, errors=errors, log_gaps=log_gaps)


def settle_latent(key: Array, p: Parameters, data: Data) -> Parameters:
    """Latent values given the parameters: exactly for one per row, and by a long scan for several."""
    precisions = row_precisions(p.omega, data)
    scans = _SETTLING if len(data.prior.structure.latent) > 1 else 1
    return lax.scan(
        lambda p, key: (draw_latent(key, p, data, precisions, cuts=False), None),
        p,
        jax.random.split(key, scans),
    )[0]


def latent_responses(draw: tuple[Array, Sites], kwargs: Arguments) -> Array:
    """(rows, equations) in the data's units, given one posterior draw; NaN where unseen."""
    data = prepare(kwargs)
    latent = settle_latent(fork(draw[0])[1], from_sites(draw[1], data, {}), data).latent
    return jnp.where(jnp.isnan(data.y), jnp.nan, data.prior.center + data.prior.spread * latent.T)


def complete_errors(key: Array, p: Parameters, precisions: Array) -> Array:
    """The errors, with those of unseen equations drawn given the rest."""
    fresh = jnp.linalg.cholesky(p.omega) @ draws.normal(key, p.errors.shape)
    return fresh + p.omega @ (precisions * (p.errors - fresh)).sum(1)


def column_products(errors: Array, data: Data) -> Array:
    """(patterns, equations, columns): the sums of each error times each column."""
    return (data.indicators[:, None] * errors) @ data.columns


def shift_likelihood(
    omega: Array, products: Array, membership: np.ndarray, data: Data
) -> tuple[Array, Array]:
    """Section 3.1.1: the likelihood's precision and gradient for a shift of the columns' coefficients."""
    precisions = partial_precisions(omega, data.seen)[0]
    equation = membership.argmax(0)
    return (data.gram * precisions[:, equation[:, None], equation]).sum(0), (
        precisions[:, :, equation] * products
    ).sum((0, 1))


def coefficient_conditional(p: Parameters, data: Data) -> tuple[Array, Array]:
    """The precision and linear term of the coefficients' change."""
    precision, gradient = shift_likelihood(
        p.omega, column_products(p.errors, data), data.prior.structure.membership, data
    )
    prior, linear = data.prior.coefficients.gaussian(p.hyper)
    return precision + prior, gradient + linear - prior @ p.b


def draw_coefficients(key: Array, p: Parameters, data: Data) -> Parameters:
    shift = draws.gaussian(key, *coefficient_conditional(p, data))
    return p._replace(
        b=p.b + shift, errors=p.errors - (data.prior.structure.membership * shift) @ data.columns.T
    )


def function_likelihood(k: int, p: Parameters, data: Data, precisions: Array) -> tuple[Array, Array]:
    """Section 3.1.3: the diagonal of P'V^-1 P, and P'V^-1 xi."""
    j = data.prior.structure.smooths[k][0]
    knots = data.covariates.knots[k]
    function = p.functions[k]
    rows = jnp.column_stack([precisions[j, j], (precisions[j] * p.errors).sum(0)])
    weight, gradient = jax.ops.segment_sum(rows, knots, len(function)).T
    return weight, gradient + weight * function


def with_function(
    k: int, p: Parameters, data: Data, done: banded.Eliminated, noise: Array, level: Any = 0.0
) -> Parameters:
    """Draw smooth k, and add ``level`` to its equation's fit."""
    smooth = data.prior.smooths[k]
    j = data.prior.structure.smooths[k][0]
    sd = jnp.sqrt(p.roughness[k])
    innovations, function = banded.substitute(done, smooth.gaps, smooth.step_sd * sd, noise, level)
    return p._replace(
        innovations=(*p.innovations[:k], innovations * sd, *p.innovations[k + 1 :]),
        functions=(*p.functions[:k], function, *p.functions[k + 1 :]),
        errors=p.errors.at[j].add(-(function + level - p.functions[k])[data.covariates.knots[k]]),
    )


def draw_function(key: Array, k: int, p: Parameters, data: Data, precisions: Array) -> Parameters:
    smooth = data.prior.smooths[k]
    done = banded.eliminate(
        smooth.gaps, smooth.step_sd * jnp.sqrt(p.roughness[k]), *function_likelihood(k, p, data, precisions)
    )
    return with_function(k, p, data, done, draws.normal(key, smooth.gaps.shape))


def roughness_conditional(p: Parameters, data: Data) -> tuple[Array, Array]:
    """Section 3.1.4: the shapes and scales of the inverse gammas."""
    shapes = jnp.array([smooth.shape for smooth in data.prior.smooths])
    return shapes + np.array([len(own) / 2 for own in p.innovations]), shapes + jnp.array(
        [own @ own / 2 for own in p.innovations]
    )


def draw_roughness(key: Array, p: Parameters, data: Data) -> Parameters:
    return (
        p._replace(roughness=draws.inverse_gamma(key, *roughness_conditional(p, data)))
        if p.innovations
        else p
    )


def draw_hyper(key: Array, p: Parameters, data: Data) -> Parameters:
    return p._replace(hyper=data.prior.coefficients.update(key, p.hyper, p.b))
