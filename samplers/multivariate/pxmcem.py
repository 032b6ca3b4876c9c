"""One iteration of the parameter-expanded Monte Carlo EM algorithm of Li (2014).

The Gibbs sampler of the E-step runs over the selection indices alone. Missing outcomes are normal given
those, so their moments are added in closed form; and each index contributes its conditional moments
rather than its draw. The expectation is the paper's, with far less noise.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

from heckzoo.models.systems.functions import multivariate
from heckzoo.models.systems.structure import partial_precisions
from heckzoo.numerics import draws
from heckzoo.numerics.special import mills
from heckzoo.samplers.kernel import Arguments, Kernel, Sites, Tuning
from heckzoo.samplers.systems import steps
from heckzoo.samplers.systems.starts import candidate_starts
from heckzoo.samplers.systems.steps import Data


class Iterate(NamedTuple):
    b: Any
    omega: Any
    latent: Any  # (equations, rows): the responses, and the Gibbs sampler's current indices


class Moments(NamedTuple):
    """Of each row's errors. Entries for unseen outcomes mean nothing."""

    mean: Any  # (equations, rows)
    second: Any  # (equations, equations, rows)


def fitted(b: Array, data: Data) -> Array:
    return (b * data.prior.structure.membership) @ data.columns.T


def gibbs_scan(
    key: Array, errors: Array, expected: Array, means: Array, precisions: Array, data: Data
) -> tuple[Array, Array, Array]:
    """Equation (15) for each index. Returns the new errors, their conditional means, and second moments.

    ``expected`` holds the conditional means of the last scan. A draw less its conditional mean has mean
    zero, so it serves as a control variate for the products of two indices.
    """
    latent = data.prior.structure.latent
    second = []
    centers = dict(zip(latent, expected, strict=True))
    for j in latent:
        shift, sd = steps.conditional_error(j, errors, precisions)
        sign = 2 * data.y[:, j] - 1
        index = sign * (means[j] + shift) / sd
        ratio = mills(index)
        mean = shift + sign * sd * ratio
        square = mean**2 + sd**2 * (1 - ratio * (ratio + index))
        second.append(
            [square if i == j else mean * errors[i] - centers[j] * (errors[i] - centers[i]) for i in latent]
        )
        centers[j] = mean
        errors = errors.at[j].set(
            draws.signed_normal(jax.random.fold_in(key, j), means[j] + shift, sd, sign) - means[j]
        )
    return errors, jnp.array(list(centers.values())), jnp.array(second)


