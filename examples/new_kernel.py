"""A kernel from outside the package: random-walk Metropolis, whose proposal is the curvature at the mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.optimize import minimize
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import initialize_model

import heckzoo as hz


class State(NamedTuple):
    z: dict[str, Any]  # the latent sites, unconstrained
    energy: Any
    rng_key: Any


class RandomWalk(MCMCKernel):
    sample_field = "z"

    def __init__(self, model: Callable[..., None]) -> None:
        self.model = model  # heckzoo reads this, to check that it is the model's own function

    def init(
        self, rng_key: Any, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> State:
        start, potential, self.constrain, _ = initialize_model(
            rng_key, self.model, model_args=model_args, model_kwargs=model_kwargs
        )
        vector, self.unravel = ravel_pytree(start.z)
        self.energy = jax.jit(lambda vector: potential(self.unravel(vector)))
        mode = minimize(self.energy, jnp.zeros_like(vector), method="BFGS").x
        covariance = jnp.linalg.inv(jax.jit(jax.hessian(self.energy))(mode))
        self.factor = jnp.linalg.cholesky(covariance * 2.38**2 / len(mode))
        return State(self.unravel(mode), self.energy(mode), rng_key)

    def sample(self, state: State, model_args: Any, model_kwargs: Any) -> State:
        rng_key, first, second = jax.random.split(state.rng_key, 3)
        here = ravel_pytree(state.z)[0]
        there = here + self.factor @ jax.random.normal(first, here.shape)
        energy = self.energy(there)
        accepted = jnp.log(jax.random.uniform(second)) < state.energy - energy
        return State(
            self.unravel(jnp.where(accepted, there, here)), jnp.where(accepted, energy, state.energy), rng_key
        )

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Any], Any]:
        return self.constrain


if __name__ == "__main__":
    model = hz.Heckman("inlf ~ educ + age + kidslt6", "lwage ~ educ + exper", hz.datasets.mroz())
    fit = model.sample(RandomWalk(model.function), draws=2000, thin=20, chains=2)
    print(hz.table({"random walk": fit, "auto": model.sample()}))
