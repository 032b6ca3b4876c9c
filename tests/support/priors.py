"""Conjugate priors with every correlation and mean that they can have."""

import numpy as np

import heckzoo as hz


def correlated(size, scale=1.0):
    """A covariance matrix in which every pair is strongly correlated, with either sign."""
    sd = np.linspace(0.7, 1.3, size) * np.resize([1, 1, -1], size)
    return scale * (0.3 * np.eye(size) + 0.7) * np.outer(sd, sd)


def full_priors(size, covariance, **more):
    normal = hz.priors.Normal(np.linspace(0.3, -0.1, size), cov=correlated(size, 0.3))
    return hz.Priors(coefficients=normal, covariance=covariance, **more)
