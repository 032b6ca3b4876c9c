"""Starting points for a model given only as a function of its two linear predictors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn, potential_energy
from scipy.special import ndtri

from heckzoo.models.selection.linear import RowsFunction, log_density, trace_rows
from heckzoo.numerics.compiled import kept
from heckzoo.samplers.kernel import Sites, is_latent

_GRID = np.array([0, *np.outer([0.5, 1, 2, 3, 4, 6, 8, 10, 12, 15], [1, -1]).ravel()])  # unconstrained
_ASIDE = (2.0, -2.0, 4.5, -4.5)  # further starts of a bounded parameter, in logits


def _origin(rows: RowsFunction, index: Array, mean: Array, y: Array) -> Sites:
    trace = trace_rows(rows, {}, index, mean, y)
    return {
        name: jnp.zeros(biject_to(site["fn"].support).inverse_shape(site["fn"].shape()))
        for name, site in trace.items()
        if is_latent(site)
    }


@kept(static=1)
def _evaluate(rows: RowsFunction, vector: Array, index: Array, mean: Array, y: Array) -> Any:
    """At unconstrained values of the function's own sites: the log joint, each row's log density, and the sites."""
    unconstrained = ravel_pytree(_origin(rows, index, mean, y))[1](vector)
    sites = constrain_fn(rows, (index, mean), {"y": y}, unconstrained)
    joint = -potential_energy(rows, (index, mean), {"y": y}, unconstrained)
    return joint, log_density(rows, sites, index, mean, y), sites


@dataclass
class Probe:
    """Finds out how ``rows`` behaves on the data. Use it inside ``jax.enable_x64``.

    ``index`` is a probit's fit, and ``bounded`` marks the bounded elements of the function's own sites.
    """

    rows: RowsFunction
    index: np.ndarray
    y: np.ndarray
    bounded: np.ndarray

    def _at(self, vector: np.ndarray, mean: np.ndarray, shift: float = 0.0) -> Any:
        return jax.tree.map(
            np.asarray, _evaluate(self.rows, vector, self.index, mean + shift, self.y + shift)
        )

    def best(self, mean: np.ndarray) -> tuple[np.ndarray, float]:
        """The unbounded sites by a search along each in turn, and the log joint there."""
        vector = np.zeros(len(self.bounded))
        for k in np.flatnonzero(~self.bounded):
            trials = [np.where(np.arange(len(vector)) == k, value, vector) for value in _GRID]
            vector = max(trials, key=lambda trial: np.nan_to_num(self._at(trial, mean)[0], nan=-np.inf))
        return vector, float(np.nan_to_num(self._at(vector, mean)[0], nan=-np.inf, neginf=-np.inf))

    def log_densities(self, vector: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return self._at(vector, mean)[1]

    def is_location(self, vector: np.ndarray, mean: np.ndarray) -> bool:
        """Whether the outcome's distribution moves with ``mean``."""
        seen = ~np.isnan(self.y)
        here = self._at(vector, mean)[1][seen]
        moved = self._at(vector, mean, 0.37 * np.nanstd(self.y))[1][seen]
        return bool(np.isfinite(here).all() and np.allclose(here, moved))

    def selection_reads_mean(self, vector: np.ndarray, mean: np.ndarray) -> bool:
        aside = vector + 0.5
        unseen = np.isnan(self.y)
        return not np.allclose(self._at(aside, mean)[1][unseen], self._at(aside, 1.1 * mean + 0.3)[1][unseen])

    def is_independent(self, vector: np.ndarray, mean: np.ndarray) -> bool:
        """Whether the index leaves the distribution of a selected outcome as it is."""
        seen = ~np.isnan(self.y)
        nobody = np.full_like(self.y, np.nan)

        def given_selection(index: np.ndarray) -> np.ndarray:
            joint, unselected = (
                _evaluate(self.rows, vector + 0.5, index, mean, y)[1] for y in (self.y, nobody)
            )
            return (np.asarray(joint) - np.log(-np.expm1(np.asarray(unselected))))[seen]

        with np.errstate(all="ignore"):
            return np.allclose(given_selection(0 * mean), given_selection(0 * mean + 0.7), 1e-10, 1e-10)

    @cached_property
    def intercepts(self) -> list[float]:
        """The outcome's linear predictor under a log link or a probit, with no covariates; and zero."""
        average = np.nanmean(self.y)
        with np.errstate(all="ignore"):
            return [value for value in (0.0, np.log(average), ndtri(average)) if np.isfinite(value)]

    def sites(self, vector: np.ndarray, mean: np.ndarray) -> list[Sites]:
        """At ``vector``, and then with each bounded element moved to either side."""
        moved = [vector + aside * step for step in np.eye(len(vector))[self.bounded][:3] for aside in _ASIDE]
        return [self._at(each, mean)[2] for each in (vector, *moved)]
