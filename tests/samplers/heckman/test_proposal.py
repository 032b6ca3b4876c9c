"""The grid's proposal is centred on the posterior's mean, and not on its mode."""

import jax
import numpy as np
import pytest
from scipy.special import softmax

import heckzoo as hz
from heckzoo.samplers.heckman.independence import IndependenceKernel, host_batch
from heckzoo.samplers.heckman.laplace import moved_to_mean
from heckzoo.samplers.heckman.tuning import approximate


@pytest.mark.parametrize("kind", [hz.Heckman, hz.TwoPart])
def test_the_shift_closes_most_of_the_gap_to_the_mean(kind):
    """Importance sampling finds the mean to about 0.02 SDs in all, and the mode is over 0.2 from it."""
    data = hz.datasets.mroz().iloc[::3]
    model = kind("inlf ~ educ + exper + age + kidslt6 + nwifeinc", "lwage ~ educ + exper", data)
    with jax.enable_x64(True):
        objective, _, plain = approximate(model.kwargs, kind is hz.Heckman)
    proposal = IndependenceKernel.proposal(plain, objective.values)
    points, log_weights = host_batch(np.random.default_rng(0), 40_000, objective.values, proposal)
    weights = softmax(log_weights)
    covariance = np.cov(points.T, aweights=weights)

    def distance(mixture):
        gap = weights @ points - np.exp(mixture.log_weight) @ mixture.mean
        return np.sqrt(gap @ np.linalg.solve(covariance, gap))

    assert distance(moved_to_mean(plain, objective)) < distance(plain) / 3
    assert distance(plain) > 0.2
