"""Signs that a default prior shapes a posterior."""

import numpy as np

from heckzoo._design.identification import one_sided_levels
from heckzoo._errors import listed
from heckzoo._results.entry import Entry
from heckzoo.models.coefficients import SITE
from heckzoo.models.priors.fixed import SLOPE_SD
from heckzoo.samplers.kernel import Sites


def of_covariance_prior(entry: Entry, sites: Sites) -> list[str]:
    # A log prior that varies this much over the posterior has moved it by about a standard deviation.
    if entry.priors.covariance is not None or entry.kwargs["prior"].penalty(sites).std() <= 1.5:
        return []
    return [
        "the default covariance prior holds a strong correlation back from -1 or 1; compare a wider prior, or estimate()"
    ]


def feel_prior(b: np.ndarray, sd: float | np.ndarray, least: float) -> np.ndarray:
    """The coefficients that a normal prior about zero has moved by more than ``least`` posterior SDs."""
    reach = np.sqrt(np.mean(b**2, axis=(0, 1))) / sd
    return reach * b.std(axis=(0, 1)) / sd > least


def of_coefficient_prior(entry: Entry, sites: Sites) -> list[str]:
    terms = entry.terms
    felt = (
        entry.kwargs["prior"].coefficients.defaulted
        & ~terms.intercept
        & feel_prior(sites[SITE], SLOPE_SD, 0.1)
    )
    if not felt.any():
        return []
    names = [f"{e}:{name}" for e, name in zip(terms.equation[felt], terms.name[felt], strict=True)]
    discrete = [d for d in entry.designs if d.is_discrete and d.name in terms.equation[felt]]
    cause = "look for near collinearity or perfect prediction"
    if levels := [level for d in discrete for level in one_sided_levels(d, entry.table, d.used)]:
        cause = f"{listed(levels)} predicts the response perfectly"
    return [f"the default prior shapes the posterior of {listed(names)}: {cause}"]
