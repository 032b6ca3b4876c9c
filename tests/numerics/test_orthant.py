import jax
import numpy as np
import pytest
from scipy import special, stats

from heckzoo.numerics.orthant import FAR, log_bivariate, log_rectangle

pytestmark = pytest.mark.usefixtures("x64")


def by_quadrature(h, k, rho):
    """log of the integral of phi(x) Phi((k - rho x) / s), on a fine grid that is dense near h."""
    t, w = np.polynomial.legendre.leggauss(20)
    edges = h - np.append(0, np.geomspace(1e-5, 80, 2500))
    x, half = (edges[1:] + edges[:-1]) / 2, -np.diff(edges) / 2
    x = x[:, None] + half[:, None] * t
    return special.logsumexp(
        special.log_ndtr((k - rho * x) / np.sqrt(1 - rho**2)) - x * x / 2,
        b=half[:, None] * w / np.sqrt(2 * np.pi),
    )


def test_bivariate_in_the_body_and_far_tails():
    rng = np.random.default_rng(0)
    h, k = rng.standard_normal((2, 300)) * rng.choice([0.5, 2, 10], (2, 300))
    rho = np.tanh(rng.uniform(-3.5, 3.5, 300))
    k[:20], k[20:40], rho[40:45] = -h[:20], h[20:40], 0
    expected = [by_quadrature(*case) for case in zip(h, k, rho, strict=True)]
    np.testing.assert_allclose(jax.jit(log_bivariate)(h, k, rho), expected, rtol=1e-7, atol=1e-6)


def test_bivariate_derivatives():
    point, f = (
        np.random.default_rng(0).uniform(-0.9, 0.9, (3, 20)) * [[3], [3], [1]],
        jax.jit(lambda p: log_bivariate(*p)),
    )
    numeric = [(f(point + step) - f(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)[..., None]]
    np.testing.assert_allclose(jax.jit(jax.grad(lambda p: f(p).sum()))(point), numeric, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("size", "two_sided"), [(1, True), (2, False), (2, True), (4, False), (3, True)])
def test_rectangles_against_scipy(size, two_sided):
    rng = np.random.default_rng(size)
    covariance = 0.6 * np.eye(size) + 0.4 * np.outer(*2 * [rng.uniform(-1.5, 1.5, size)])
    ends = rng.standard_normal((size, 60))
    lower, upper = np.where(rng.random(ends.shape) < 0.5, [ends, 0 * ends + FAR], [0 * ends - FAR, ends])
    if two_sided:
        lower[0], upper[0] = ends[0], ends[0] + 1
    lower[-1, :5], upper[-1, :5] = -FAR, FAR
    factor = np.repeat(np.linalg.cholesky(covariance)[..., None], 60, -1)
    found = jax.jit(log_rectangle, static_argnums=3)(lower, upper, factor, two_sided)
    errors = found - np.log(
        stats.multivariate_normal(cov=covariance, seed=0).cdf(upper.T, lower_limit=lower.T)
    )
    if size < 3:
        assert np.abs(errors).max() < 1e-6
    else:  # simulation error: small in each row, and cancelling across rows
        assert errors.std() < 0.03
        assert abs(errors.mean()) < 3.3 * stats.sem(errors)
