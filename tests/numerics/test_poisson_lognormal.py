"""The count likelihood's quadrature, against a far finer rule that knows nothing of its nodes."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from heckzoo.numerics.poisson_lognormal import log_selected_count

ROWS = 150


def brute_force(count, index, mean, sigma, z):
    """The trapezoid rule on a grid that closes in on the mass."""
    low, high = -150.0, 150.0
    for points in (2001, 2001, 2001, 30_001):
        t, step = np.linspace(low, high, points, retstep=True)
        log_rate = np.minimum(mean + sigma * t, 600)
        logs = count * log_rate - np.exp(log_rate) - special.gammaln(count + 1) + stats.norm.logpdf(t)
        logs += special.log_ndtr(index * np.cosh(z) + t * np.sinh(z))
        low, high = t[logs > logs.max() - 30][[0, -1]] + [-step, step]
    return special.logsumexp(logs) + np.log(step)


def rows(seed, counts, sigmas, atanh_rhos):
    rng = np.random.default_rng(seed)
    count = np.floor(np.exp(rng.uniform(*np.log(counts), ROWS)))
    sigma = np.exp(rng.uniform(*np.log(sigmas), ROWS))
    mean = np.log(count + 0.5) + rng.normal(0, 2, ROWS) * np.hypot(sigma, (count + 1) ** -0.5)
    z = rng.choice([-1, 1], ROWS) * rng.uniform(*atanh_rhos, ROWS)
    return count, rng.normal(0, 2, ROWS), mean, sigma, z


REGIONS = {
    "ordinary": rows(0, (0.3, 30), (0.1, 1.5), (0, 1.5)),
    "large counts": rows(1, (100, 1e7), (0.01, 3), (0, 3)),
    "large sigma": rows(2, (0.1, 10), (1.5, 6), (0, 2)),
    "rho near 1": rows(3, (0.3, 100), (0.1, 3), (2, 7)),
    "sigma near 0": rows(4, (0.3, 30), (1e-8, 0.01), (0, 5)),
}


@pytest.mark.parametrize("region", REGIONS)
def test_each_row_is_within_a_few_millionths(region, x64):
    expected = [brute_force(*row) for row in zip(*REGIONS[region], strict=True)]
    np.testing.assert_allclose(log_selected_count(*REGIONS[region]), expected, rtol=1e-9, atol=3e-6)


@pytest.mark.parametrize("region", ["ordinary", "large sigma", "rho near 1"])
def test_derivatives(region, x64):
    count, *point = REGIONS[region]
    slopes = jax.grad(lambda point: log_selected_count(count, *point).sum())(point)
    for k in range(0, ROWS, 15):
        at = np.array(point)[:, k]
        steps = 1e-5 * np.eye(4)
        expected = [(brute_force(count[k], *at + h) - brute_force(count[k], *at - h)) / 2e-5 for h in steps]
        np.testing.assert_allclose(np.array(slopes)[:, k], expected, rtol=1e-4, atol=1e-4)


def test_the_counts_add_up_to_the_chance_of_selection_and_unseen_rows_to_nothing(x64):
    count = np.append(np.arange(ROWS - 1.0), np.nan)
    for z in (0.0, -0.5, 4.0):
        logs = np.array(log_selected_count(count, *np.outer([0.3, -1.0, 0.9, z], np.ones(ROWS))))
        assert np.exp(logs[:-1]).sum() == pytest.approx(special.ndtr(0.3), abs=1e-6)
        assert logs[-1] == 0
