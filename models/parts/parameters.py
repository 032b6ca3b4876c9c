"""The parameters of an outcome's errors. Each has its sites, its rows in the summary, and its limits.

Sites are on the samplers' scale, values are what a row's density needs, and rows are in the data's units.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.numerics.copulas import Rotated

Values = dict[str, Any]
EDGE = 3.8  # in atanh(rho): beyond it |rho| exceeds 0.999, which counts as the edge
HIGHEST_AT = "the likelihood is highest at "
LOG_SHAPE_SD = 1.5  # of the prior of a gamma's shape
EXACT_SHAPE = 1e8  # at which the outcome is within 0.01% of its mean
_EFFECTIVELY_NORMAL = 500  # degrees of freedom


class Row(NamedTuple):
    """Of the summary. ``support`` names its range."""

    name: str
    support: str
    measures_dependence: bool = False
    is_derived: bool = False


@dataclass(frozen=True)
class Parameter:
    """A constant, unless the model gives its ``link`` a formula."""

    site: ClassVar[str] = ""
    link: ClassVar[str] = ""  # the name of the scale on which it may have terms
    has_class_two: ClassVar[bool] = (
        True  # whether the errors then have the residual variance that such priors need
    )

    @property
    def rows(self) -> list[Row]:
        return []

    def check(self, priors: Priors) -> None:
        """Refuse priors that a model with this parameter has no use for."""

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        """Declare its site, given the values of the parameters before it."""
        raise NotImplementedError

    def reported(self, values: Values) -> Values:
        """Its rows."""
        return {row.name: values[row.name] for row in self.rows}

    def site_at(self, rows: Mapping[str, float], prior: HeckmanPrior) -> Any:
        """Its site, from the rows of all the parameters."""
        return rows[self.site]

    def edge(self, value: float, suffix: str) -> str | None:
        """Why a maximum at this value of its site is none. ``suffix`` ends the names of its rows."""
        return None

    def from_predictor(self, predictor: Array, prior: HeckmanPrior) -> Values:
        """Its values by row, from its standardised terms."""
        raise NotImplementedError

    def from_link(self, predictor: np.ndarray) -> Values:
        """Its rows by row, from its terms in the data's units."""
        raise NotImplementedError


class SelectionVariance(Parameter):
    """It is 1, but under an inverse Wishart prior."""

    site = "selection_variance"

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return {self.site: prior.sample_selection_variance()}

    def site_at(self, rows: Mapping[str, float], prior: HeckmanPrior) -> Any:
        return np.array(1.0)


def _of_atanh(z: Any) -> Values:
    return {"atanh_rho": z, "rho": jnp.tanh(z), "cosh": jnp.cosh(z), "sinh": jnp.sinh(z)}


class Rho(Parameter):
    site = link = "atanh_rho"

    @property
    def rows(self) -> list[Row]:
        return [Row("rho", "correlation", measures_dependence=True)]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return _of_atanh(prior.sample_atanh_rho(earlier["selection_variance"]))

    def site_at(self, rows: Mapping[str, float], prior: HeckmanPrior) -> Any:
        if abs(rows["rho"]) >= 1:
            raise ValueError("cannot simulate from a fit whose correlations lie outside (-1, 1)")
        return np.arctanh(rows["rho"])

    def edge(self, value: float, suffix: str) -> str | None:
        return f"{HIGHEST_AT}rho{suffix} = {np.sign(value):+.0f}" if abs(value) > EDGE else None

    def from_predictor(self, predictor: Array, prior: HeckmanPrior) -> Values:
        return _of_atanh(predictor)

    def from_link(self, predictor: np.ndarray) -> Values:
        return {"rho": np.tanh(predictor)}


class Sigma(Parameter):
    """The error's SD. The site and the value ``scale`` are of its usual scale parameter, which a t's SD exceeds."""

    site = "variance"
    link = "log_sigma"

    @property
    def rows(self) -> list[Row]:
        return [Row("sigma", "positive")]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        inflation = earlier.get("inflation", 1.0)
        variance = prior.sample_variance(
            earlier["selection_variance"], earlier.get("atanh_rho", 0.0), inflation
        )
        scale = prior.spread * jnp.sqrt(variance)
        residual = variance / earlier.get("cosh", 1.0) ** 2
        return {"scale": scale, "log_scale": jnp.log(scale), "sigma": scale * inflation, "residual": residual}

    def site_at(self, rows: Mapping[str, float], prior: HeckmanPrior) -> Any:
        return (rows["sigma"] / prior.spread) ** 2 * (1 - 2 / rows.get("df", np.inf))

    def from_predictor(self, predictor: Array, prior: HeckmanPrior) -> Values:
        log_scale = jnp.log(prior.residual_sd) + predictor
        return {"scale": jnp.exp(log_scale), "log_scale": log_scale}

    def from_link(self, predictor: np.ndarray) -> Values:
        return {"sigma": np.exp(predictor)}


