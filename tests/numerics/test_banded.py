from decimal import Decimal, localcontext

import jax
import numpy as np
import pytest

from heckzoo.numerics import banded

pytestmark = pytest.mark.usefixtures("x64")


def papers_rows(gaps, first):
    """Each row of H, as {column: value}, with its variance: equations (2.10) and (2.11) with g[0] = 0."""
    yield {0: 1}, first
    for t in range(1, len(gaps)):
        ratio = gaps[t] / gaps[t - 1]
        yield {t: 1, t - 1: -1 - ratio} | ({t - 2: ratio} if t > 1 else {}), gaps[t]


def problem(size, seed, tau2, first=100.0):
    rng = np.random.default_rng(seed)
    knots = np.sort(rng.standard_normal(size))
    gaps, weight = np.diff(knots), rng.uniform(1, 4, size)
    return (
        gaps,
        np.sqrt(tau2 * np.append(first, gaps[1:])) / gaps,
        weight,
        weight * (np.sin(2 * knots) + rng.standard_normal(size)),
    )


@jax.jit
def draw(gaps, step_sd, weight, linear, noise, level=0.0):
    return banded.substitute(banded.eliminate(gaps, step_sd, weight, linear), gaps, step_sd, noise, level)


@pytest.mark.parametrize("seed", range(4))
def test_against_dense_algebra(seed):
    gaps, step_sd, weight, linear = parts = problem(12, seed, tau2=0.3)
    h, variances = np.zeros((11, 11)), np.zeros(11)
    for t, (row, variances[t]) in enumerate(papers_rows(gaps, 100.0)):
        h[t, list(row)] = list(row.values())
    prior = h.T @ (h / variances[:, None]) / 0.3
    covariance, level = np.linalg.inv(prior + np.diag(weight[1:])), 0.7
    pull = (linear - level * weight)[1:]

    innovations, mean = draw(*parts, np.zeros(11), level)
    root = np.array([draw(*parts, unit, level)[1][1:] - mean[1:] for unit in np.eye(11)])
    np.testing.assert_allclose(mean[1:], covariance @ pull, atol=1e-7)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-7)
    np.testing.assert_allclose(banded.integrate(innovations, gaps, step_sd), mean, atol=1e-10)
    done = banded.eliminate(*parts)
    expected = (np.linalg.slogdet(prior @ covariance)[1] + pull @ covariance @ pull) / 2 + level * (
        linear - level * weight / 2
    ).sum()
    assert done.log_mass + level * (done.level_linear - level * done.level_precision / 2) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("tau2", [1e-9, 1e-4, 1.0])
def test_5000_normal_knots_against_60_digit_elimination(tau2):
    gaps, _, weight, linear = parts = problem(5000, 0, tau2)
    noise = np.random.default_rng(1).standard_normal(4999)
    with localcontext(prec=60):
        bands, right = [{t: Decimal(w)} for t, w in enumerate(weight[1:])], [Decimal(r) for r in linear[1:]]
        for row, variance in papers_rows([Decimal(gap) for gap in gaps], Decimal(100)):
            for i, a in row.items():
                for j, b in row.items():
                    bands[i][j] = bands[i].get(j, 0) + a * b / variance / Decimal(tau2)
        for t in reversed(range(4999)):
            for i in range(max(t - 2, 0), t):
                factor = bands[i][t] / bands[t][t]
                right[i] -= factor * right[t]
                for j in range(max(t - 2, 0), t):
                    bands[i][j] -= factor * bands[t][j]
        expected = []
        for t in range(4999):
            rest = right[t] - sum(bands[t][j] * expected[j] for j in range(max(t - 2, 0), t))
            expected.append(rest / bands[t][t] + Decimal(noise[t]) / bands[t][t].sqrt())
    np.testing.assert_allclose(draw(*parts, noise)[1][1:], np.array(expected, float), atol=1e-9)
