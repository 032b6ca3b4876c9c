"""NumPyro's NUTS as a heckzoo kernel, and as one move inside other kernels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.infer import NUTS
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    dual_averaging,
    euclidean_kinetic_energy,
    velocity_verlet,
)

from heckzoo.models.coefficients import SITE
from heckzoo.numerics import draws
from heckzoo.samplers.density import Flattened, LogJoint
from heckzoo.samplers.general.engine import surface_of
from heckzoo.samplers.kernel import Arguments, Kernel, Sites, Tuning

_MOST_WHITENED = 1000


class Nuts(Kernel):
    """The baseline, with latent values integrated out. ``helper`` finds its starts, as a kernel does."""

    name = "NUTS"
    usual_draws = 1000
    needs_gaussian_prior = False

    def __init__(self, model: Callable[..., None], warmup: int, helper: Any, target: float = 0.8) -> None:
        self.model = model
        self.warmup = warmup
        self.helper = helper
        self.target = target

    def tune(self, kwargs: Arguments) -> Tuning:
        """Where warm-up is too short to estimate a dense mass matrix, the curvature at a start stands in."""
        starts = self.helper.starts(kwargs)
        size = jax.eval_shape(Flattened(self.model), {}, kwargs).size
        if self._is_dense(size) or size > _MOST_WHITENED or not kwargs["prior"].coefficients.is_fixed:
            return Tuning(starts)
        surface = surface_of(
            self.model, kwargs, starts=[{name: values.mean(0) for name, values in starts.items()}]
        )
        hessian = surface.expand(surface.starts[0], np.eye(size) / np.sqrt(len(kwargs["y"]))).hessian
        values, vectors = np.linalg.eigh(hessian)
        return Tuning(starts, vectors / np.sqrt(np.maximum(np.abs(values), 1) / len(kwargs["y"])))

    def _is_dense(self, size: int) -> bool:
        return size**2 <= 20 * self.warmup

    def _shrinkage(self, vector: Array, data: Arguments) -> Array:
        """How far the hyperparameters in ``vector`` shrink each of its coordinates.

        NUTS moves coordinates divided by this, which opens the funnel of a prior such as the horseshoe.
        """
        flat = Flattened(self.model)
        coefficients = data["prior"].coefficients
        parts = jax.tree.map(jnp.ones_like, flat.unravel(vector, data))
        hyper = coefficients.hyper(flat.sites(vector, data)) if coefficients.is_gaussian else {}
        if (
            hyper
            and hyper.keys()
            == jax.eval_shape(coefficients.update, jax.random.key(0), hyper, parts[SITE]).keys()
        ):
            parts[SITE] = (1 + 3 * jnp.diag(coefficients.gaussian(hyper)[0]) / len(data["y"])) ** -0.5
        return ravel_pytree(parts)[0]

    def _vector(self, position: Array, data: Arguments, factor: Any) -> tuple[Array, Any]:
        """The model's unconstrained vector at a position of NUTS, and the log Jacobian."""
        if factor is not None:
            return factor @ position, 0.0
        shrinkage = self._shrinkage(position, data)
        return position * shrinkage, jnp.log(shrinkage).sum()

    def _sampler(self, key: Array, position: Array, data: Arguments, factor: Any) -> tuple[NUTS, Any]:
        def potential(position: Array) -> Array:
            vector, log_jacobian = self._vector(position, data, factor)
            return -LogJoint(self.model)(vector, data) - log_jacobian

        dense = self._is_dense(len(position))
        guess = jnp.full(len(position), 1 / len(data["y"]))
        sampler = NUTS(
            potential_fn=potential,
            inverse_mass_matrix=jnp.diag(guess) if dense else guess,
            dense_mass=dense,
            step_size=0.2,
            target_accept_prob=self.target,
            regularize_mass_matrix=dense,
        )
        return sampler, sampler.init(key, self.warmup, position, (), {})

    def begin(self, key: Array, z: Sites, data: Arguments, factor: Any) -> Any:
        vector = Flattened(self.model)(z, data)
        position = (
            vector / self._shrinkage(vector, data) if factor is None else jnp.linalg.solve(factor, vector)
        )
        return self._sampler(key, position, data, factor)[1], vector

    def step(self, key: Array, carry: Any, data: Arguments, factor: Any, adapting: Array) -> Any:
        state = self._sampler(key, carry[0].z, data, factor)[0].sample(carry[0]._replace(rng_key=key), (), {})
        return state, self._vector(state.z, data, factor)[0]

    def sites(self, carry: Any, data: Arguments) -> Sites:
        return Flattened(self.model).sites(carry[1], data)

    def statistics(self, carry: Any) -> Sites:
        return {
            "diverging": carry[0].diverging,
            "energy": carry[0].energy,
            "n_steps": carry[0].num_steps,
            "acceptance_rate": carry[0].accept_prob,
        }


def first_step_size(size: float = 0.3) -> Any:
    """The state of dual averaging for ``nuts_move``."""
    log_size = jnp.log(size)
    return (log_size, log_size, *dual_averaging()[0](log_size + 1.0)[2:])


class Moved(NamedTuple):
    point: Array
    log_density: Array
    size: Any
    diverging: Array


def nuts_move(
    key: Array,
    log_density: Callable[[Array], Array],
    x: Array,
    factor: Array,
    size: Any,
    adapting: Array,
) -> Moved:
    """One NUTS transition from ``x``. ``factor`` should roughly whiten the target."""

    def potential(white: Array) -> Array:
        return -log_density(x + factor @ white)

    first, second = jax.random.split(key)
    origin = jnp.zeros_like(x)
    state = IntegratorState(origin, draws.normal(first, x.shape), *jax.value_and_grad(potential)(origin))
    length = jnp.exp(jnp.where(adapting, size[0], size[1]))
    leapfrog = velocity_verlet(potential, euclidean_kinetic_energy)[1]
    tree = build_tree(
        leapfrog, euclidean_kinetic_energy, state, jnp.ones_like(x), length, second, max_tree_depth=8
    )
    averaging = dual_averaging()[1](0.85 - tree.sum_accept_probs / tree.num_proposals, size)
    averaging = jax.tree.map(lambda new, old: jnp.where(adapting, new, old), averaging, size)
    return Moved(x + factor @ tree.z_proposal, -tree.z_proposal_pe, averaging, tree.diverging)
