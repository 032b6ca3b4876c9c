"""NumPyro's NUTS as a heckzoo kernel, and as one move inside other kernels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer import NUTS
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    dual_averaging,
    euclidean_kinetic_energy,
    velocity_verlet,
)

from heckzoo.numerics import draws
from heckzoo.samplers.density import Flattened, LogJoint
from heckzoo.samplers.kernel import Arguments, Kernel, Sites, Tuning


class Nuts(Kernel):
    """The baseline, with latent values integrated out. ``helper`` is a kernel that finds its starts."""

    name = "NUTS"
    needs_gaussian_prior = False

    def __init__(self, model: Callable[..., None], warmup: int, helper: Kernel, target: float = 0.8) -> None:
        self.model, self.warmup, self.helper, self.target = model, warmup, helper, target

    def tune(self, kwargs: Arguments) -> Tuning:
        return Tuning(self.helper.tune(kwargs).starts)

    def _sampler(self, key: Array, position: Array, data: Arguments) -> tuple[NUTS, Any]:
        dense = len(position) ** 2 <= 40 * self.warmup  # else warm-up cannot estimate a dense matrix
        guess = jnp.full(len(position), 1 / len(data["y"]))
        sampler = NUTS(
            potential_fn=lambda vector: -LogJoint(self.model)(vector, data),
            inverse_mass_matrix=jnp.diag(guess) if dense else guess,
            dense_mass=dense,
            step_size=0.2,
            target_accept_prob=self.target,
        )
        return sampler, sampler.init(key, self.warmup, position, (), {})

    def begin(self, key: Array, z: Sites, data: Arguments, settings: None) -> Any:
        return self._sampler(key, Flattened(self.model)(z, data), data)[1]

    def step(self, key: Array, carry: Any, data: Arguments, settings: None, adapting: Array) -> Any:
        return self._sampler(key, carry.z, data)[0].sample(carry._replace(rng_key=key), (), {})

    def sites(self, carry: Any, data: Arguments) -> Sites:
        return Flattened(self.model).sites(carry.z, data)

    def statistics(self, carry: Any) -> Sites:
        return {
            "diverging": carry.diverging,
            "energy": carry.energy,
            "n_steps": carry.num_steps,
            "acceptance_rate": carry.accept_prob,
        }


class StepSize(NamedTuple):
    """The state of dual averaging for a NUTS move, and whether its last trajectory diverged."""

    averaging: Any
    diverging: Array


def first_step_size(size: float = 0.3) -> StepSize:
    log_size = jnp.log(size)
    _, _, gradient, count, center = dual_averaging()[0](log_size + 1.0)
    return StepSize((log_size, log_size, gradient, count, center), jnp.array(False))


def nuts_move(
    key: Array,
    log_density: Callable[[Array], Array],
    x: Array,
    factor: Array,
    size: StepSize,
    adapting: Array,
) -> tuple[Array, StepSize]:
    """One NUTS transition from ``x``. ``factor @ factor.T`` should be near the target's covariance."""

    def potential(white: Array) -> Array:
        return -log_density(x + factor @ white)

    first, second = jax.random.split(key)
    origin = jnp.zeros_like(x)
    state = IntegratorState(origin, draws.normal(first, x.shape), *jax.value_and_grad(potential)(origin))
    length = jnp.exp(jnp.where(adapting, size.averaging[0], size.averaging[1]))
    leapfrog = velocity_verlet(potential, euclidean_kinetic_energy)[1]
    tree = build_tree(
        leapfrog, euclidean_kinetic_energy, state, jnp.ones_like(x), length, second, max_tree_depth=8
    )
    averaging = dual_averaging()[1](0.85 - tree.sum_accept_probs / tree.num_proposals, size.averaging)
    averaging = jax.tree.map(lambda new, old: jnp.where(adapting, new, old), averaging, size.averaging)
    return x + factor @ tree.z_proposal, StepSize(averaging, tree.diverging)
