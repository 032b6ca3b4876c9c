"""The properties of a split trajectory that make its Metropolis step exact."""

import jax.numpy as jnp
import numpy as np
import pytest

from heckzoo.samplers.general.split_hmc import QUARTER_TURN, split_hmc
from support.exactness import limit


def log_density(q):
    """The log of a Gamma(3) variable in each coordinate, roughly whitened."""
    return (3 * q / 1.7 - 3 * np.exp(q / 1.7)).sum()


def gradient(q, xp=np):
    return 3 * (1 - xp.exp(q / 1.7)) / 1.7


def test_a_normal_target_is_followed_exactly():
    position, momentum = np.random.default_rng(0).standard_normal((2, 5))
    end, correction = split_hmc(lambda q: -q, position, momentum, QUARTER_TURN, 2)
    assert end == pytest.approx(momentum)
    assert correction == pytest.approx((end @ end - position @ position) / 2)


def test_numpy_and_jax_follow_the_same_path(x64):
    position, momentum = np.random.default_rng(0).standard_normal((2, 5))
    host = split_hmc(gradient, position, momentum, 1.4, 3)
    traced = split_hmc(lambda q: gradient(q, jnp), jnp.asarray(position), jnp.asarray(momentum), 1.4, 3)
    assert np.append(*host) == pytest.approx(np.append(*traced))


@pytest.mark.parametrize("force", [gradient, lambda q: 0.5 - q], ids=["true gradient", "wrong gradient"])
def test_one_move_preserves_a_skewed_target(force):
    rng = np.random.default_rng(0)
    before = 1.7 * np.log(rng.gamma(3, 1 / 3, (4000, 2)))
    after = before.copy()
    for row in after:
        end, correction = split_hmc(force, row, rng.standard_normal(2), QUARTER_TURN, 2)
        if np.log(rng.random()) < log_density(end) - log_density(row) + correction:
            row[:] = end
    assert (after != before).mean() > 0.3
    gaps = np.hstack([after - before, after**2 - before**2])
    assert np.abs(gaps.mean(0) / gaps.std(0)).max() * np.sqrt(len(gaps)) < limit(4)
