"""Tuning that the kernels for the sample selection and two-part models share."""

from collections.abc import Callable

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from heckzoo.models.heckman_likelihood import HeckmanLikelihood
from heckzoo.models.selection import heckman
from heckzoo.samplers.anchors import Anchors, LogPosterior, Mixture, build_anchors, normalize
from heckzoo.samplers.kernel import Arguments, is_traced


def approximate(
    model: Callable[..., None], kwargs: Arguments, correlated: bool | None = None
) -> tuple[LogPosterior, Anchors, Mixture]:
    """The posterior under a normal stand-in for the coefficient prior, and its approximations."""
    if is_traced(kwargs):
        raise ValueError(
            "this kernel builds its proposal from the data in NumPy, so it cannot run inside jax.jit"
        )
    prior = jax.tree.map(np.asarray, kwargs["prior"])
    coefficients, likelihood = prior.coefficients, HeckmanLikelihood.of(kwargs)
    correlated = model is heckman if correlated is None else correlated
    with threadpool_limits(1):
        if coefficients.is_fixed:
            precision, linear = map(np.asarray, coefficients.gaussian({}))
        else:
            precision, linear = np.eye(coefficients.size), np.zeros(coefficients.size)
        objective = LogPosterior(likelihood, prior, correlated, precision, linear)
        anchors = build_anchors(objective, likelihood.start())
        return objective, anchors, normalize(anchors, objective)
