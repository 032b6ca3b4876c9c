"""A mixture's likelihood with labels and latent values summed out, and its derivatives in the two fits.

It is that of ``SelectedMixture`` up to a constant, with one logarithm for a row where that takes one for
each component as well.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.numerics.special import quick_exp, quick_log, scaled_ndtr
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures.steps import Mixture


class Likelihood(NamedTuple):
    log: Array
    odds: Array  # (components, rows): proportional to the probabilities of each row's label


def evaluate(m: Mixture, data: Data) -> tuple[Likelihood, tuple[Array, Array]]:
    """The likelihood, and the derivatives of its log in each row's index and in its outcome's fit."""
    c = m.components
    sd = jnp.sqrt(c.variance)
    sigma = jnp.sqrt(c.outcome_variance)
    root = jnp.sqrt(c.residual)
    # The barrier keeps XLA from computing these again for every row.
    per_sd, per_sigma, cosh, sinh, outcome_mean, log_sigma = lax.optimization_barrier(
        (1 / sd, 1 / sigma, sigma / root, c.slope * sd / root, c.outcome_mean, jnp.log(sigma))
    )
    index = (data.w @ m.alpha + c.mean[:, None]) * per_sd[:, None]
    error = (data.y - data.x @ m.beta - outcome_mean[:, None]) * per_sigma[:, None]
    argument = jnp.where(data.selected, index * cosh[:, None] + error * sinh[:, None], -index)
    rest, exponent = scaled_ndtr(argument)
    logs = m.log_weights[:, None] - exponent - jnp.where(data.selected, error**2 / 2 + log_sigma[:, None], 0)
    top = logs.max(0)
    heights = quick_exp(logs - top)
    odds = rest * heights
    total = jnp.ones_like(sd) @ odds

    bells = heights * quick_exp(exponent - argument**2 / 2) / np.sqrt(2 * np.pi)
    unselected, selected, through_error = jnp.stack([-per_sd, per_sd * cosh, per_sigma * sinh]) @ bells
    of_index = jnp.where(data.selected, selected, unselected)
    of_fit = data.selected * (per_sigma @ (odds * error) - through_error)
    return Likelihood((quick_log(total) + top).sum(), odds), (of_index / total, of_fit / total)
