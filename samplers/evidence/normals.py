"""A mixture of normals fitted to draws, as the known side of a bridge."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from heckzoo.numerics.special import LOG_2PI

_ROUNDS = 20  # of EM
_DRAWS_A_DIMENSION = 25  # that each normal asks for


class Normals(NamedTuple):
    weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray  # Cholesky's, of the covariances

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """(normals, points)."""
        terms = []
        for weight, mean, factor in zip(*self, strict=True):
            white = solve_triangular(factor, (points - mean).T, lower=True)
            squares = (white**2).sum(0) + len(mean) * LOG_2PI
            terms.append(np.log(weight) - np.log(np.diag(factor)).sum() - squares / 2)
        return np.array(terms)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return logsumexp(self.log_terms(points), axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        points = rng.standard_normal((count, self.means.shape[1]))
        labels = rng.choice(len(self.weights), count, p=self.weights)
        for label, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[labels == label] = mean + points[labels == label] @ factor.T
        return points


def fit_normals(points: np.ndarray, most: int, rng: np.random.Generator) -> Normals:
    """By EM, with as many normals as the points support, up to ``most``. Each leans on the moments of all."""
    size = points.shape[1]
    count = int(np.clip(len(points) // (_DRAWS_A_DIMENSION * size), 1, most))
    center = points.mean(0)
    overall = np.atleast_2d(np.cov(points.T))

    def fitted(shares: np.ndarray) -> Normals:
        totals = shares.sum(1) + size
        means = (shares @ points + size * center) / totals[:, None]
        gaps = (points - mean for mean in means)
        squares = np.array([(gap.T * share) @ gap for gap, share in zip(gaps, shares, strict=True)])
        factors = np.linalg.cholesky((squares + size * overall) / totals[:, None, None])
        return Normals(totals / totals.sum(), means, factors)

    scaled = points / points.std(0)
    nearest = cdist(scaled[rng.choice(len(points), count, replace=False)], scaled).argmin(0)
    normals = fitted(np.eye(count)[:, nearest])
    for _ in range(_ROUNDS):
        normals = fitted(softmax(normals.log_terms(points), axis=0))
    return normals
