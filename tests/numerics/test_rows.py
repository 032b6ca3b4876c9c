import jax
import jax.numpy as jnp
import numpy as np
import pytest

from heckzoo.numerics.rows import where_needed

pytestmark = pytest.mark.usefixtures("x64")


def costly(pair, scale, power):
    return jnp.log(pair[0] * scale) * pair[1] ** power


def test_values_and_two_derivatives_for_any_number_of_needed_rows():
    rng = np.random.default_rng(0)
    point, power = rng.uniform(1, 2, (3, 11)), rng.uniform(1, 2, 11)
    masks = np.array([rng.permutation(11) < count for count in (0, 1, 4, 5, 11)])

    def in_blocks(point, needed):
        spoilt = jnp.where(needed, point, -1.0)  # NaN in the other rows must not leak
        return where_needed(costly, 4, needed, (spoilt[:2], spoilt[2]), (power,))

    def plain(point, needed):
        return needed * costly(point[:2], point[2], power)

    def expansion(function):
        def at(needed):
            def total(point):
                return power @ function(point, needed)

            return function(point, needed), jax.grad(total)(point), jax.hessian(total)(point)

        return jax.jit(jax.vmap(at))(masks)

    for found, expected in zip(expansion(in_blocks), expansion(plain), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-13)
