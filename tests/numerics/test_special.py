import jax
import numpy as np
import pytest
from scipy import special, stats

from heckzoo.numerics.special import log_ndtr, log_positive, mills, ndtri_exp, quick_exp, quick_log
from heckzoo.numerics.student import log_t_cdf, log_t_density

pytestmark = pytest.mark.usefixtures("x64")
X = np.concatenate([np.linspace(-45, 9, 2701), [0.0, -1e3, -1e6, 50]])


def test_logarithm():
    x = np.exp(np.random.default_rng(0).uniform(-700, 700, 5000))
    np.testing.assert_allclose(log_positive(x), np.log(x), rtol=1e-15, atol=1e-15)


def test_log_ndtr():
    np.testing.assert_allclose(log_ndtr(X), special.log_ndtr(X), rtol=1e-14, atol=1e-14)
    np.testing.assert_array_equal(log_ndtr(np.array([np.inf, -np.inf, np.nan])), [0, -np.inf, np.nan])


def test_derivatives_of_log_ndtr():
    x = X[np.abs(X) < 46]
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    np.testing.assert_allclose(jax.vmap(jax.grad(log_ndtr))(x), ratio, rtol=1e-12)
    np.testing.assert_allclose(jax.vmap(jax.grad(mills))(x), -ratio * (ratio + x), rtol=1e-8)


def test_quantile_inverts_log_ndtr():
    x = X[X < 5]
    np.testing.assert_allclose(ndtri_exp(special.log_ndtr(x)), x, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("df", [2.0, 3.7, 13.0, 100.0, 1000.0])
def test_student_distribution_function(df):
    x = np.concatenate([np.linspace(-30, 30, 601), [0.0]])
    value, by_df = jax.jit(lambda df: jax.jvp(lambda d: log_t_cdf(x, d), (df,), (1.0,)))(df)
    np.testing.assert_allclose(value, stats.t.logcdf(x, df), rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(
        by_df, (stats.t.logcdf(x, df + 1e-4) - stats.t.logcdf(x, df - 1e-4)) / 2e-4, rtol=1e-4, atol=1e-6
    )


def test_student_keeps_its_digits_however_large_df_is():
    x = np.linspace(-8, 8, 33)
    both = jax.jit(lambda df: (log_t_density(x, df), log_t_cdf(x, df)))
    for df in (1.0, 2.0, 7.5, 300.0):
        np.testing.assert_allclose(both(df)[0], stats.t.logpdf(x, df), rtol=0, atol=1e-11)
    for df in 10.0 ** np.arange(12, 100, 4):
        np.testing.assert_allclose(both(df), [stats.norm.logpdf(x), stats.norm.logcdf(x)], rtol=0, atol=1e-6)


def test_quick_exponential_and_logarithm():
    x = np.append(np.random.default_rng(0).uniform(-700, 700, 2000), [0, -700, 700])
    np.testing.assert_allclose(jax.jit(quick_exp)(x), np.exp(x), rtol=2e-13)
    np.testing.assert_allclose(
        jax.jit(quick_log)(np.append(np.exp(x), np.nan)), np.append(x, np.nan), rtol=1e-14
    )
