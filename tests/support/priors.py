"""Conjugate priors with every correlation and mean that they can have, and a user's own prior."""

import runpy

import numpy as np

import heckzoo as hz
from support.scripts import ROOT

Ridge = runpy.run_path(str(ROOT / "examples" / "new_prior.py"))["Ridge"]


class RidgeOnAll(Ridge):
    def calibrate(self, terms):
        return self.replace(slopes=np.ones(len(terms), bool))


def correlated(size, scale=1.0):
    """A covariance matrix in which every pair is strongly correlated, with either sign."""
    sd = np.linspace(0.7, 1.3, size) * np.resize([1, 1, -1], size)
    return scale * (0.3 * np.eye(size) + 0.7) * np.outer(sd, sd)


def full_priors(size, covariance, **more):
    normal = hz.priors.Normal(np.linspace(0.3, -0.1, size), cov=correlated(size, 0.3))
    return hz.Priors(coefficients=normal, covariance=covariance, **more)
