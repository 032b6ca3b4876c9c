"""Coefficient priors without hyperparameters."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike

from heckzoo.models.node import finite, positive
from heckzoo.models.priors.protocol import CoefficientPrior, GaussianPrior, Hyper
from heckzoo.models.terms import Terms

INTERCEPT_SD = 10.0  # the default, in standardised coordinates
SLOPE_SD = 5.0


def each(check: Any, name: str, value: Any) -> Any:
    """Apply ``check`` to a number, an array or the values of a dict; None stands for a default."""
    if isinstance(value, Mapping):
        return {key: check(f"{name}[{key!r}]", item) for key, item in value.items()}
    return None if value is None else check(name, value)


class Normal(GaussianPrior):
    """Independent normal priors in the data's own units.

    ``mean`` and ``sd`` are numbers, arrays with one entry per coefficient, or dicts keyed by
    ``"equation"``, ``"term"`` or ``"equation:term"``.
    """

    def __init__(self, mean: Any = 0.0, sd: Any = 10.0) -> None:
        self.mean = each(finite, "mean", mean)
        self.sd = each(positive, "sd", sd)

    def calibrate(self, terms: Terms) -> Self:
        return self.replace(mean=terms.spread("mean", self.mean, 0.0), sd=terms.spread("sd", self.sd))

    def distribution(self) -> dist.Distribution:
        return dist.Normal(self.mean, self.sd)

    def moments(self, hyper: Hyper) -> tuple[ArrayLike, ArrayLike]:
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


class Plain(CoefficientPrior):
    """Wraps a NumPyro distribution that a user gave as the prior."""

    def __init__(self, given: dist.Distribution) -> None:
        support = getattr(given.support, "base_constraint", given.support)
        if not isinstance(support, type(dist.constraints.real)):
            raise ValueError(f"a coefficient prior must cover the real line; {type(given).__name__} does not")
        self.given = given

    def calibrate(self, terms: Terms) -> Self:
        if self.given.shape() not in ((), (len(terms),)):
            raise ValueError(f"the prior has shape {self.given.shape()}, for {len(terms)} coefficients")
        return self

    def distribution(self) -> dist.Distribution:
        return self.given
