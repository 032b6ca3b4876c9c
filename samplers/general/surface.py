"""A log posterior or a log-likelihood as functions of a NumPy vector, for searches and proposals to call."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heckzoo.numerics.newton import Expansion, Objective
from heckzoo.samplers.general.coordinates import Coordinates
from heckzoo.samplers.kernel import Sites

BATCH = 100  # the most points in one call of a compiled function
_STEP = 1e-3  # of central differences, in standard errors


def differences(
    function: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """The Jacobian of ``function``, from central differences along the columns of ``basis``."""
    changes = [function(vector + step) - function(vector - step) for step in _STEP * basis.T]
    return np.linalg.solve(basis.T, changes).T / (2 * _STEP)


class Surface(ABC):
    """Build one inside ``jax.enable_x64``, on the thread that traces; then any thread may call it."""

    coordinates: Coordinates
    n_rows: int
    starts: np.ndarray  # (starts, size)
    has_hessian = False  # whether ``expand`` costs only a few gradients
    # False for a quadrature that fails near an edge, where value and gradient then disagree.
    is_exact = True

    @abstractmethod
    def gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient; -inf and zeros where either is not finite."""

    def expand(self, vector: np.ndarray, basis: np.ndarray) -> Expansion:
        """With the Hessian. The columns of ``basis``, each about a standard error, are for differences."""
        hessian = differences(lambda point: self.gradient(point)[1], vector, basis)
        return Expansion(vector, *self.gradient(vector), (hessian + hessian.T) / 2)

    @abstractmethod
    def scores(self, vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Each row's weighted gradient."""

    @abstractmethod
    def values(self, vectors: np.ndarray) -> np.ndarray:
        """The log posterior at each row, or -inf where it is not finite."""

    @abstractmethod
    def sites(self, vectors: np.ndarray) -> Sites:
        """The latent sites at each row."""

    @abstractmethod
    def vectors(self, sites: Sites) -> np.ndarray:
        """The inverse of ``sites``."""

    @abstractmethod
    def weighted(self, weights: np.ndarray) -> "Surface":
        """This log-likelihood under other weights. It compiles nothing."""

    def on_a_sample(self) -> "Surface | None":
        """The same on some of the rows, if they are many and that compiles nothing."""
        return None


def finite_or_flat(value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
    is_finite = np.isfinite(value) and np.isfinite(gradient).all()
    return (float(value), gradient) if is_finite else (-np.inf, np.zeros_like(gradient))


def batches(vectors: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Padded batches, and the number of vectors in each."""
    parts = [vectors[first : first + BATCH] for first in range(0, len(vectors), BATCH)]
    return [(np.resize(part, (BATCH, vectors.shape[1])), len(part)) for part in parts]


class Tilt(NamedTuple):
    """Takes a function f to f(vector + shift) + vector @ (linear - precision @ vector / 2) + constant."""

    shift: np.ndarray
    linear: np.ndarray
    precision: np.ndarray
    constant: float = 0.0

    def value(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors * (self.linear - vectors @ self.precision / 2)).sum(-1) + self.constant

    def of(self, objective: Objective) -> Objective:
        def tilted(vector: np.ndarray) -> Expansion:
            _, value, gradient, hessian = objective(vector + self.shift)
            gradient = gradient + self.linear - self.precision @ vector
            return Expansion(vector, value + float(self.value(vector)), gradient, hessian - self.precision)

        return tilted


class Tilted(Surface):
    def __init__(self, inner: Surface, tilt: Tilt, flat: np.ndarray) -> None:
        """Starts lose their part in the directions ``flat``, along which a rough fit has run off."""
        self.inner = inner
        self.tilt = tilt
        self.coordinates = inner.coordinates
        self.n_rows = inner.n_rows
        self.has_hessian = inner.has_hessian
        self.is_exact = inner.is_exact
        self.starts = inner.starts - np.nan_to_num(inner.starts) @ flat @ flat.T

    def gradient(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.inner.gradient(vector + self.tilt.shift)
        return finite_or_flat(
            value + self.tilt.value(vector), gradient + self.tilt.linear - self.tilt.precision @ vector
        )

    def expand(self, vector: np.ndarray, basis: np.ndarray) -> Expansion:
        return self.tilt.of(lambda point: self.inner.expand(point, basis))(vector)

    def scores(self, vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return self.inner.scores(vector + self.tilt.shift, basis)

    def values(self, vectors: np.ndarray) -> np.ndarray:
        return self.inner.values(vectors + self.tilt.shift) + self.tilt.value(vectors)

    def sites(self, vectors: np.ndarray) -> Sites:
        return self.inner.sites(vectors)

    def vectors(self, sites: Sites) -> np.ndarray:
        return self.inner.vectors(sites)

    def weighted(self, weights: np.ndarray) -> "Tilted":
        other = copy.copy(self)
        other.inner = self.inner.weighted(weights)
        return other
