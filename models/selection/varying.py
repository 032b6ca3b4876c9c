"""The priors of formulas for the errors' SD and correlation (Bastos, Barreto-Souza and Genton 2022)."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from heckzoo.models.coefficients import SITE, Coefficients
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.priors.fixed import Weak
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.terms import Terms

LOG_SIGMA, ATANH_RHO = "log_sigma", "atanh_rho"


def site_of(name: str) -> str:
    """The latent site of a formula's coefficients."""
    return f"{SITE}_{name}"


def default_sd(name: str, terms: Terms) -> np.ndarray:
    """Narrower than for a mean, since a step of 1 multiplies sigma by e, or takes rho from 0 to 0.76."""
    return np.where(terms.intercept & (name == LOG_SIGMA), 2.0, 1.0)


class _Default(Weak):
    def __init__(self, name: str) -> None:
        self.name = name

    def calibrate(self, terms: Terms) -> Self:
        return self.replace(mean=np.zeros(len(terms)), sd=default_sd(self.name, terms))


def _stated_for(name: str, coefficients: Any) -> dict[str, Any]:
    """The user's priors whose keys name rows of this formula."""
    given = coefficients if isinstance(coefficients, Mapping) else {}
    return {key: prior for key, prior in given.items() if re.match(rf"(errors:)?{name}(\[|$)", key)}


class VaryingPrior(HeckmanPrior):
    """``formulas`` has the prior of the coefficients of each parameter that varies."""

    def __init__(
        self, priors: Priors, terms: Terms, residual_variance: float, varying: Mapping[str, Terms]
    ) -> None:
        stated = {name: _stated_for(name, priors.coefficients) for name in varying}
        if isinstance(priors.coefficients, Mapping):
            rest = {k: v for k, v in priors.coefficients.items() if not any(k in s for s in stated.values())}
            priors = replace(priors, coefficients=rest or None)
        super().__init__(priors, terms, residual_variance)
        self.coefficients.refuse_relative()
        self.formulas = {
            name: Coefficients(stated[name] or None, own, _Default(name)) for name, own in varying.items()
        }
        self.default_formulas = {
            name: Coefficients(None, own, _Default(name)) for name, own in varying.items()
        }

    def for_likelihood(self, terms: Terms) -> Self:
        return super().for_likelihood(terms).replace(formulas=self.default_formulas)

    def penalty(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """Of a constant rho, whose prior does not depend on sigma here."""
        return super().penalty(sites | {"variance": np.array(np.inf)})

    def without_terms(self) -> Self:
        return super().without_terms().replace(formulas=None, default_formulas=None)