def expect(key: Array, at: Iterate, data: Data, sweeps: Array) -> tuple[Array, Moments]:
    """The E-step, by running sums. The first sweep only lets the indices adjust to new parameters."""
    latent = np.array(data.prior.structure.latent)
    means = fitted(at.b, data)
    precisions = steps.row_precisions(at.omega, data)

    def add(g: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        errors, first, second = gibbs_scan(
            jax.random.fold_in(key, g), carry[0], carry[1], means, precisions, data
        )
        share = (g > 0) / sweeps
        return errors, first, carry[2] + share * first, carry[3] + share * second

    blank = jnp.zeros((len(latent), len(latent), len(data.y)))
    errors, _, first, second = lax.fori_loop(
        0, sweeps + 1, add, (at.latent - means, blank[0], blank[0], blank)
    )
    mean = errors.at[latent].set(first)
    return errors + means, Moments(
        mean, (mean[:, None] * mean).at[np.ix_(latent, latent)].set((second + second.swapaxes(0, 1)) / 2)
    )


def maximize(at: Iterate, moments: Moments, data: Data) -> Iterate:
    """Iterated GLS, (16) and (17), on the expanded model; then the reduction to unit variances."""
    structure = data.prior.structure
    precisions = partial_precisions(at.omega, data.seen)[0]
    fill = at.omega @ precisions  # from a pattern's seen errors to the means of all
    mean = at.omega @ (steps.row_precisions(at.omega, data) * moments.mean).sum(1)
    seen = jnp.moveaxis(moments.second @ data.indicators.T, -1, 0)
    cross = (
        fill @ seen @ fill.mT + data.indicators.sum(1)[:, None, None] * (at.omega - fill @ at.omega)
    ).sum(0)
    products = mean @ data.columns
    gram = data.gram.sum(0)
    member = structure.membership

    def refit(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        count, old, sigma, _ = carry
        weights = member.T @ jnp.linalg.inv(sigma)
        shift = cho_solve(cho_factor(gram * (weights @ member)), (weights * products.T).sum(1))
        spread = member * shift
        left = cross - products @ spread.T - spread @ products.T + spread @ gram @ spread.T
        return count + 1, shift, left / len(data.y), jnp.abs(shift - old).max()

    start = (jnp.array(0), jnp.full_like(at.b, jnp.inf), at.omega, jnp.array(jnp.inf))
    _, shift, sigma, _ = lax.while_loop(lambda carry: (carry[0] < 50) & (carry[3] > 1e-9), refit, start)
    scale = jnp.where(np.isin(range(structure.equations), structure.units), jnp.sqrt(jnp.diag(sigma)), 1.0)
    return Iterate(
        (at.b + shift) / (scale @ member), sigma / jnp.outer(scale, scale), at.latent / scale[:, None]
    )


def iterate(key: Array, at: Iterate, data: Data, sweeps: Array) -> tuple[Iterate, Moments]:
    """The next iterate, and the E-step's moments at this one."""
    latent, moments = expect(key, at, data, sweeps)
    return maximize(at._replace(latent=latent), moments, data), moments


def first_iterate(z: Sites, y: Any, prior: Any, xp: Any = jnp) -> Iterate:
    """With each index on the right side of zero."""
    responses = xp.nan_to_num((y - prior.center) / prior.spread)
    latent = xp.where(np.isin(range(y.shape[1]), prior.structure.latent), 2 * responses - 1, responses)
    return Iterate(z["standardized"], prior.omega.matrix(z["omega_factor"], xp), latent.T)


class PXMCEM(Kernel):
    """A step is one iteration of PX-MCEM, with ``sweeps`` Gibbs sweeps in its E-step.

    What ``MCMC`` collects is a path towards a maximum of the likelihood. It is not a posterior: priors
    play no part, and its spread is Monte Carlo noise. ``estimate("px-mcem")`` adds a stopping rule.

    That rule runs rounds of 12 iterations, and after each estimates the score at the average of the last six, from
    eight batches of sweeps. It stops when the step that this score implies is under 0.05 standard errors, and that
    step's noise under 0.025. Whenever noise hides the step it doubles the sweeps, which takes no more memory.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    sweeps : int
        The Gibbs sweeps in an E-step.
    """

    models = (multivariate,)
    needs_gaussian_prior = False
    draws_from_posterior = False

    def __init__(self, model: Any, sweeps: int = 20) -> None:
        super().__init__(model)
        if not isinstance(sweeps, int) or sweeps < 1:
            raise ValueError(f"sweeps must be a whole number of at least 1, not {sweeps!r}")
        self.sweeps = sweeps

    def tune(self, kwargs: Arguments) -> Tuning:
        return Tuning({name: value[None] for name, value in candidate_starts(kwargs)[0].items()})

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.prepare(kwargs)

    def begin(self, key: Array, z: Sites, data: Data, settings: None) -> tuple[Iterate, Sites]:
        return first_iterate(z, data.y, data.prior), z

    def step(self, key: Array, carry: Any, data: Data, settings: None, adapting: Array) -> Any:
        return iterate(key, carry[0], data, jnp.array(self.sweeps))[0], carry[1]

    def sites(self, carry: Any, data: Data) -> Sites:
        return carry[1] | {
            "standardized": carry[0].b,
            "omega_factor": data.prior.omega.vector(carry[0].omega),
        }
