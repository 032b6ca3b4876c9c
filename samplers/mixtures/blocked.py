"""The fast kernel for normal mixture and Dirichlet process errors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from heckzoo.models.selection.mixture import Components, log_base_measure
from heckzoo.numerics import draws
from heckzoo.samplers.general.random_walk import random_walk
from heckzoo.samplers.heckman.steps import Data
from heckzoo.samplers.mixtures import steps
from heckzoo.samplers.mixtures.gibbs import MixtureKernel
from heckzoo.samplers.mixtures.hamiltonian import move_components
from heckzoo.samplers.mixtures.steps import Mixture


def _move_coefficients(key: Array, m: Mixture, data: Data) -> tuple[Mixture, Array]:
    """Metropolis-Hastings around one scoring step, with labels summed out, and ``label_logs`` at the result."""
    first, second = jax.random.split(key)
    q = len(m.alpha)
    precision, linear = data.prior.coefficients.gaussian(m.hyper)
    noise = draws.normal(first, linear.shape)

    def log_likelihood(index: Array, loc: Array) -> tuple[Array, Array]:
        logs = steps.label_logs(m, data, index, loc)
        return jax.nn.logsumexp(logs, axis=0).sum(), logs

    def propose(b: Array, _: None) -> tuple[Array, tuple[Array, ...]]:
        (value, logs), slopes = jax.value_and_grad(log_likelihood, (0, 1), has_aux=True)(
            data.w @ b[:q], data.x @ b[q:]
        )
        scores = jnp.vstack([data.w.T * slopes[0], data.x.T * slopes[1]])
        root = jnp.linalg.cholesky(scores @ scores.T + precision)
        mean = b + cho_solve((root, True), scores.sum(1) + linear - precision @ b)
        value += b @ (linear - precision @ b / 2)
        return mean + solve_triangular(root, noise, lower=True, trans=1), (b, value, mean, root, logs)

    b, value, mean, root, logs = lax.scan(propose, jnp.concatenate([m.alpha, m.beta]), length=2)[1]
    there, back = (
        jnp.log(jnp.diag(root[i])).sum() - (((b[1 - i] - mean[i]) @ root[i]) ** 2).sum() / 2 for i in (0, 1)
    )
    chosen = draws.accepts(second, value[1] - value[0] + back - there).astype(int)
    return m._replace(alpha=b[chosen, :q], beta=b[chosen, q:]), logs[chosen]


class BlockedMixtureGibbs(MixtureKernel):
    """Moves the coefficients and the components with labels summed out, then draws all labels at once.

    A Gibbs sweep follows, which simulates no outcomes. Last come moves along the directions that the
    likelihood cannot see: the selection scale, and each intercept against the components' means.
    """

    usual_warmup = 300
    usual_draws = 2500

    def _move(self, key: Array, m: Mixture, data: Data, transform: Any, size: int) -> Mixture:
        """Metropolis steps along a group of maps, on the prior alone. Empty components stay as they are."""
        used = steps.counts(m) > 0

        def log_density(t: Array) -> Array:
            b, c, log_jacobian = transform(t, used.sum())
            base = log_base_measure(data.prior, self.correlated, c)
            return used @ base + data.prior.coefficients.log_conditional(m.hyper, b) + log_jacobian

        b, c, _ = transform(random_walk(key, log_density, jnp.zeros(size), jnp.array(0.1), 4), 0)
        components = jax.tree.map(lambda new, old: jnp.where(used, new, old), c, m.components)
        return m._replace(alpha=b[: len(m.alpha)], beta=b[len(m.alpha) :], components=components)

    def _shift(self, key: Array, m: Mixture, data: Data) -> Mixture:
        def transform(t: Array, used: Array) -> tuple[Array, Components, float]:
            t = t * np.array([self.correlated, 1.0])
            c = m.components
            b = jnp.concatenate([m.alpha, m.beta]).at[jnp.array(data.prior.intercepts)].add(t)
            return b, c._replace(mean=c.mean - t[0], offset=c.offset - t[1] + c.slope * t[0]), 0.0

        return self._move(key, m, data, transform, 2)

    def _rescale(self, key: Array, m: Mixture, data: Data) -> Mixture:
        def transform(t: Array, used: Array) -> tuple[Array, Components, Array]:
            g = jnp.exp(t[0])
            c = m.components
            scaled = c._replace(mean=g * c.mean, variance=g * g * c.variance, slope=c.slope / g)
            return jnp.concatenate([g * m.alpha, m.beta]), scaled, (len(m.alpha) + 2 * used) * t[0]

        return self._move(key, m, data, transform, 1) if self.correlated else m

    def label(self, key: Array, m: Mixture, data: Data) -> Mixture:
        return m  # a sweep draws the labels before it reads them

    def move_marginally(self, key: Array, m: Mixture, data: Data) -> Mixture:
        keys = jax.random.split(key, 3)
        m, logs = _move_coefficients(keys[0], m, data)
        return steps.draw_labels(keys[2], *move_components(keys[1], m, logs, data, self.correlated))

    def sweep(self, key: Array, m: Mixture, data: Data) -> Mixture:
        keys = jax.random.split(key, 7)
        m = steps.draw_weights(keys[1], self.move_marginally(keys[0], m, data), data)
        index = steps.draw_index(keys[2], m, data)
        m = steps.draw_coefficients(keys[3], m, data, index, data.y, data.selected)
        m = steps.draw_components(keys[4], m, data, index, data.y, data.selected, self.correlated)
        return self._rescale(keys[6], self._shift(keys[5], m, data), data)
