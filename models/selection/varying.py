"""The priors of a model's terms, with those of formulas for its errors (Bastos, Barreto-Souza and Genton 2022)."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from heckzoo.models.coefficients import SITE, Coefficients
from heckzoo.models.node import Node
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.priors.fixed import Weak
from heckzoo.models.terms import Terms

_OF_SCALE = ("log_sigma", "log_shape", "log_alpha")


def site_of(name: str) -> str:
    """The latent site of a formula's coefficients."""
    return f"{SITE}_{name}"


def default_sd(name: str, terms: Terms) -> np.ndarray:
    """Narrower than for a mean, since a step of 1 multiplies sigma by e, or takes rho from 0 to 0.76."""
    return np.where(terms.intercept & name.startswith(_OF_SCALE), 2.0, 1.0)


class _Default(Weak):
    def __init__(self, name: str) -> None:
        self.name = name

    def calibrate(self, terms: Terms) -> Self:
        return self.replace(mean=np.zeros(len(terms)), sd=default_sd(self.name, terms))


def split_priors(priors: Priors, names: Iterable[str]) -> tuple[Priors, dict[str, Any]]:
    """The priors without those whose keys name rows of these formulas, and those for each formula.

    A name without its regime's digit stands for every regime.
    """
    if not isinstance(priors.coefficients, Mapping):
        return priors, dict.fromkeys(names)
    rest = dict(priors.coefficients)
    stated: dict[str, Any] = {}
    for name in names:
        pattern = rf"(errors:)?({name}|{name[:-1] if name[-1].isdigit() else name})(?=\[|$)"
        own = {key: prior for key, prior in priors.coefficients.items() if re.match(pattern, key)}
        stated[name] = {re.sub(pattern, name, key): prior for key, prior in own.items()} or None
        rest = {key: prior for key, prior in rest.items() if key not in own}
    return replace(priors, coefficients=rest or None), stated


class WithTerms(Node):
    """``formulas`` has the prior of the coefficients of each parameter that varies, and ``smooths`` each smooth's."""

    coefficients: Any
    formulas: Any = None
    default_formulas: Any = None
    smooths: Any = None

    def with_formulas(self, stated: Mapping[str, Any], terms: Mapping[str, Terms]) -> Self:
        formulas, defaults = (
            {name: Coefficients(given.get(name), own, _Default(name)) for name, own in terms.items()}
            for given in (stated, {})
        )
        return self.replace(formulas=formulas, default_formulas=defaults)

    def for_likelihood(self, terms: Terms) -> Self:
        """Without the priors that would confine a search for the maximum, or add hyperparameters to it."""
        return self.replace(coefficients=Coefficients(None, terms), formulas=self.default_formulas)

    def without_terms(self) -> Self:
        return self.replace(coefficients=None, formulas=None, default_formulas=None)
