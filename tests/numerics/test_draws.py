import jax
import numpy as np
import pytest
from scipy import stats

from heckzoo.numerics import draws
from heckzoo.numerics.keys import fork, seed_keys

N = 20_000
LEVEL = 1e-4


@pytest.fixture
def key(x64):
    return fork(seed_keys(0, 1)[0])[1]


def assert_follows(values, distribution):
    assert stats.kstest(np.asarray(values), distribution.cdf).pvalue > LEVEL


def test_generator_is_splitmix64(key):
    state = jax.random.wrap_key_data(np.array([1234567, 0], np.uint32), impl=jax.random.key_impl(key))
    mask, z, expected = 2**64 - 1, 1234567, []
    for _ in range(5):
        z = (z + 0x9E3779B97F4A7C15) & mask
        mixed = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
        mixed = ((mixed ^ mixed >> 27) * 0x94D049BB133111EB) & mask
        expected.append(mixed ^ mixed >> 31)
    assert jax.random.bits(state, (5,), np.uint64).tolist() == expected


def test_related_keys_give_independent_streams(key):
    keys = [key, *jax.random.split(key, 3), *(jax.random.fold_in(key, i) for i in range(3)), fork(key)[1]]
    values = np.array([draws.normal(k, (N + 1,)) for k in keys])
    correlations = np.corrcoef(np.vstack([values[:, 1:], values[:, :-1]])) - np.eye(16)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(N)
    assert_follows(values.ravel(), stats.norm())
    assert_follows(jax.vmap(draws.uniform)(jax.random.split(key, N)), stats.uniform())


@pytest.mark.parametrize("mean", [-40, -8, -1, 0, 2, 40])
@pytest.mark.parametrize("sign", [1, -1])
def test_signed_normal(key, mean, sign):
    values = sign * draws.signed_normal(key, np.full(N, 3.0 * mean * sign), 3.0, sign)
    assert np.isfinite(values).all()
    assert (values > 0).all()
    assert_follows(values, stats.truncnorm(-mean, np.inf, 3 * mean, 3))


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(-1, 2), (40, 41), (-40.01, -40), (40, np.inf), (-np.inf, -40), (-np.inf, np.inf), (0, 1e-3)],
)
def test_truncated_normal(key, lower, upper):
    values = draws.truncated_normal(key, np.zeros(N), 1.0, float(lower), float(upper))
    assert np.isfinite(values).all()
    assert ((values >= lower) & (values <= upper)).all()
    assert_follows(values, stats.truncnorm(lower, upper))


@pytest.mark.parametrize("shape", [0.05, 0.7, 1.0, 3.5, 5e5])
def test_gamma(key, shape):
    assert_follows(draws.gamma(key, np.full(N, shape)), stats.gamma(shape))


def test_gamma_returns_on_nan(key):
    assert np.isnan(draws.gamma(key, np.nan))


def test_gaussian(key):
    precision, linear = np.array([[2.0, 1.2], [1.2, 1.0]]), np.array([1.0, -1.0])
    values = jax.vmap(lambda k: draws.gaussian(k, precision, linear))(jax.random.split(key, N))
    gaps = values - np.linalg.solve(precision, linear)
    assert_follows(np.einsum("ni,ij,nj->n", gaps, precision, gaps), stats.chi2(2))


def test_categorical(key):
    weights = np.array([1.0, 0.0, 2.0, 5.0])
    counts = np.bincount(draws.categorical(key, np.tile(weights, (N, 1))))
    assert counts[1] == 0
    assert stats.chisquare(counts[weights > 0], N * weights[weights > 0] / 8).pvalue > LEVEL
