"""The models of a treatment that rows choose, and an outcome that is seen either way, as NumPyro model functions.

``w`` (rows, q) holds the selection equation's standardised covariates. ``x`` holds the outcome's without
treatment, and beside them those with it. ``y`` (rows, 2) holds the treatment, 0 or 1, and the outcome in its
own units; or is None to simulate both. The deterministic sites have the names of the summary's rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution, constraints

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.node import Node
from heckzoo.models.priors.bundle import Priors, sigma_priors
from heckzoo.models.priors.covariance import InverseWishart
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.models.selection.normal import HeckmanPrior, sample_parameters, standardized_data
from heckzoo.models.terms import Regression, Terms, standardize
from heckzoo.numerics.special import LOG_2PI, log_ndtr

OUTCOMES = ("outcome0", "outcome1")


class Regime(NamedTuple):
    """A potential outcome is N(loc, sigma^2), and is correlated with the selection error."""

    loc: Array
    sigma: Any
    atanh_rho: Any


class Switched(Distribution):
    """Whether ``index`` plus a standard normal is positive, and the outcome of the regime which that picks.

    A row shows one regime only, so nothing here depends on the correlation between the two.
    """

    support = constraints.real_vector
    pytree_data_fields = ("index", "untreated", "treated")

    def __init__(self, index: Array, untreated: Regime, treated: Regime) -> None:
        self.index = index
        self.untreated = untreated
        self.treated = treated
        super().__init__(batch_shape=jnp.shape(index), event_shape=(2,))

    def _by_row(self, is_treated: Array) -> list[Array]:
        """The location, 1 / sigma, log sigma, and the cosh and sinh of atanh(rho)."""
        both = [
            (loc, 1 / sigma, jnp.log(sigma), jnp.cosh(z), jnp.sinh(z))
            for loc, sigma, z in (self.treated, self.untreated)
        ]
        return [jnp.where(is_treated, first, second) for first, second in zip(*both, strict=True)]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.normal(key, (2, *sample_shape, *self.batch_shape))
        is_treated = self.index + first > 0
        loc, precision, _, cosh, sinh = self._by_row(is_treated)
        return jnp.stack([is_treated, loc + (first * sinh + second) / (cosh * precision)], axis=-1)

    def log_prob(self, value: Array) -> Array:
        loc, precision, log_sigma, cosh, sinh = self._by_row(value[..., 0] > 0)
        error = (value[..., 1] - loc) * precision
        choice = log_ndtr((2 * value[..., 0] - 1) * (self.index * cosh + error * sinh))
        return choice - (error * error + LOG_2PI) / 2 - log_sigma


def _regime(prior: HeckmanPrior, mean: Array, sigma: Any, atanh_rho: Any) -> Regime:
    """In the outcome's units, from standardised values."""
    return Regime(prior.center + prior.spread * mean, prior.spread * sigma, atanh_rho)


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


def treatment(w: Array, x: Array, y: Array | None = None, *, prior: TreatmentPrior) -> None:
    """The endogenous treatment model: a probit, and one regression that holds its response."""
    alpha, beta, sigma, z = sample_parameters(prior, w.shape[1], correlated=True)
    regimes = [_regime(prior, half @ beta, sigma, z) for half in (x[:, : len(beta)], x[:, len(beta) :])]
    with numpyro.plate("row", len(w)):
        numpyro.sample("y", Switched(w @ alpha, *regimes), obs=y)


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

    def residual(self, sites: Mapping[str, Any]) -> Array:
        """For each coefficient of an outcome, the residual variance of its regime."""
        untreated, treated = (
            regime.residual(_unprefixed(sites, name))
            for name, regime in zip(OUTCOMES, self.regimes, strict=True)
        )
        return jnp.where(self.is_treated, treated, untreated)

    def penalty(self, sites: Mapping[str, Any]) -> np.ndarray:
        """The exponent of the default priors of both correlations at each draw."""
        parts = zip(OUTCOMES, self.regimes, strict=True)
        return np.sum([regime.penalty(_unprefixed(sites, name)) for name, regime in parts], axis=0)

    def split(self, x: Any) -> tuple[Any, Any]:
        """Each regime's part of the last axis of the outcomes' covariates or coefficients."""
        return x[..., : self.untreated_size], x[..., self.untreated_size :]


def switching(w: Array, x: Array, y: Array | None = None, *, prior: SwitchingPrior) -> None:
    """The switching regression, or Roy model: a probit picks which of two regressions a row shows."""
    sites: dict[str, Any] = {}
    for name, own in zip(OUTCOMES, prior.regimes, strict=True):
        with handlers.scope(prefix=name, divider="_"):
            free, z = own.sample_dependence(correlated=True)
            sites |= {f"{name}_atanh_rho": z, f"{name}_variance": own.sample_variance(free, z)}
    b = prior.coefficients.sample(prior.residual(sites))
    natural = prior.coefficients.in_data_units(b)
    q = w.shape[1]
    numpyro.deterministic("selection", natural[:q])
    regimes = []
    for k, name in enumerate(OUTCOMES):
        mean = prior.split(x)[k] @ prior.split(b[q:])[k]
        regime = _regime(
            prior.regimes[k], mean, jnp.sqrt(sites[f"{name}_variance"]), sites[f"{name}_atanh_rho"]
        )
        numpyro.deterministic(name, prior.split(natural[q:])[k])
        numpyro.deterministic(f"sigma{k}", regime.sigma)
        numpyro.deterministic(f"rho{k}", jnp.tanh(regime.atanh_rho))
        regimes.append(regime)
    with numpyro.plate("row", len(w)):
        numpyro.sample("y", Switched(w @ b[:q], *regimes), obs=y)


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
