"""The samplers of van Hasselt (2007) for normal mixture and Dirichlet process errors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.selection.components import Base, Components, hyperpriors
from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.models.selection.mixture import heckman_mixture, two_part_mixture
from heckzoo.numerics import draws
from heckzoo.numerics.special import LOG_2PI
from heckzoo.numerics.student import log_t_density
from heckzoo.samplers.heckman.steps import Data, standardized_data
from heckzoo.samplers.heckman.tuning import approximate
from heckzoo.samplers.kernel import Arguments, Kernel, Sites
from heckzoo.samplers.mixtures import steps, weights
from heckzoo.samplers.mixtures.steps import Mixture


class MixtureKernel(Kernel):
    """The carry is the mixture and its number of clusters."""

    models = (heckman_mixture, two_part_mixture)

    @property
    def correlated(self) -> bool:
        return self.model is heckman_mixture

    def starts(self, kwargs: Arguments) -> Sites:
        """The normal model's, as components that differ a little."""
        normal = approximate(kwargs, self.correlated).starts()
        rng = np.random.default_rng(0)
        sigma = np.sqrt(normal["variance"])[:, None]
        z = normal.get("atanh_rho", np.zeros(1))[:, None]
        noise = 0.3 * rng.standard_normal((2, len(sigma), kwargs["prior"].errors.components))
        ones = np.ones_like(noise[0])
        components = Components(
            noise[0], ones, sigma * noise[1], ones * sigma * np.tanh(z), ones * (sigma / np.cosh(z)) ** 2
        )
        fixed = Base.of({}, kwargs["prior"])._replace(mean_precision=1.0).sites()
        base = {
            name: np.full(len(sigma), fixed[name]) for name in hyperpriors(kwargs["prior"], self.correlated)
        }
        return components.sites() | base | {"standardized": normal["standardized"]}

    def prepare(self, kwargs: Arguments) -> Data:
        return standardized_data(kwargs)

    def begin(self, key: Array, z: Sites, data: Data, settings: None) -> tuple[Mixture, Array]:
        first, second = jax.random.split(key)
        prior = data.prior.coefficients
        m = steps.from_sites(z, data, prior.update(first, prior.hyper(z), z["standardized"]))
        return self.label(second, m, data), jnp.array(0)

    def label(self, key: Array, m: Mixture, data: Data) -> Mixture:
        """The labels that the first sweep starts from."""
        return steps.draw_labels_marginally(key, m, data)

    def sweep(self, key: Array, m: Mixture, data: Data) -> Mixture:
        raise NotImplementedError

    def step(
        self, key: Array, carry: Any, data: Data, settings: None, adapting: Array
    ) -> tuple[Mixture, Array]:
        m = self.sweep(key, carry[0], data)
        return m, steps.in_use(m, data, self.correlated).sum()

    def sites(self, carry: Any, data: Data) -> Sites:
        return steps.to_sites(carry[0])

    def statistics(self, carry: Any) -> Sites:
        return {"clusters": carry[1]}


class MixtureGibbs(MixtureKernel):
    """Algorithm 4 of van Hasselt (2007), for a finite mixture. It simulates the missing outcomes.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    def check(self, kwargs: Arguments) -> None:
        super().check(kwargs)
        if isinstance(kwargs["prior"].errors, DirichletProcess):
            raise ValueError(
                "MixtureGibbs is for NormalMixture errors; PolyaUrnGibbs is for a Dirichlet process"
            )

    def _relabel(self, key: Array, m: Mixture, data: Data, first: Array, second: Array) -> Mixture:
        """(4.6)."""
        return steps.draw_labels(
            key,
            m,
            m.log_weights[:, None]
            + steps.complete_log_density(m.components.take((..., None)), first, second),
        )

    def _reweigh(self, key: Array, m: Mixture, data: Data) -> Mixture:
        return weights.draw_weights(key, m, data)

    def sweep(self, key: Array, m: Mixture, data: Data) -> Mixture:
        keys = jax.random.split(key, 6)
        index = steps.draw_index(keys[0], m, data)
        outcome = steps.draw_missing_outcomes(keys[1], m, data, index)
        m = self._relabel(keys[2], m, data, index - data.w @ m.alpha, outcome - data.x @ m.beta)
        m = self._reweigh(keys[3], m, data)
        m = steps.draw_components(keys[4], m, data, index, outcome, 1.0, self.correlated)
        return steps.draw_coefficients(keys[5], m, data, index, outcome, 1.0)


def _log_t(x: Array, shape: Any, scale: Any) -> Array:
    """The density of a normal whose variance is IG(shape, scale)."""
    return log_t_density(x * jnp.sqrt(shape / scale), 2 * shape) + jnp.log(shape / scale) / 2


class PolyaUrnGibbs(MixtureGibbs):
    """Algorithm 5 of van Hasselt (2007), with the remixing step of appendix A.2.

    The urn never reads the weights. They are drawn only to give the model function its sites. So it differs
    from the model's truncated process where the cap on clusters binds.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    def check(self, kwargs: Arguments) -> None:
        MixtureKernel.check(self, kwargs)
        if not isinstance(kwargs["prior"].errors, DirichletProcess):
            raise ValueError(
                "PolyaUrnGibbs is for DirichletProcess errors; MixtureGibbs is for a finite mixture"
            )

    def _reweigh(self, key: Array, m: Mixture, data: Data) -> Mixture:
        return weights.draw_untruncated(key, m, data)

    def _relabel(self, key: Array, m: Mixture, data: Data, first: Array, second: Array) -> Mixture:
        """(A.3) and (A.4), one row after another."""
        prior: Any = data.prior
        keys = jax.random.split(key)
        base = m.base
        fresh = steps.draw_given_sums(
            keys[0], steps.error_sums(first, second, 1.0), base, data, self.correlated
        )
        left = second - base.slope * first
        inflation = 1 + 1 / base.offset_precision + self.correlated * prior.tau * first**2
        alone = _log_t(left, prior.shape, base.scale * inflation) + LOG_2PI
        alone += (
            _log_t(first, prior.free_shape, prior.free_scale * (1 + 1 / base.mean_precision))
            if self.correlated
            else -(first**2 + LOG_2PI) / 2
        )
        slots = jnp.arange(len(m.order))

        def seat(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            sizes, table = carry
            label, numbers, new = row
            sizes -= slots == label
            opening = (sizes == 0) & (slots == jnp.argmin(sizes))
            logs = jnp.where(
                sizes > 0, steps.complete_log_density(Components(*table), *numbers[:2]), -jnp.inf
            )
            logs = jnp.where(opening, numbers[2], logs)
            totals = jnp.cumsum(jnp.maximum(sizes, 1) * jnp.exp(logs - logs.max()))
            label = (totals < numbers[3] * totals[-1]).sum()
            return (
                sizes + (slots == label),
                jnp.where(opening & (slots == label), new[:, None], table),
            ), label

        numbers = jnp.column_stack(
            [first, second, alone + jnp.log(m.concentration), draws.uniform(keys[1], first.shape)]
        )
        (_, table), labels = lax.scan(
            seat, (steps.counts(m), jnp.stack(m.components)), (m.labels, numbers, jnp.column_stack(fresh))
        )
        return m._replace(labels=labels, components=Components(*table))
