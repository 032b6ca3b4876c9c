"""The priors and the data of the models in which rows choose a treatment, and an outcome is seen either way."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.node import Node
from heckzoo.models.priors.bundle import Priors, sigma_priors
from heckzoo.models.priors.covariance import InverseWishart
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.models.selection.normal import HeckmanPrior, standardized_data
from heckzoo.models.terms import Regression, Terms, standardize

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


def treatment_arguments(
    regressions: Sequence[Regression], potential: Sequence[np.ndarray], priors: Priors, treated: np.ndarray
) -> tuple[dict[str, Any], Terms]:
    """``potential`` has the outcome's covariates without and with treatment, in the data's units."""
    data, terms, variance = standardized_data(regressions)
    own = ~terms.probit
    x = np.hstack([(matrix - terms.center[own]) / terms.scale[own] for matrix in potential])
    y = np.column_stack([treated, data["y"]])
    return {"w": data["w"], "x": x, "y": y, "prior": TreatmentPrior(priors, terms, variance)}, terms


def _regime_priors(priors: Priors, name: str) -> Priors:
    sigma = priors.sigma.get(name) if isinstance(priors.sigma, Mapping) else priors.sigma
    return replace(priors, coefficients=None, sigma=sigma)


def _unprefixed(sites: Mapping[str, Any], name: str) -> dict[str, Any]:
    """One regime's sites, as ``HeckmanPrior`` names them."""
    return {site: sites[f"{name}_{site}"] for site in ("variance", "atanh_rho")}


class SwitchingPrior(Node):
    """The coefficients' prior, and for each regime an independent prior of its errors, as in ``heckman``.

    The latent sites of the errors are those of ``heckman``, after "outcome0_" and "outcome1_".
    """

    def __init__(self, priors: Priors, regressions: Sequence[Regression], terms: Terms) -> None:
        if isinstance(priors.covariance, InverseWishart):
            raise ValueError(
                "InverseWishart would give a prior to the covariance of the two regimes' errors, which no data "
                "can identify; use NormalInverseGamma, or rho and sigma"
            )
        sigma_priors(priors, OUTCOMES)
        self.coefficients = Coefficients(priors.coefficients, terms)
        self.untreated_size = len(regressions[1].columns)
        self.is_treated = terms.equation == OUTCOMES[1]
        self.regimes = []
        for outcome in regressions[1:]:
            _, own_terms, variance = standardized_data([regressions[0], outcome])
            alone = HeckmanPrior(_regime_priors(priors, outcome.name), own_terms, variance)
            self.regimes.append(alone.replace(coefficients=None))

    def for_likelihood(self, terms: Terms) -> Self:
        """Without the priors that would confine a search for the maximum, or add hyperparameters to it."""
        regimes = [regime.replace(rho=None, sigma=None) for regime in self.regimes]
        return self.replace(coefficients=Coefficients(None, terms), regimes=regimes)

    def without_terms(self) -> Self:
        regimes = [regime.without_terms() for regime in self.regimes]
        return self.replace(coefficients=None, untreated_size=0, is_treated=None, regimes=regimes)

    def penalty(self, sites: Mapping[str, Any]) -> np.ndarray:
        """The exponent of the default priors of both correlations at each draw."""
        parts = zip(OUTCOMES, self.regimes, strict=True)
        return np.sum([regime.penalty(_unprefixed(sites, name)) for name, regime in parts], axis=0)

    def split(self, x: Any) -> tuple[Any, Any]:
        """Each regime's part of the last axis of the outcomes' covariates or coefficients."""
        return x[..., : self.untreated_size], x[..., self.untreated_size :]


def switching_arguments(regressions: Sequence[Regression], priors: Priors) -> tuple[dict[str, Any], Terms]:
    """From the regressions of selection, the untreated outcome and the treated one."""
    (w, *x), terms = standardize(regressions)
    _, untreated, treated = regressions
    outcome = np.where(treated.used, np.asarray(treated.response), np.asarray(untreated.response))
    y = np.column_stack([treated.used, outcome])
    return {"w": w, "x": np.hstack(x), "y": y, "prior": SwitchingPrior(priors, regressions, terms)}, terms


def regime_likelihoods(kwargs: dict[str, Any], weights: np.ndarray | None = None) -> list[HeckmanLikelihood]:
    """For each regime of ``switching``, the likelihood of all treatments and that regime's outcomes alone.

    The untreated one has its signs reversed, so that every parameter means what it does in ``switching``.
    """
    w, x, y, prior = jax.tree.map(np.asarray, (kwargs["w"], kwargs["x"], kwargs["y"], kwargs["prior"]))
    likelihoods = []
    for k, (regime, covariates) in enumerate(zip(prior.regimes, prior.split(x), strict=True)):
        sign = 2 * k - 1
        outcome = np.where(y[:, 0] == k, (y[:, 1] - regime.center) / regime.spread, np.nan)
        likelihoods.append(HeckmanLikelihood(sign * w, sign * covariates, sign * outcome, weights))
    return likelihoods
