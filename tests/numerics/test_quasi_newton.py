"""BFGS with a warm start."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from heckzoo.numerics.quasi_newton import climb, holding


def banana(x):
    return -rosen(x), -rosen_der(x)


def test_it_follows_a_curved_valley():
    assert climb(banana, np.full(4, -0.5), np.eye(4) / 100, 1e-14).point == pytest.approx(1, abs=1e-5)


def test_held_coordinates_stay_and_the_rest_are_maximised():
    root = np.random.default_rng(0).standard_normal((4, 4))
    start = np.array([0.3, 0.5, -0.2, 0.1])
    end = climb(banana, start, holding(root @ root.T, [1, 3]), 1e-14)
    assert list(end.point[[1, 3]]) == [0.5, 0.1]
    assert end.gradient[[0, 2]] == pytest.approx(0, abs=1e-4)


def test_it_backs_away_from_where_the_function_is_not_finite():
    def function(x):
        return (np.log(x[0]) - 100 * x[0], 1 / x - 100) if x[0] > 0 else (-np.inf, np.zeros(1))

    assert climb(function, np.ones(1), np.eye(1), 1e-14).point == pytest.approx(0.01, rel=1e-5)
