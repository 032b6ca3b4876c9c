"""Scores and observed information from complete-data moments (Louis 1982): equation (18) of Li (2014).

Parameters are the coefficients, then the free elements of Omega. With u the errors times their
precision matrix P, a row's complete-data score is x u for coefficients, and u u' - P for Omega, halved
on the diagonal.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from heckzoo.models.systems.structure import Structure, partial_precisions
from heckzoo.numerics.compiled import kept
from heckzoo.numerics.keys import fork
from heckzoo.samplers.multivariate.pxmcem import Iterate, Moments, fitted, gibbs_scan
from heckzoo.samplers.systems import steps
from heckzoo.samplers.systems.steps import Data


def free_elements(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.triu_indices(structure.equations)
    kept = (a != b) | np.isin(a, structure.free)
    return a[kept], b[kept]


def _scaled(omega: np.ndarray, moments: Moments, data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """P, E(u) and E(u u'), with rows first."""
    p = partial_precisions(omega, data.seen, np)[0][data.indicators.argmax(0)]
    return p, (p @ moments.mean.T[..., None])[..., 0], p @ moments.second.transpose(2, 0, 1) @ p


def row_scores(omega: np.ndarray, moments: Moments, data: Data) -> np.ndarray:
    """(rows, parameters): the observed-data score is the complete-data score's expectation."""
    a, b = free_elements(data.prior.structure)
    p, u, uu = _scaled(omega, moments, data)
    return np.hstack(
        [data.columns * (u @ data.prior.structure.membership), (uu - p)[:, a, b] / (1 + (a == b))]
    )


@kept()
def _spread(key: Array, at: Iterate, data: Data, center: Array, sweeps: int) -> tuple[Array, Array]:
    """Running second moments of (u, the products of u) about ``center``: by row where u is a factor."""
    a, b = free_elements(data.prior.structure)
    key = fork(key)[1]
    size = len(at.omega)
    means = fitted(at.b, data)
    precisions = steps.row_precisions(at.omega, data)
    unused = jnp.zeros((len(data.prior.structure.latent), len(data.y)))

    def add(g: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        errors = gibbs_scan(jax.random.fold_in(key, g), carry[0], unused, means, precisions, data)[0]
        u = (precisions * errors).sum(1)
        gaps = jnp.concatenate([u, u[a] * u[b]]) - center
        return errors, carry[1] + gaps[:size, None] * gaps, carry[2] + gaps[size:] @ gaps[size:].T

    start = (at.latent - means, jnp.zeros((size, *center.shape)), jnp.zeros((len(a), len(a))))
    _, by_row, total = lax.fori_loop(0, sweeps, add, start)
    return by_row / sweeps, total / sweeps


def information(key: Any, at: Iterate, moments: Moments, data: Data, sweeps: int) -> np.ndarray:
    """The expected complete-data information, less the variance of the complete-data score."""
    structure = data.prior.structure
    x = data.columns
    a, b = free_elements(structure)
    p, u, uu = _scaled(at.omega, moments, data)
    size = structure.equations
    by_row, total = map(np.asarray, _spread(key, at, data, np.vstack([u.T, uu[:, a, b].T]), sweeps))
    half = 1 / (1 + (a == b))
    owner = structure.membership.argmax(0)
    coefficients = np.zeros((len(owner), len(owner)))
    cross = np.zeros((len(owner), len(a)))
    for j in range(size):
        own = x[:, owner == j].T
        coefficients[owner == j] = own @ (x * (p[:, j] - by_row[j, :size].T)[:, owner])
        cross[owner == j] = own @ (p[:, j, a] * u[:, b] + p[:, j, b] * u[:, a] - by_row[j, size:].T) * half
    both = np.tensordot(p, uu - p / 2, (0, 0))
    pairs = sum(both[i[:, None], k, j[:, None], m] for i, j in ((a, b), (b, a)) for k, m in ((a, b), (b, a)))
    return np.block([[coefficients, cross], [cross.T, (pairs - total) * np.outer(half, half)]])
