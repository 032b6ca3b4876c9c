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

from heckzoo.models.selection.error_priors import SiteOf
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.systems.functions import LOG_GAP_PRIOR
from heckzoo.numerics.copulas import Rotated
from heckzoo.numerics.orthant import FAR

Values = dict[str, Any]
EDGE = 3.8  # in atanh(rho): beyond it |rho| exceeds 0.999, which counts as the edge
HIGHEST_AT = "the likelihood is highest at "
LOG_SHAPE_SD = 1.5  # of the prior of a gamma's shape, and of a negative binomial's alpha
EXACT_SHAPE = 1e8  # at which the outcome is within 0.01% of its mean
_EFFECTIVELY_NORMAL = 500  # degrees of freedom


class Row(NamedTuple):
    """Of the summary. ``support`` names its range."""

    name: str
    support: str
    measures_dependence: bool = False
    is_derived: bool = False
    terms: tuple[str, ...] = ()  # of a vector, whose rows follow its equation's coefficients
    equation: str = ""  # that one, unless it is the outcome


@dataclass(frozen=True)
class Parameter:
    """A constant, unless the model gives its ``link`` a formula."""

    site: ClassVar[str] = ""
    is_shared: ClassVar[bool] = False  # by both regimes, as all that describes the selection error is

    @property
    def rows(self) -> list[Row]:
        return []

    @property
    def link(self) -> str:
        """The name of the scale on which it may have terms."""
        return ""

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        """Declare its site, given the values of the parameters before it."""
        raise NotImplementedError

    def reported(self, values: Values) -> Values:
        """Its rows."""
        return {row.name: values[row.name] for row in self.rows}

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        """Its site, from the rows of all the parameters."""
        return rows[self.site]

    def edge(self, value: Any, suffix: str) -> str | None:
        """Why a maximum at this value of its site is none. ``suffix`` ends the names of its rows."""
        return None

    def link_units(self, prior: HeckmanPrior) -> tuple[Any, float]:
        """The centre and the scale by which its terms are standardised."""
        return 0.0, 1.0

    def at_link(self, linked: Array, earlier: Values) -> Values:
        """Its values, from that on the scale of its link."""
        raise NotImplementedError

    def from_link(self, linked: np.ndarray) -> Values:
        """The same for its row, in NumPy."""
        return {self.rows[0].name: np.exp(linked)}

    def to_link(self, rows: Mapping[str, Any]) -> Any:
        """The inverse of ``from_link``."""
        return np.log(rows[self.rows[0].name])


def _atanh(rho: Any) -> Any:
    return np.arctanh(np.clip(rho, -1 + 1e-14, 1 - 1e-14))


class SelectionVariance(Parameter):
    """It is 1, but under an inverse Wishart prior."""

    site = "selection_variance"
    is_shared = True

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return {self.site: prior.sample_selection_variance()}

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        return np.array(1.0)


class Rho(Parameter):
    site = link = "atanh_rho"

    @property
    def rows(self) -> list[Row]:
        return [Row("rho", "correlation", measures_dependence=True)]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return self.at_link(prior.sample_atanh_rho(earlier["selection_variance"]), earlier)

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        if abs(rows["rho"]) >= 1:
            raise ValueError("cannot simulate from a fit whose correlations lie outside (-1, 1)")
        return self.to_link(rows)

    def edge(self, value: Any, suffix: str) -> str | None:
        return f"{HIGHEST_AT}rho{suffix} = {np.sign(value):+.0f}" if abs(value) > EDGE else None

    def at_link(self, linked: Array, earlier: Values) -> Values:
        return {
            "atanh_rho": linked,
            "rho": jnp.tanh(linked),
            "cosh": jnp.cosh(linked),
            "sinh": jnp.sinh(linked),
        }

    def from_link(self, linked: np.ndarray) -> Values:
        return {"rho": np.tanh(linked)}

    def to_link(self, rows: Mapping[str, Any]) -> Any:
        return _atanh(rows["rho"])


class _Correlation(Parameter):
    """One with no formula, whose site is its atanh. By default it is uniform."""

    row: ClassVar[str]
    is_shared = True

    @property
    def rows(self) -> list[Row]:
        return [Row(self.row, "correlation", measures_dependence=True)]

    def declare(self, prior: HeckmanPrior) -> Array:
        return numpyro.sample(self.site, dist.Logistic(0.0, 0.5))

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        z = self.declare(prior)
        return {self.site: z, self.row: jnp.tanh(z)}

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        return _atanh(rows[self.row])

    def edge(self, value: Any, suffix: str) -> str | None:
        return f"{HIGHEST_AT}{self.row} = {np.sign(value):+.0f}" if abs(value) > EDGE else None


