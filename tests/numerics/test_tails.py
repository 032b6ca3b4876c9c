"""Normal scores of gamma and negative binomial variables against SciPy, and functions read from a table."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from heckzoo.numerics import tails
from heckzoo.numerics.orthant import FAR
from heckzoo.numerics.tabulated import Tabulated

pytestmark = pytest.mark.usefixtures("x64")


def test_gamma_scores_and_their_inverse_for_any_shape():
    rng = np.random.default_rng(0)
    shape, score = np.exp(rng.uniform(-2, 12, 2000)), rng.normal(0, 3, 2000).clip(-11, 30)
    score[:10] = 30
    x = np.where(
        score > 0, stats.gamma.isf(special.ndtr(-score), shape), stats.gamma.ppf(special.ndtr(score), shape)
    )
    np.testing.assert_allclose(jax.jit(tails.gamma_score)(np.log(x), shape), score, atol=1e-7)
    np.testing.assert_allclose(jax.jit(tails.gamma_at_score)(score, shape), np.log(x), 1e-6, 1e-6)


def test_negative_binomial_scores_and_their_inverse():
    rng = np.random.default_rng(0)
    log_mean, log_alpha, score = rng.uniform(-6, 7, 2000), rng.uniform(-10, 3, 2000), rng.normal(0, 2, 2000)
    exact = stats.nbinom(np.exp(-log_alpha), special.expit(-log_mean - log_alpha))
    count = exact.isf(special.ndtr(-score))
    for found, y in zip(
        jax.jit(tails.negbin_scores)(count, log_mean, log_alpha), (count - 1, count), strict=True
    ):
        expected = np.where(exact.cdf(y) < 0.5, special.ndtri(exact.cdf(y)), -special.ndtri(exact.sf(y)))
        np.testing.assert_allclose(found, expected.clip(-FAR), atol=1e-7)
    np.testing.assert_array_equal(jax.jit(tails.negbin_at_score)(score, log_mean, log_alpha), count)


def test_a_negative_binomial_is_poisson_however_small_alpha_is():
    count, exact = np.arange(1.0, 12), stats.poisson(3.0)
    both = jax.jit(lambda *own: (tails.negbin_log_mass(*own), tails.negbin_scores(*own)[1]))
    for log_alpha in (-18.0, -25.0, -30.0, -40.0, -200.0):
        expected = exact.logpmf(count), -special.ndtri(exact.sf(count))
        np.testing.assert_allclose(both(count, np.log(3.0), log_alpha), expected, rtol=0, atol=1e-5)


def test_a_table_gives_a_row_the_same_value_whatever_else_it_holds():
    def function(a, b, c):
        return np.sin(a + b) * np.exp(c / 2)

    rng = np.random.default_rng(0)
    variables = rng.normal(0, 2, (5, 40)), rng.normal(size=(5, 1)), rng.normal(size=(5, 40))
    variables[0][2, 7] = np.nan
    table = Tabulated(function, (0.1, 0.2, 0.2))
    first = table(*(values[:1, :2] for values in variables))
    found = table(*variables)
    np.testing.assert_allclose(found, function(*variables), atol=1e-5)
    np.testing.assert_allclose(found[:1, :2], first, 1e-12)
