"""Copulas against their distribution functions, differentiated in arithmetic of 700 digits."""

import itertools
from functools import partial

import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate, special

from heckzoo.models.parts.choice import Choice
from heckzoo.models.parts.dependence import Archimedean
from heckzoo.numerics.copulas import FAMILIES, Rotated
from heckzoo.numerics.orthant import FAR

TEXTBOOK = {
    "frank": lambda u, v, t: (
        -mpmath.log1p(mpmath.expm1(-t * u) * mpmath.expm1(-t * v) / mpmath.expm1(-t)) / t
    ),
    "clayton": lambda u, v, t: (u**-t + v**-t - 1) ** (-1 / t),
    "gumbel": lambda u, v, t: mpmath.exp(-(((-mpmath.log(u)) ** t + (-mpmath.log(v)) ** t) ** (1 / t))),
    "joe": lambda u, v, t: 1 - ((1 - u) ** t + (1 - v) ** t - ((1 - u) * (1 - v)) ** t) ** (1 / t),
}
COPULAS = [
    Rotated("frank", 0),
    *itertools.starmap(Rotated, itertools.product(["clayton", "gumbel", "joe"], [0, 90, 180, 270])),
]


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def joint(copula, u, v, theta):
    c = TEXTBOOK[copula.name]
    turned = {
        0: lambda: c(u, v, theta),
        90: lambda: v - c(1 - u, v, theta),
        180: lambda: u + v - 1 + c(1 - u, 1 - v, theta),
        270: lambda: u - c(u, 1 - v, theta),
    }
    return turned[copula.rotation]()


def log_selected(copula, index, error, excess):
    return copula.log_side(-index, 1, error, excess)


def exact(copula, index, error, theta):
    with mpmath.workdps(700):
        u, v = mpmath.ncdf(-index), mpmath.ncdf(error)
        step = mpmath.mpf(10) ** -250
        return float(
            mpmath.log(
                1 - (joint(copula, u, v + step, theta) - joint(copula, u, v - step, theta)) / (2 * step)
            )
        )


@pytest.mark.parametrize("copula", COPULAS, ids=str)
def test_the_chance_of_selection_in_the_middle_and_the_tails(copula):
    rng = np.random.default_rng(0)
    corners = list(itertools.product([-12.0, 12.0], repeat=2))
    index, error = np.vstack([corners, rng.normal(0, 2, (6, 2)), [0.0, 0.0]]).T
    excess = rng.permutation(np.geomspace(1e-6, 5, len(index)))
    if not copula.family.is_one_sided:
        excess *= rng.choice([-8, 8], len(index))
    found = jax.jit(partial(log_selected, copula))(index, error, excess)
    with mpmath.workdps(50):
        thetas = [mpmath.mpf(value) + copula.family.independent for value in excess]
    expected = [exact(copula, *point) for point in zip(index, error, thetas, strict=True)]
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("copula", [c for c in COPULAS if c.rotation in (0, 90)], ids=str)
def test_gradients_are_right_however_far_out(copula):
    points = np.array(
        list(itertools.product([-60, -3, 0, 1, 60], [-40, -1, 0, 2, 40], [-7, -1, 0.01, 5.0]))
    ).T

    def log_chance(index, error, dependence):
        return log_selected(copula, index, error, copula.excess(dependence))

    evaluate = jax.jit(jax.vmap(jax.value_and_grad(log_chance, (0, 1, 2))))
    values, gradients = evaluate(*points)
    assert np.isfinite([values, *gradients]).all()
    for gradient, step in zip(gradients, 1e-6 * np.eye(3)[:, :, None], strict=True):
        difference = (evaluate(*(points + step))[0] - evaluate(*(points - step))[0]) / 2e-6
        assert (np.abs(gradient - difference) < 1e-4 * np.abs(gradient) + 1e-7 * (1 + np.abs(values))).all()


@pytest.mark.parametrize("copula", [COPULAS[k] for k in (0, 1, 6, 11, 12)], ids=str)
def test_either_side_together_with_an_interval(copula):
    rng = np.random.default_rng(1)
    bound, lower = rng.normal(0, 2.5, (2, 40)).clip(-5, 5)
    upper = np.where(np.arange(40) % 4 == 0, FAR, lower + rng.exponential(0.5, 40))
    lower[1::4] = -FAR
    side = rng.choice([-1.0, 1.0], 40)
    excess = rng.permutation(np.geomspace(1e-4, 8, 40)) * (
        1 if copula.family.is_one_sided else rng.choice([-4, 4], 40)
    )

    def log_between(bound, side, lower, upper, excess):
        theta, u = mpmath.mpf(excess) + copula.family.independent, mpmath.ncdf(bound)
        ends = [mpmath.ncdf(np.clip(end, -25, 25)) for end in (lower, upper)]
        below = joint(copula, u, ends[1], theta) - joint(copula, u, ends[0], theta)
        return float(mpmath.log(below if side < 0 else ends[1] - ends[0] - below))

    with mpmath.workdps(400):
        expected = list(map(log_between, bound, side, lower, upper, excess))
    found = jax.jit(partial(copula.log_side_between, ends=2))(bound, side, lower, upper, excess)
    np.testing.assert_allclose(found, expected, atol=1e-6)


GENERATORS = {  # each over its own derivative
    "frank": lambda v, t: np.log(np.expm1(-t * v) / np.expm1(-t)) * np.expm1(t * v) / t,
    "clayton": lambda v, t: (v ** (t + 1) - v) / t,
    "gumbel": lambda v, t: v * np.log(v) / t,
    "joe": lambda v, t: np.log1p(-((1 - v) ** t)) * (1 - (1 - v) ** t) / (t * (1 - v) ** (t - 1)),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_kendalls_tau_against_the_integral_of_genest_and_mackay(name):
    family = FAMILIES[name]
    tau = jax.jit(family.tau)
    for excess in [0.05, 0.3, 0.9995, 1.0, 1.01, 4.0, 15.0, *([] if family.is_one_sided else [-3.0, -60.0])]:
        area = integrate.quad(GENERATORS[name], 0, 1, (family.independent + excess,), epsabs=1e-10)[0]
        assert tau(excess) == pytest.approx(1 + 4 * area, abs=1e-7)


@pytest.mark.parametrize("copula", [COPULAS[0], COPULAS[1], COPULAS[6], COPULAS[12]], ids=str)
def test_expectations_against_a_fine_grid(copula):
    excess = np.array([[0.02], [1.5], [40.0]]) * (1 if copula.family.is_one_sided else [[1], [-1], [1]])
    sigma = np.array([[0.3], [2.5], [1.0]])
    index = np.array([-9.0, -2.3, 0.1, 1.7, 5.5, 1e3])
    rows = {"theta": excess + copula.family.independent}
    pair = Archimedean(copula).latent(0.0, sigma, Choice(np.tile(index, (3, 1)), 1), rows)
    errors = np.linspace(-16, 16, 32_001)
    chance = jax.jit(partial(log_selected, copula))(index[:, None], errors, excess[:, :, None])
    shares = special.softmax(np.asarray(chance) - errors**2 / 2, axis=-1)
    np.testing.assert_allclose(pair.expected(), sigma * (shares @ errors), atol=1e-5)
    level = (shares * np.exp(sigma[:, :, None] * errors)).sum(-1)
    np.testing.assert_allclose(pair.expected_level(), level, rtol=1e-5)
