"""A mixture's likelihood with labels and latent values summed out, and each row's derivatives.

It is that of ``SelectedMixture`` up to a constant, with one logarithm for a row where that takes one for
each component as well.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.selection.components import Components
from heckzoo.numerics.special import quick_exp, quick_log, scaled_ndtr
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures.steps import Mixture


class Likelihood(NamedTuple):
    log: Array
    odds: Array  # (components, rows): proportional to the probabilities of each row's label


def turned(c: Components, turn: Array) -> Components:
    """With one step added to every slope, and another to the log of every residual SD."""
    return c._replace(slope=c.slope + turn[0], residual=c.residual * jnp.exp(2 * turn[1]))


def _polynomials(c: Components) -> Array:
    """(6, components). In a selected row with the fit a and the residual r, the coefficients of 1, a and r in the
    probit's argument, and those of 1, r and r^2 in the outcome's log density."""
    variance, mean = c.outcome_variance, c.outcome_mean
    by_fit = jnp.sqrt(variance / (c.residual * c.variance))
    by_residual = c.slope * jnp.sqrt(c.variance / (c.residual * variance))
    of_density = -(mean**2 / variance + jnp.log(variance)) / 2, mean / variance, -0.5 / variance
    return jnp.stack([by_fit * c.mean - by_residual * mean, by_fit, by_residual, *of_density])


def evaluate(m: Mixture, data: Data) -> tuple[Likelihood, Array]:
    """The likelihood, and (4, rows) derivatives of its log: in the index, the outcome's fit, and the steps of ``turned``."""
    c = m.components
    # The barrier keeps XLA from computing these again for every row.
    own, per_sd = lax.optimization_barrier((_polynomials(c), c.variance**-0.5))
    fit, r = data.w @ m.alpha, data.y - data.x @ m.beta
    constant, by_fit, by_residual, height, rise, bend = own[..., None]
    unselected = -(fit + c.mean[:, None]) * per_sd[:, None]
    argument = jnp.where(data.selected, constant + by_fit * fit + by_residual * r, unselected)
    rest, exponent = scaled_ndtr(argument)
    logs = m.log_weights[:, None] - exponent + jnp.where(data.selected, height + r * (rise + r * bend), 0)
    top = logs.max(0)
    heights = quick_exp(logs - top)
    odds = rest * heights
    total = jnp.ones_like(per_sd) @ odds

    bells = heights * quick_exp(exponent - argument**2 / 2) / np.sqrt(2 * np.pi)
    zero = jnp.zeros_like(per_sd)
    moves = jnp.stack(  # what each of the four adds to the polynomials
        [
            jnp.stack([own[1], zero, zero, zero, zero, zero]),
            -jnp.stack([own[2], zero, zero, own[4], 2 * own[5], zero]),
            *jnp.moveaxis(jax.jacfwd(lambda turn: _polynomials(turned(c, turn)))(jnp.zeros(2)), -1, 0),
        ]
    )
    first = (moves[:, :3].reshape(12, -1) @ bells).reshape(4, 3, -1)
    second = (moves[:, 3:].reshape(12, -1) @ odds).reshape(4, 3, -1)
    selected = (
        first[:, 0] + fit * first[:, 1] + second[:, 0] + r * (first[:, 2] + second[:, 1] + r * second[:, 2])
    )
    slopes = jnp.where(data.selected, selected, np.eye(4, 1) * (-per_sd @ bells))
    return Likelihood((quick_log(total) + top).sum(), odds), slopes / total
