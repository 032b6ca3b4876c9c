import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from heckzoo.numerics.keys import fork, seed_keys
from heckzoo.samplers.general.indicators import collapse, sweep_indicators
from support.exactness import limit

pytestmark = pytest.mark.usefixtures("x64")
FREE = np.array([False, True, True, True])
PATTERNS = np.array([(True, *rest) for rest in itertools.product([False, True], repeat=3)])


@jax.jit
def scans(keys, likelihood, linear, spike):
    """Ten scans from the empty model, and what integrating afresh gives for their last indicators."""

    def afresh(included):
        prior = jnp.where(included, 1.0, spike)
        return collapse(
            included, jnp.zeros(4), jnp.log(prior).sum() / 2, linear, likelihood + jnp.diag(prior)
        )

    def scan(state, key):
        return sweep_indicators(key, state, likelihood, FREE, jnp.full(4, spike), jnp.ones(4), 0.0), None

    def chain(key):
        last = jax.lax.scan(scan, afresh(PATTERNS[0]), jax.random.split(fork(key)[1], 10))[0]
        return last, afresh(last.included)

    return jax.lax.map(chain, keys)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("width", [0.1, 1e-5, 1e-9, 1e-13])
def test_scans_keep_their_digits_however_narrow_the_spike(width, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((200, 4)) + rng.standard_normal((200, 1))
    likelihood = x.T @ x
    estimate = np.array([1, 0.15, -0.15, 0.1])
    last, fresh = scans(seed_keys(seed, 2000), likelihood, likelihood @ estimate, width**-2)

    sd = np.sqrt(np.diagonal(fresh.covariance, axis1=1, axis2=2))
    assert np.abs((last.mean - fresh.mean) / sd).max() < 1e-8
    assert np.abs((last.covariance - fresh.covariance) / sd[:, None] / sd[..., None]).max() < 1e-8
    np.testing.assert_allclose(last.log_mass, fresh.log_mass, atol=1e-8)

    marginals = [np.linalg.inv(likelihood) + np.diag(np.where(own, 1, width**2)) for own in PATTERNS]
    weights = special.softmax([stats.multivariate_normal.logpdf(estimate, cov=cov) for cov in marginals])
    expected = (weights @ PATTERNS)[1:]
    error = np.sqrt(expected * (1 - expected) / 2000)
    assert (np.abs(np.mean(last.included, 0)[1:] - expected) < limit(36) * error).all()
