"""The fast kernel for normal mixture and Dirichlet process errors."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.numerics import draws
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures import hamiltonian, marginal, splits, steps, surrogate, symmetries, weights
from heckzoo.samplers.mixtures.gibbs import MixtureKernel
from heckzoo.samplers.mixtures.marginal import Likelihood
from heckzoo.samplers.mixtures.steps import Mixture


def _log_hastings(b: Array, mean: Array, root: Array) -> Array:
    """The way back against the way there, given the two points and the normal proposal from each."""
    there, back = (
        jnp.log(jnp.diag(root[i])).sum() - (((b[1 - i] - mean[i]) @ root[i]) ** 2).sum() / 2 for i in (0, 1)
    )
    return back - there


def _log_correction(gain: Array, rough_gain: Array) -> Array:
    """What the surrogate missed of the change in the log-likelihood."""
    return gain - rough_gain


def _move_coefficients(key: Array, m: Mixture, data: Data) -> tuple[Mixture, Likelihood]:
    """Metropolis-Hastings around one scoring step, with labels summed out, and the likelihood at the result."""
    first, second = jax.random.split(key)
    q = len(m.alpha)
    precision, linear = data.prior.coefficients.gaussian(m.hyper)
    noise = draws.normal(first, linear.shape)

    def propose(b: Array, _: None) -> tuple[Array, tuple[Any, ...]]:
        likelihood, slopes = marginal.evaluate(m._replace(alpha=b[:q], beta=b[q:]), data)
        scores = jnp.vstack([data.w.T * slopes[0], data.x.T * slopes[1]])
        gradient = jnp.append(slopes[0] @ data.w, slopes[1] @ data.x) + linear - precision @ b
        root = jnp.linalg.cholesky(scores @ scores.T + precision)
        mean = b + cho_solve((root, True), gradient)
        value = likelihood.log + b @ (linear - precision @ b / 2)
        return mean + solve_triangular(root, noise, lower=True, trans=1), (b, value, mean, root, likelihood)

    b, value, mean, root, likelihoods = lax.scan(propose, jnp.concatenate([m.alpha, m.beta]), length=2)[1]
    chosen = draws.accepts(second, value[1] - value[0] + _log_hastings(b, mean, root)).astype(int)
    likelihood = Likelihood(likelihoods.log[chosen], likelihoods.odds[chosen])
    return m._replace(alpha=b[chosen, :q], beta=b[chosen, q:]), likelihood


def _move_components(
    key: Array, m: Mixture, likelihood: Likelihood, data: Data, correlated: bool
) -> tuple[Mixture, Likelihood]:
    """Moves on the surrogate likelihood, and one Metropolis step on the rows that makes them exact."""
    keys = jax.random.split(key)
    grid = surrogate.condense(data.w @ m.alpha, data.y - data.x @ m.beta, data.selected)
    moves = [hamiltonian.move]
    turns = [0, 0]  # they read the same backwards, so that the whole is reversible
    if isinstance(data.prior.errors, DirichletProcess):
        moves.append(splits.move)
        turns = [0, 1, 0]
    branches = [partial(move, grid=grid, data=data, correlated=correlated) for move in moves]

    def take_turn(m: Mixture, turn: tuple[Array, Array]) -> tuple[Mixture, Array]:
        return lax.switch(turn[0], branches, turn[1], m)

    moved, rough_gains = lax.scan(take_turn, m, (jnp.array(turns), jax.random.split(keys[0], len(turns))))
    there = marginal.evaluate(moved, data)[0]
    accepted = draws.accepts(keys[1], _log_correction(there.log - likelihood.log, rough_gains.sum()))
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), (moved, there), (m, likelihood))


class BlockedMixtureGibbs(MixtureKernel):
    """Moves the coefficients and the components with labels summed out, then draws all labels at once.

    Given thousands of labels, as in a Gibbs sampler, the shape of the errors changes slowly. So first:

    1. The coefficients take a Metropolis-Hastings step around one step of Fisher scoring.
    2. The weights and components follow Hamiltonian trajectories, on a small grid that stands in for the rows.
    3. On the same grid a Dirichlet process merges one component into another and splits off a new one, many times.
    4. One Metropolis step on the rows themselves makes 2 and 3 exact.

    A Gibbs sweep follows, which simulates no outcomes. Last come moves along the directions that the likelihood
    cannot see: the selection scale, and each intercept against the components' means.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    usual_warmup = 200
    usual_draws = 1000

    def label(self, key: Array, m: Mixture, data: Data) -> Mixture:
        return m  # a sweep draws the labels before it reads them

    def move_marginally(self, key: Array, m: Mixture, data: Data) -> Mixture:
        keys = jax.random.split(key, 3)
        m, likelihood = _move_coefficients(keys[0], m, data)
        m, likelihood = _move_components(keys[1], m, likelihood, data, self.correlated)
        return m._replace(labels=draws.categorical(keys[2], likelihood.odds.T))

    def sweep(self, key: Array, m: Mixture, data: Data) -> Mixture:
        keys = jax.random.split(key, 7)
        m = weights.draw_weights(keys[1], self.move_marginally(keys[0], m, data), data)
        index = steps.draw_index(keys[2], m, data)
        m = steps.draw_coefficients(keys[3], m, data, index, data.y, data.selected)
        m = steps.draw_components(keys[4], m, data, index, data.y, data.selected, self.correlated)
        m = symmetries.shift(keys[5], m, data, self.correlated)
        return symmetries.rescale(keys[6], m, data, self.correlated)
