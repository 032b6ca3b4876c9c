"""Random-walk Metropolis steps for a few parameters inside a Gibbs sweep."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from heckzoo.numerics import draws


def random_walk(
    key: Array, log_density: Callable[[Array], Array], vector: Array, sd: Array, steps: int
) -> Array:
    """Metropolis steps on one coordinate after another, of 0.5 to 10 times ``sd`` so as to need no tuning."""
    keys = jax.random.split(key)
    u = draws.uniform(keys[0], (2 * steps + 1,))
    coordinates = (jnp.arange(steps) + (u[-1] * len(vector)).astype(int)) % len(vector)
    moves = (
        jnp.eye(len(vector))[coordinates]
        * sd
        * (0.5 * 20 ** u[:steps] * draws.normal(keys[1], (steps,)))[:, None]
    )

    def step(carry: tuple[Array, Array], item: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        tried = carry[0] + item[0]
        value = log_density(tried)
        moves = item[1] < value - carry[1]
        return (jnp.where(moves, tried, carry[0]), jnp.where(moves, value, carry[1])), None

    # The first step stays put and is always taken. It finds the density with the same compiled code.
    items = jnp.vstack([jnp.zeros_like(vector), moves]), jnp.append(0.0, jnp.log(u[steps:-1]))
    return lax.scan(step, (vector, jnp.array(-jnp.inf)), items)[0][0]
