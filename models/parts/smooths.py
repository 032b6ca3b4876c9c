"""Smooth terms of low rank: the default prior of a smooth, on a few knots between which the function is straight."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.node import Node
from heckzoo.models.systems.smooth import Smooth

_KNOTS = 20


class LowRank(Node):
    """Its site is along the directions that the data inform apart, each in about its posterior SD given the roughness.

    So the posterior has no funnel, whether the data or the prior decide a direction.
    """

    def __init__(self, values: np.ndarray, spread: float, x: np.ndarray, variance: float) -> None:
        """``values`` and the linear terms ``x`` are of the rows used, each of which has about this ``variance``."""
        self.smooth = Smooth(values, spread, None, most_knots=_KNOTS)
        basis = self.basis(values)
        rest = basis - x @ np.linalg.lstsq(x, basis)[0]
        information, self.directions = np.linalg.eigh(rest.T @ rest / variance)
        self.information = information.clip(0)

    def basis(self, values: np.ndarray) -> np.ndarray:
        """(rows, innovations). Beyond its knots the function goes straight on."""
        knots, gaps = self.smooth.knots, self.smooth.gaps
        at_knots = self.smooth.function(np.eye(len(gaps)), np).T
        left = np.clip(np.searchsorted(knots, values) - 1, 0, len(gaps) - 1)
        share = ((values - knots[left]) / gaps[left])[:, None]
        return at_knots[left] * (1 - share) + at_knots[left + 1] * share

    def sample(self, k: int) -> tuple[Array, Any]:
        """Declare the sites of a model's smooth k. It gives the innovations and tau^2."""
        roughness = numpyro.sample(f"roughness_{k}", dist.InverseGamma(self.smooth.shape, self.smooth.shape))
        widening = jnp.sqrt(1 + roughness * self.information)
        scaled = numpyro.sample(f"directions_{k}", dist.Normal(0, widening).to_event(1))
        innovations = self.directions @ (scaled * jnp.sqrt(roughness) / widening)
        return numpyro.deterministic(f"innovations_{k}", innovations), roughness * self.smooth.typical
