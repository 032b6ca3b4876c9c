"""The Heckman log-likelihood with closed-form derivatives, in NumPy, so that an estimate compiles nothing.

Its argument is theta = (alpha, beta, log sigma, atanh rho).
"""

import copy
import threading
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from heckzoo.numerics.newton import Expansion
from heckzoo.numerics.probit_sums import ProbitSums
from heckzoo.numerics.special import LOG_2PI
from heckzoo.numerics.threads import on_every_core

_CHUNK = 8192  # rows at a time, so that temporaries stay in the cache


def probit_terms(index: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log Phi(index), its derivative, and minus its second derivative."""
    value = log_ndtr(index)
    ratio = np.exp(-(index * index + LOG_2PI) / 2 - value)
    return value, ratio, np.clip(ratio * (ratio + index), 0, 1)


def _log_probit(index: np.ndarray) -> np.ndarray:
    """log Phi, by the faster route wherever Phi cannot underflow."""
    return np.log(ndtr(index)) if index.min() > -35 else log_ndtr(index)


def _chunks(rows: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, rows, _CHUNK))


class HeckmanLikelihood:
    """The weighted log-likelihood of ``y``, which is NaN where a row is not selected. All of ``x`` is finite."""

    def __init__(
        self, w: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self.selected = seen = ~np.isnan(y)
        self.w = w
        self.x = x
        self.q = w.shape[1]
        self.p = x.shape[1]
        self.size = self.q + self.p + 2
        self.y = y[seen]
        # Stored by column. The two spare rows take the parts of the Jacobian that depend on theta.
        self.w0 = np.empty((self.q, len(y) - len(self.y)))
        self._stack = np.empty((self.size, len(self.y)))
        self.w1 = self._stack[: self.q]
        self.x1 = self._stack[self.q : -2]
        for columns, matrix, kept in ((self.w0, w, ~seen), (self.w1, w, seen), (self.x1, x, seen)):
            places = np.flatnonzero(kept)
            for rows in _chunks(len(places)):
                columns[:, rows] = matrix[places[rows]].T
        self._weigh(weights)

    def _weigh(self, weights: np.ndarray | None) -> None:
        self._is_weighted = weights is not None
        self._sums: ProbitSums | None = None
        self._lock = threading.Lock()
        self.weights = np.ones(len(self.selected)) if weights is None else weights
        self.weights0 = self.weights[~self.selected]
        self.weights1 = self.weights[self.selected]
        self._xx = weighted_products(self.x1, self.weights1, self.x1)
        self._least_squares = np.linalg.lstsq(self._xx, self.x1 @ (self.weights1 * self.y))[0]
        self._least_sum = self.weights1 @ (self.y - self._least_squares @ self.x1) ** 2

    def weighted(self, weights: np.ndarray) -> Self:
        """The same rows under other weights, for any thread."""
        other = copy.copy(self)
        other._stack = self._stack.copy()  # noqa: SLF001
        other._weigh(weights)  # noqa: SLF001
        return other

    @classmethod
    def of(cls, kwargs: dict[str, Any], weights: np.ndarray | None = None) -> Self:
        """The likelihood, in standardised coordinates, for a model function's arguments."""
        prior = kwargs["prior"]
        kwargs = prior.selection_form(kwargs)
        y = (np.asarray(kwargs["y"]) - float(prior.center)) / float(prior.spread)
        return cls(np.asarray(kwargs["w"]), np.asarray(kwargs["x"]), y, kwargs.get("weights", weights))

    def start(self) -> np.ndarray:
        """Least squares for the outcome, and zero elsewhere."""
        variance = max(self._least_sum / max(self.weights1.sum(), 1e-300), 1e-12)
        return np.concatenate([np.zeros(self.q), self._least_squares, [np.log(variance) / 2, 0.0]])

    def _indices(
        self, theta: np.ndarray, rows0: slice = slice(None), rows1: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        alpha = theta[: self.q]
        error = (self.y[rows1] - theta[self.q : -2] @ self.x1[:, rows1]) * np.exp(-theta[-2])
        return alpha @ self.w0[:, rows0], alpha @ self.w1[:, rows1], error

    def _probit_part(self, alpha: np.ndarray, mixed: np.ndarray) -> Any:
        """The log probabilities of selection and of its lack. ``mixed`` multiplies a selected row's (w, x, y)."""
        total = sum(
            _log_probit(-alpha @ self.w0[:, rows]) @ self.weights0[rows]
            for rows in _chunks(len(self.weights0))
        )
        for rows in _chunks(len(self.y)):
            argument = mixed[..., :-1] @ self._stack[:-2, rows] + mixed[..., -1:] * self.y[rows]
            total += _log_probit(argument) @ self.weights1[rows]
        return total

    def _compiled_probit_part(self, alpha: np.ndarray, mixed: np.ndarray) -> np.ndarray:
        with self._lock:
            if self._sums is None:
                self._sums = ProbitSums(
                    [self.w0.T, np.vstack([self._stack[:-2], self.y]).T],
                    [self.weights0, self.weights1] if self._is_weighted else None,
                )
        total = self._sums([-alpha, mixed])
        if (far := np.isnan(total)).any():
            total[far] = self._probit_part(alpha[far], mixed[far])
        return total

    def value(self, theta: np.ndarray) -> Any:
        """The log-likelihood at theta, or at each of its rows."""
        alpha, beta, log_sigma, z = np.split(theta, [self.q, -2, -1], axis=-1)
        tilt = np.sinh(z) * np.exp(-log_sigma)
        mixed = np.concatenate([alpha * np.cosh(z), -beta * tilt, tilt], axis=-1)
        if theta.ndim == 2:
            total = self._compiled_probit_part(alpha, mixed)
        else:
            total = self._probit_part(alpha, mixed)
        gap = beta - self._least_squares
        squares = self._least_sum + ((gap @ self._xx) * gap).sum(-1)
        return (
            total
            - squares * np.exp(-2 * log_sigma[..., 0]) / 2
            - self.weights1.sum() * (log_sigma[..., 0] + LOG_2PI / 2)
        )

    def _of_rows(self, theta: np.ndarray, rows0: slice, rows1: slice) -> tuple[float, np.ndarray, np.ndarray]:
        """These unselected and selected rows' share of an expansion, but for least squares' part of the Hessian."""
        q = self.q
        w0 = self.w0[:, rows0]
        weights0 = self.weights0[rows0]
        stack = self._stack[:, rows1]
        weights = self.weights1[rows1]
        cosh = np.cosh(theta[-1])
        sinh = np.sinh(theta[-1])
        precision = np.exp(-theta[-2])
        index0, index1, error = self._indices(theta, rows0, rows1)
        argument = index1 * cosh + error * sinh
        log_p0, ratio0, curve0 = probit_terms(-index0)
        log_p1, ratio1, curve1 = probit_terms(argument)
        value = weights0 @ log_p0 + weights @ (log_p1 - (error * error + LOG_2PI) / 2 - theta[-2])

        # The Jacobian of `argument` is `stack` with its rows multiplied by `factor`.
        stack[-2] = error
        stack[-1] = index1 * sinh + error * cosh
        factor = np.concatenate([np.full(q, cosh), np.full(self.p, -sinh * precision), [-sinh, 1.0]])
        by_ratio = stack @ (weights * ratio1)
        by_error = stack[q:-1] @ (weights * error)
        gradient = factor * by_ratio
        gradient[:q] -= w0 @ (weights0 * ratio0)
        gradient[q:-2] += precision * by_error[:-1]
        gradient[-2] += by_error[-1] - weights.sum()

        hessian = -_gram(stack, weights * curve1) * np.outer(factor, factor)
        hessian[:q, :q] -= _gram(w0, weights0 * curve0)
        hessian[-2, -2] += sinh * by_ratio[-2] - 2 * by_error[-1]
        hessian[-1, -1] += (weights * ratio1) @ argument
        cross = np.zeros_like(hessian)
        cross[q:-2, -2] = precision * (sinh * by_ratio[q:-2] - 2 * by_error[:-1])
        cross[:q, -1] = sinh * by_ratio[:q]
        cross[q:-2, -1] = -cosh * precision * by_ratio[q:-2]
        cross[-2, -1] = -cosh * by_ratio[-2]
        return float(value), gradient, hessian + cross + cross.T

    def __call__(self, theta: np.ndarray) -> Expansion:
        chunks = list(zip_longest(_chunks(len(self.weights0)), _chunks(len(self.y)), fillvalue=slice(0)))
        parts = (map if len(chunks) == 1 else on_every_core)(lambda rows: self._of_rows(theta, *rows), chunks)
        value, gradient, hessian = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        hessian[self.q : -2, self.q : -2] -= np.exp(-2 * theta[-2]) * self._xx
        return Expansion(theta, float(value), gradient, hessian)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Each row's weighted gradient, of shape (rows, parameters)."""
        cosh = np.cosh(theta[-1])
        sinh = np.sinh(theta[-1])
        index0, index1, error = self._indices(theta)
        ratio = probit_terms(index1 * cosh + error * sinh)[1]
        pull = error - ratio * sinh
        slopes = np.zeros((4, len(self.selected)))  # in the two indices, log sigma and atanh rho
        slopes[0, ~self.selected] = -probit_terms(-index0)[1]
        slopes[:, self.selected] = (
            ratio * cosh,
            pull * np.exp(-theta[-2]),
            pull * error - 1,
            ratio * (index1 * sinh + error * cosh),
        )
        slopes *= self.weights
        return scaled_rows([(self.w, slopes[0]), (self.x, slopes[1]), (slopes[2:].T, np.ones(len(self.w)))])


def weighted_products(left: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ diag(weights) @ right.T``."""
    parts = ((left[:, rows] * weights[rows]) @ right[:, rows].T for rows in _chunks(len(weights)))
    return sum(parts, np.zeros((len(left), len(right))))


def scaled_rows(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The matrices side by side, each with its rows multiplied by its vector. Only the result is allocated."""
    ends = np.cumsum([matrix.shape[1] for matrix, _ in parts])
    joined = np.empty((len(parts[0][1]), ends[-1]))
    for rows in _chunks(len(joined)):
        for (matrix, factors), own in zip(parts, np.split(joined[rows], ends[:-1], axis=1), strict=True):
            np.multiply(matrix[rows], factors[rows, None], out=own)
    return joined


def _gram(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    scaled = columns * np.sqrt(weights)
    return scaled @ scaled.T
