"""Reasons to doubt a posterior that more draws would not remove."""

from typing import TYPE_CHECKING

import numpy as np

from heckzoo._errors import listed
from heckzoo.models.coefficients import SITE
from heckzoo.models.priors.fixed import SLOPE_SD
from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.models.selection.mixture import Components, log_weights
from heckzoo.samplers.kernel import Sites

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model
    from heckzoo._zoo.heckman import SelectionModel


def of_covariance_prior(model: "Model", sites: Sites) -> list[str]:
    # A log prior that varies this much over the posterior has moved it by about a standard deviation.
    if model.priors.covariance is not None or model.kwargs["prior"].penalty(sites).std() <= 1.5:
        return []
    return [
        "the default covariance prior holds a strong correlation back from -1 or 1; compare a wider prior, or estimate()"
    ]


def of_coefficient_prior(model: "Model", sites: Sites) -> list[str]:
    if model.priors.coefficients is not None:
        return []
    b, terms = sites[SITE], model._terms
    reach = np.sqrt(np.mean(b**2, axis=(0, 1))) / SLOPE_SD
    pull = reach * b.std(axis=(0, 1)) / SLOPE_SD  # the prior's, in posterior SDs
    felt = ~terms.intercept & (pull > 0.1)
    names = [
        f"{equation}:{name}" for equation, name in zip(terms.equation[felt], terms.name[felt], strict=True)
    ]
    message = f"the default prior shapes the posterior of {listed(names)}: look for near collinearity or perfect prediction"
    return [message] * bool(names)


def of_mixture(model: "SelectionModel", sites: Sites) -> list[str]:
    notes, weights, c = [], np.exp(log_weights(sites, np)), Components.of(sites, np)
    if isinstance(model.errors, DirichletProcess):
        crowded = (sites["clusters"] >= model.errors.components - 1) | (weights[..., -1] * model.n_obs > 2)
        if crowded.mean() > 0.02:
            notes.append(
                f"{crowded.mean():.0%} of draws come near the cap of {model.errors.components} clusters, which may bias them; raise max_clusters"
            )
    if (scale := np.median(np.sqrt((weights * c.variance).sum(-1)))) > 4:
        notes.append(
            f"the coefficient prior has stretched the selection equation to {scale:.0f} times the scale of the components' "
            "prior, which favours one component; narrow the prior on the selection coefficients"
        )
    return notes