class DegreesOfFreedom(Parameter):
    site = "excess_df"

    @property
    def rows(self) -> list[Row]:
        return [Row("df", "positive")]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        excess = numpyro.sample(self.site, dist.Gamma(*prior.errors.df))
        return {self.site: excess, "df": 2 + excess, "inflation": jnp.sqrt(1 + 2 / excess)}

    def site_at(self, rows: Mapping[str, float], prior: HeckmanPrior) -> Any:
        return rows["df"] - 2

    def edge(self, value: float, suffix: str) -> str | None:
        if value > _EFFECTIVELY_NORMAL:
            return "the likelihood rises with df towards the normal model; fit that instead"
        return f"{HIGHEST_AT}df = 2 or below, where errors have no variance" if value < 0.01 else None


class Shape(Parameter):
    """Of a gamma distribution."""

    site = "shape"
    has_class_two = False

    def check(self, priors: Priors) -> None:
        for name in ("covariance", "rho", "sigma"):
            if getattr(priors, name) is not None:
                raise ValueError(
                    f"the gamma model has no rho or sigma, so Priors({name}=...) does not apply; it takes "
                    "Priors(coefficients=...)"
                )

    @property
    def rows(self) -> list[Row]:
        return [Row("shape", "positive")]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        median = (prior.spread / prior.residual_sd) ** 2
        return {"shape": numpyro.sample(self.site, dist.LogNormal(jnp.log(median), LOG_SHAPE_SD))}

    def edge(self, value: float, suffix: str) -> str | None:
        is_exact = value > EXACT_SHAPE
        return (
            "the covariates fit the outcome exactly, so the likelihood rises with shape for ever"
            if is_exact
            else None
        )


class Boundaries(Parameter):
    """Of an interval outcome. They are given, so they have no site."""

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return {"boundaries": prior.center + prior.spread * jnp.asarray(prior.boundaries)}


@dataclass(frozen=True)
class Theta(Parameter):
    """A copula's. Its site is on a scale like that of atanh(rho), with the prior that would make rho uniform."""

    copula: Rotated
    site = "dependence"
    has_class_two = False

    def check(self, priors: Priors) -> None:
        if priors.rho is not None or priors.covariance is not None:
            raise ValueError(
                "a copula has no rho or covariance to give a prior; it takes Priors(coefficients=..., sigma=...)"
            )

    @property
    def rows(self) -> list[Row]:
        theta, tau = "real", "correlation"
        if self.copula.family.is_one_sided:
            theta = "above one" if self.copula.family.independent else "positive"
            tau = "positive correlation" if self.copula.sign > 0 else "negative correlation"
        return [Row("theta", theta, measures_dependence=True), Row("tau", tau, True, is_derived=True)]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return {"excess": self.copula.excess(numpyro.sample(self.site, dist.Logistic(0.0, 0.5)))}

    def reported(self, values: Values) -> Values:
        family = self.copula.family
        return {
            "theta": family.independent + values["excess"],
            "tau": self.copula.sign * family.tau(values["excess"]),
        }

    def site_at(self, rows: Mapping[str, float], prior: HeckmanPrior) -> Any:
        return self.copula.dependence(np.array(rows["theta"]))

    def edge(self, value: float, suffix: str) -> str | None:
        copula = self.copula
        if abs(value) <= EDGE:
            return None
        if value > 0 or not copula.family.is_one_sided:
            tau = copula.sign * np.sign(value)
            return f"the likelihood is highest where theta has no bound, at Kendall's tau = {tau:+.0f}"
        if copula.sign > 0:
            advice = "this copula has only positive dependence, and rotation=90 or 270 has negative"
        else:
            advice = "this rotation has only negative dependence, and rotation=0 or 180 has positive"
        return (
            f"{HIGHEST_AT}theta = {copula.family.independent:g}, where the errors are independent ({advice})"
        )
