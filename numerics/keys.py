"""JAX keys backed by SplitMix64 (Steele, Lea and Flood 2014).

On a CPU each use of JAX's default generator compiles to a loop of its own, and those loops were most
of the time a kernel took to compile. SplitMix64 is a handful of integer operations. The keys are
ordinary JAX keys, so ``jax.random`` and NumPyro's distributions accept them. They need 64-bit mode.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_CHILD = np.uint64(0xD1B54A32D192ED03)  # keeps a key's children apart from its own random bits
_FOLDED = np.uint64(0x8CB92BA72F3D8DD7)


def _mix(z: Array) -> Array:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _join(words: Array) -> Array:
    return lax.bitcast_convert_type(words, jnp.uint64)


def _words(state: Array) -> Array:
    return lax.bitcast_convert_type(state, jnp.uint32)


def _stream(state: Array, shape: tuple[int, ...]) -> Array:
    counter = lax.iota(jnp.uint64, math.prod(shape)) + np.uint64(1)
    return _mix(state + counter * _GOLDEN).reshape(shape)


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _words(_mix(seed.astype(jnp.uint64) + _GOLDEN)),
    split=lambda key, shape: _words(_stream(_join(key) ^ _CHILD, shape)),
    random_bits=lambda key, width, shape: _stream(_join(key), tuple(shape)).astype(f"uint{width}"),
    fold_in=lambda key, data: _words(_mix((_join(key) ^ _FOLDED) + jnp.uint64(data) * _GOLDEN)),
    name="splitmix64",
    tag="smx",
)


def fork(key: Array) -> tuple[Array, Array]:
    """Return the successor of any JAX key, of the same type, and a SplitMix64 key to draw with."""
    words = jax.random.key_data(key)
    following, spare = _words(_stream(_mix(_join(words[-2:])), (2,)))
    following = words.at[-2:].set(following)
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        following = jax.random.wrap_key_data(following, impl=jax.random.key_impl(key))
    return following, jax.random.wrap_key_data(spare, impl=_SPLITMIX)


def seed_keys(seed: int, count: int) -> np.ndarray:
    """Independent raw JAX keys of shape (count, 2), made without compiling anything."""
    return np.random.SeedSequence(seed).generate_state(2 * count, np.uint32).reshape(count, 2)
