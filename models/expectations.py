"""Expected outcomes of one equation under its selection rule, in NumPy. Arrays broadcast."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special, stats

from heckzoo.numerics.orthant import log_bivariate
from heckzoo.numerics.special import LOG_2PI

_BLOCK = 1 << 14
_log_bivariate = jax.jit(log_bivariate)


def _log_phi(x: np.ndarray) -> np.ndarray:
    return -(x * x + LOG_2PI) / 2


def _log_both(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """``log_bivariate`` in blocks of one size, so that it compiles once."""
    stacked = np.stack(np.broadcast_arrays(h, k, rho))
    flat = stacked.reshape(3, -1)
    padded = np.pad(flat, ((0, 0), (0, -flat.shape[1] % _BLOCK)))
    with jax.enable_x64(True):
        parts = [
            np.asarray(_log_bivariate(*block))
            for block in np.split(padded, padded.shape[1] // _BLOCK, axis=1)
        ]
    return np.concatenate(parts)[: flat.shape[1]].reshape(stacked.shape[1:])


class NormalPair(NamedTuple):
    """A latent outcome N(mean, sd^2), selected when a correlated standard normal exceeds -index.

    With ``index`` None every row is selected. Methods give expectations conditional on selection.
    """

    mean: Any
    sd: Any
    index: Any
    rho: Any

    def log_probability(self) -> Any:
        return 0.0 if self.index is None else special.log_ndtr(self.index)

    def continuous(self) -> Any:
        if self.index is None:
            return self.mean
        return self.mean + self.rho * self.sd * np.exp(_log_phi(self.index) - self.log_probability())

    def exponential(self) -> Any:
        tilt = (
            0.0
            if self.index is None
            else special.log_ndtr(self.index + self.rho * self.sd) - self.log_probability()
        )
        return np.exp(self.mean + self.sd**2 / 2 + tilt)

    def above(self, cut: Any = 0.0) -> Any:
        h = (self.mean - cut) / self.sd
        return (
            special.ndtr(h)
            if self.index is None
            else np.exp(_log_both(h, self.index, self.rho) - self.log_probability())
        )

    def censored(self) -> Any:
        """The mean of max(outcome, 0) (Rosenbaum 1961)."""
        h, k, rho = self.mean / self.sd, self.index, self.rho
        if k is None:
            return self.mean * self.above() + self.sd * np.exp(_log_phi(h))
        edges = [
            np.exp(
                _log_phi(a) + special.log_ndtr((b - rho * a) / np.sqrt(1 - rho**2)) - self.log_probability()
            )
            for a, b in ((h, k), (k, h))
        ]
        return self.mean * self.above() + self.sd * (edges[0] + rho * edges[1])


class StudentPair(NamedTuple):
    """As ``NormalPair``, with bivariate t errors that have the same SDs."""

    mean: Any
    sd: Any
    index: Any
    rho: Any
    df: Any

    def log_probability(self) -> Any:
        return (
            0.0
            if self.index is None
            else np.log(special.stdtr(self.df, self.index / np.sqrt(1 - 2 / self.df)))
        )

    def continuous(self) -> Any:
        if self.index is None:
            return self.mean
        scale = np.sqrt(1 - 2 / self.df)
        ratio = np.exp(stats.t.logpdf(self.index / scale, self.df) - self.log_probability())
        return (
            self.mean
            + self.rho * self.sd * scale * (self.df + (self.index / scale) ** 2) / (self.df - 1) * ratio
        )
