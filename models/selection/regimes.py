"""The priors of the models in which rows choose a treatment, and an outcome is seen either way."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate, pairwise, starmap
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.priors.bundle import Priors, sigma_priors
from heckzoo.models.priors.covariance import InverseWishart
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.selection.varying import WithTerms
from heckzoo.models.terms import Terms

OUTCOMES = ("outcome0", "outcome1")


class TreatmentPrior(HeckmanPrior):
    """The priors of ``treatment``, which are those of ``heckman``."""

    def selection_form(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        """Every row as a selected one.

        The errors are symmetric, so an untreated row has the likelihood of a selected row whose covariates
        and centred outcome have the opposite sign.
        """
        x = kwargs["x"]
        p = x.shape[1] // 2
        treated = kwargs["y"][:, :1]
        sign = 2 * treated - 1
        return kwargs | {
            "w": sign * kwargs["w"],
            "x": treated * x[:, p:] - (1 - treated) * x[:, :p],
            "y": self.center + sign[:, 0] * (kwargs["y"][:, 1] - self.center),
        }


def regime_priors(priors: Priors, name: str) -> Priors:
    """Those of one regime's errors."""
    sigma = priors.sigma.get(name) if isinstance(priors.sigma, Mapping) else priors.sigma
    return replace(priors, coefficients=None, sigma=sigma)


def _unprefixed(sites: Mapping[str, Any], name: str) -> dict[str, Any]:
    """One regime's sites, as ``HeckmanPrior`` names them."""
    return {
        site.removeprefix(f"{name}_"): values for site, values in sites.items() if site.startswith(f"{name}_")
    }


class SwitchingPrior(WithTerms):
    """The coefficients' prior, and for each regime an independent prior of its errors, as in ``heckman``.

    The latent sites of the errors are those of ``heckman``, after its equation's name and "_". ``regime_of``
    has the position of each coefficient's regime. The rule's coefficients count as the first's.
    """

    def __init__(self, priors: Priors, terms: Terms, regimes: Mapping[str, HeckmanPrior]) -> None:
        if isinstance(priors.covariance, InverseWishart):
            raise ValueError(
                "InverseWishart would give a prior to the covariance of the regimes' errors, which no data "
                "can identify; use NormalInverseGamma, or rho and sigma"
            )
        self.equations = tuple(regimes)
        sigma_priors(priors, self.equations)
        self.coefficients = Coefficients(priors.coefficients, terms)
        self.sizes = tuple(int((terms.equation == name).sum()) for name in regimes)
        self.regime_of = np.argmax([terms.equation == name for name in regimes], axis=0)
        first = regimes[self.equations[0]].replace(coefficients=self.coefficients)
        first.check_bounds(terms, mixed=False, correlated=True)
        self.regimes = [regime.without_terms() for regime in regimes.values()]

    def for_likelihood(self, terms: Terms) -> Self:
        return super().for_likelihood(terms).replace(regimes=[own.without_stated() for own in self.regimes])

    def without_terms(self) -> Self:
        return super().without_terms().replace(sizes=(), regime_of=None)

    def residual(self, sites: Mapping[str, Any]) -> jax.Array:
        """For each coefficient, the residual variance of its regime."""
        parts = zip(self.equations, self.regimes, strict=True)
        variances = jnp.array([regime.residual(_unprefixed(sites, name)) for name, regime in parts])
        return variances[self.regime_of]

    def penalty(self, sites: Mapping[str, Any]) -> np.ndarray:
        """The exponent of the default priors of the correlations at each draw."""
        parts = zip(self.equations, self.regimes, strict=True)
        return np.sum([regime.penalty(_unprefixed(sites, name)) for name, regime in parts], axis=0)

    @property
    def parts(self) -> list[slice]:
        """Each regime's, of the outcomes' covariates or coefficients."""
        return list(starmap(slice, pairwise(accumulate(self.sizes, initial=0))))


def regime_likelihoods(kwargs: dict[str, Any], weights: np.ndarray | None = None) -> list[HeckmanLikelihood]:
    """For each regime of ``switching``, the likelihood of all treatments and that regime's outcomes alone.

    The untreated one has its signs reversed, so that every parameter means what it does in ``switching``.
    """
    w, x, y, prior = jax.tree.map(np.asarray, (kwargs["w"], kwargs["x"], kwargs["y"], kwargs["prior"]))
    likelihoods = []
    for k, (regime, part) in enumerate(zip(prior.regimes, prior.parts, strict=True)):
        sign = 2 * k - 1
        outcome = np.where(y[:, 0] == k, (y[:, 1] - regime.center) / regime.spread, np.nan)
        likelihoods.append(HeckmanLikelihood(sign * w, sign * x[:, part], sign * outcome, weights))
    return likelihoods