class FirstRho(_Correlation):
    """Of the outcome's error with that of the first of two rules. It has the prior of rho."""

    row, site = "rho1", "atanh_rho1"

    def declare(self, prior: HeckmanPrior) -> Array:
        return prior.sample_atanh_rho(1.0, self.site)


class SecondRho(FirstRho):
    row, site = "rho2", "atanh_rho2"


class RulesRho(_Correlation):
    """Of two rules' errors. Its site is of their partial correlation given the outcome's, which may take any value."""

    row, site = "rho12", "atanh_partial"

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        partial = jnp.tanh(self.declare(prior))
        rest = partial / (jnp.cosh(earlier["atanh_rho1"]) * jnp.cosh(earlier["atanh_rho2"]))
        return {"partial": partial, "rho12": earlier["rho1"] * earlier["rho2"] + rest}

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        first, second = rows["rho1"], rows["rho2"]
        return _atanh((rows["rho12"] - first * second) / np.sqrt((1 - first**2) * (1 - second**2)))

    def edge(self, value: Any, suffix: str) -> str | None:
        if abs(value) <= EDGE:
            return None
        return f"{HIGHEST_AT}the limit of rho12, where any two of the three errors determine the third"


class InterceptsRho(_Correlation):
    row, site = "rho_intercepts", "atanh_rho_intercepts"


class SelectionSd(Parameter):
    """Of the groups' intercepts in the rule. Its default prior is half-normal."""

    site = "sd_selection"
    is_shared = True
    _SCALE = 2.0  # of that prior, in SDs of the response

    @property
    def rows(self) -> list[Row]:
        return [Row(self.site, "positive")]

    def unit(self, prior: HeckmanPrior) -> float:
        """The SD of its equation's response, or 1 for a probit and under a log link."""
        return 1.0

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        stated = prior.stated.get(self.site)
        own = dist.HalfNormal(self._SCALE * self.unit(prior)) if stated is None else SiteOf(stated)
        return {self.site: numpyro.sample(self.site, own)}


class OutcomeSd(SelectionSd):
    site = "sd_outcome"

    def unit(self, prior: HeckmanPrior) -> float:
        return prior.spread


def of_intercepts(equations: tuple[str, ...]) -> tuple[Parameter, ...]:
    """The parameters of group intercepts in the "selection", the "outcome", or both."""
    sds = (SelectionSd() if name == "selection" else OutcomeSd() for name in equations)
    return (*sds, *[InterceptsRho()] * (len(equations) == 2))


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

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        return (rows["sigma"] / prior.spread) ** 2 * (1 - 2 / rows.get("df", np.inf))

    def link_units(self, prior: HeckmanPrior) -> tuple[Any, float]:
        return prior.log_residual_sd, 1.0

    def at_link(self, linked: Array, earlier: Values) -> Values:
        log_scale = linked - jnp.log(earlier.get("inflation", 1.0))
        return {"scale": jnp.exp(log_scale), "log_scale": log_scale}


class DegreesOfFreedom(Parameter):
    site = "excess_df"
    is_shared = True

    @property
    def rows(self) -> list[Row]:
        return [Row("df", "positive")]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        excess = numpyro.sample(self.site, dist.Gamma(*prior.errors.df))
        return {self.site: excess, "df": 2 + excess, "inflation": jnp.sqrt(1 + 2 / excess)}

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        return rows["df"] - 2

    def edge(self, value: Any, suffix: str) -> str | None:
        if value > _EFFECTIVELY_NORMAL:
            return "the likelihood rises with df towards the normal model; fit that instead"
        return f"{HIGHEST_AT}df = 2 or below, where errors have no variance" if value < 0.01 else None


class _Dispersion(Parameter):
    """Its default prior is lognormal, about a rough fit's squared coefficient of variation to this ``power``."""

    power: ClassVar[int]

    @property
    def rows(self) -> list[Row]:
        return [Row(self.site, "positive")]

    @property
    def link(self) -> str:
        return f"log_{self.site}"

    def link_units(self, prior: HeckmanPrior) -> tuple[Any, float]:
        return 2 * self.power * prior.log_residual_sd, 1.0

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        stated = prior.stated.get(self.site)
        own = dist.LogNormal(self.link_units(prior)[0], LOG_SHAPE_SD) if stated is None else SiteOf(stated)
        return self.at_link(jnp.log(numpyro.sample(self.site, own)), earlier)

    def at_link(self, linked: Array, earlier: Values) -> Values:
        return {self.site: jnp.exp(linked), self.link: linked}


class Shape(_Dispersion):
    """Of a gamma distribution."""

    site = "shape"
    power = -1

    def edge(self, value: Any, suffix: str) -> str | None:
        if value > EXACT_SHAPE:
            return (
                f"the covariates fit the outcome exactly, so the likelihood rises with shape{suffix} for ever"
            )
        return None


