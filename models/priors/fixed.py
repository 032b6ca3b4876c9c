"""Coefficient priors without hyperparameters."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike

from heckzoo.models.node import covariance_matrix, finite, positive
from heckzoo.models.priors.protocol import GaussianPrior, Hyper
from heckzoo.models.priors.recipes import warn_of_rounded_matrix
from heckzoo.models.terms import Terms

INTERCEPT_SD = 10.0  # the default, in standardised coordinates
SLOPE_SD = 5.0
_UNSTATED_SD = 10.0


def each(check: Any, name: str, value: Any) -> Any:
    """Apply ``check`` to a number, an array or the values of a dict; None stands for a default."""
    if isinstance(value, Mapping):
        return {key: check(f"{name}[{key!r}]", item) for key, item in value.items()}
    return None if value is None else check(name, value)


class Normal(GaussianPrior):
    """Normal priors in the data's own units.

    Parameters
    ----------
    mean, sd : float, array or dict
        An array has one entry for each coefficient. A dict is keyed by ``"equation"``, ``"term"`` or
        ``"equation:term"``.
    cov : array, optional
        In place of ``sd``, the covariance matrix of all the coefficients, in the order of the summary.
    """

    cov: Any = None

    def __init__(self, mean: Any = 0.0, sd: Any = _UNSTATED_SD, *, cov: Any = None) -> None:
        self.mean = each(finite, "mean", mean)
        self.sd = each(positive, "sd", sd)
        if cov is not None:
            if sd is not _UNSTATED_SD and sd is not None:
                raise ValueError("Normal takes sd or cov, not both")
            self.sd = None
            self.cov = covariance_matrix("cov", cov)
            warn_of_rounded_matrix("cov", cov)

    def calibrate(self, terms: Terms) -> Self:
        mean = terms.spread("mean", self.mean, 0.0)
        if self.cov is None:
            return self.replace(mean=mean, sd=terms.spread("sd", self.sd))
        if len(self.cov) != len(terms):
            raise ValueError(f"cov has {len(self.cov)} rows, for {len(terms)} coefficients")
        return self.replace(mean=mean)

    def distribution(self) -> dist.Distribution:
        if self.cov is None:
            return dist.Normal(self.mean, self.sd)
        return dist.MultivariateNormal(self.mean, self.cov)

    def moments(self, hyper: Hyper) -> tuple[ArrayLike, ArrayLike]:
        if self.cov is not None:
            raise ValueError("coefficients that are correlated have no precision of their own")
        return self.mean, self.sd**-2


class Weak(Normal):
    """The default: normal in standardised coordinates, so that the data's units do not matter."""

    units = "standard"

    def __init__(self, probit_share: float = 1.0) -> None:
        self.probit_share = probit_share

    def calibrate(self, terms: Terms) -> Self:
        sd = np.where(terms.intercept, INTERCEPT_SD, SLOPE_SD) * np.where(
            terms.probit, self.probit_share, 1.0
        )
        return self.replace(mean=np.zeros(len(terms)), sd=sd)
