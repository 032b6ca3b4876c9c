"""Robust and clustered covariances."""

import numpy as np


def sandwich(bread: np.ndarray, scores: np.ndarray, clusters: np.ndarray | None = None) -> np.ndarray:
    """The robust covariance. With ``clusters``, codes 0 to G - 1, it has the factor G / (G - 1)."""
    if clusters is None:
        return bread @ (scores.T @ scores) @ bread
    sums = np.column_stack([np.bincount(clusters, column) for column in scores.T])
    return bread @ (sums.T @ sums) @ bread * len(sums) / (len(sums) - 1)