class Alpha(_Dispersion):
    """Of a negative binomial distribution, whose variance is its mean plus alpha times the square of that."""

    site = "alpha"
    power = 1


class Boundaries(Parameter):
    """Of an interval outcome. They are given, so they have no site."""

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return {"boundaries": prior.center + prior.spread * jnp.asarray(prior.boundaries)}


@dataclass(frozen=True)
class Cuts(Parameter):
    """Of an ordered outcome, whose first cut point is 0. A binary one has no other."""

    categories: int
    site, row, equation = "log_gaps", "cutpoints", ""

    @property
    def rows(self) -> list[Row]:
        terms = tuple(f"cut[{k}]" for k in range(2, self.categories))
        return [Row(self.row, "positive", terms=terms, equation=self.equation)] if terms else []

    def _declare(self, end: float) -> tuple[Array, Array]:
        """The free cut points, and all of them between ``-end`` and ``end``."""
        cuts = jnp.zeros(self.categories - 2)
        if len(cuts):
            log_gaps = numpyro.sample(self.site, dist.Normal(*LOG_GAP_PRIOR).expand(cuts.shape).to_event(1))
            cuts = jnp.exp(log_gaps).cumsum()
        return cuts, jnp.concatenate([jnp.array([-end, 0.0]), cuts, jnp.array([end])])

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        cuts, boundaries = self._declare(np.inf)
        return {self.row: cuts, "boundaries": boundaries, "scale": 1.0}

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        return np.log(np.diff(rows.get(self.row, []), prepend=0.0))


class RuleCuts(Cuts):
    """The same of an ordered rule."""

    site, row, equation = "selection_log_gaps", "selection_cutpoints", "selection"
    is_shared = True

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        return dict(zip((self.row, "selection_cuts"), self._declare(FAR), strict=True))


@dataclass(frozen=True)
class Theta(Parameter):
    """A copula's. Its site is on a scale like that of atanh(rho), with the prior that would make rho uniform."""

    copula: Rotated
    site = "dependence"
    _FRANK_UNIT = 10.0

    @property
    def rows(self) -> list[Row]:
        theta, tau = "real", "correlation"
        if self.copula.family.is_one_sided:
            theta = "above one" if self.copula.family.independent else "positive"
            tau = "positive correlation" if self.copula.sign > 0 else "negative correlation"
        return [Row("theta", theta, measures_dependence=True), Row("tau", tau, True, is_derived=True)]

    @property
    def link(self) -> str:
        return {"real": "theta", "positive": "log_theta", "above one": "log_theta_less_1"}[
            self.rows[0].support
        ]

    def sample(self, prior: HeckmanPrior, earlier: Values) -> Values:
        stated = prior.stated.get("theta")
        own = dist.Logistic(0.0, 0.5) if stated is None else SiteOf(stated, self.copula)
        return {"excess": self.copula.excess(numpyro.sample(self.site, own))}

    def reported(self, values: Values) -> Values:
        family = self.copula.family
        return {
            "theta": family.independent + values["excess"],
            "tau": self.copula.sign * family.tau(values["excess"]),
        }

    def site_at(self, rows: Mapping[str, Any], prior: HeckmanPrior) -> Any:
        return self.copula.dependence(np.array(rows["theta"]), np)

    def edge(self, value: Any, suffix: str) -> str | None:
        copula = self.copula
        if abs(value) <= EDGE:
            return None
        if value > 0 or not copula.family.is_one_sided:
            tau = copula.sign * np.sign(value)
            return (
                f"the likelihood is highest where theta{suffix} has no bound, at Kendall's tau = {tau:+.0f}"
            )
        if copula.sign > 0:
            advice = "this copula has only positive dependence, and rotation=90 or 270 has negative"
        else:
            advice = "this rotation has only negative dependence, and rotation=0 or 180 has positive"
        return f"{HIGHEST_AT}theta{suffix} = {copula.family.independent:g}, where the errors are independent ({advice})"

    def link_units(self, prior: HeckmanPrior) -> tuple[Any, float]:
        """Default priors then reach from about independence to a Kendall's tau of 0.8."""
        family = self.copula.family
        return (np.log(family.unit / 3), 1.5) if family.is_one_sided else (0.0, self._FRANK_UNIT)

    def at_link(self, linked: Array, earlier: Values) -> Values:
        return {"excess": jnp.exp(linked) if self.copula.family.is_one_sided else linked}

    def from_link(self, linked: np.ndarray) -> Values:
        family = self.copula.family
        return {"theta": family.independent + np.exp(linked) if family.is_one_sided else linked}

    def to_link(self, rows: Mapping[str, Any]) -> Any:
        family = self.copula.family
        return (
            np.log(np.maximum(rows["theta"] - family.independent, 1e-12))
            if family.is_one_sided
            else rows["theta"]
        )
