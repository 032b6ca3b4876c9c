"""A NumPyro model function from a structure, a margin, a dependence and a rule."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers

from heckzoo.models.coefficients import SITE, Coefficients
from heckzoo.models.parts.dependence import Archimedean, Dependence, Gaussian, Independent
from heckzoo.models.parts.margins import Margin
from heckzoo.models.parts.parameters import Parameter, SelectionVariance, Values, of_intercepts
from heckzoo.models.parts.responses import GroupedResponses, Responses
from heckzoo.models.parts.rules import Rule
from heckzoo.models.parts.structures import Structure
from heckzoo.models.predictors import Arguments, ByPredictors, Predictor, Sites
from heckzoo.models.selection.varying import site_of
from heckzoo.numerics.special import log_ndtr


@dataclass(frozen=True)
class Assembled(ByPredictors):
    """Its arguments are those of ``heckman``. ``offset`` is added to the outcome's predictor, ``v`` has the
    standardised covariates of each of ``formula_names``, ``bases`` those of each smooth, and ``group`` the code of
    each row's group, which is below the number of rows."""

    structure: Structure
    margin: Margin
    dependence: Dependence
    formulas: tuple[str, ...] = ()  # the links of the parameters that have one
    smooths: tuple[int, ...] = ()  # each one's equation, of which the rule's are the first
    rule: Rule = field(default_factory=Rule)
    intercepts: tuple[str, ...] = ()  # which of "selection" and "outcome" have one for each group

    @property
    def by_predictors(self) -> "Assembled":
        return self

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Each after those on which its prior depends."""
        scale = () if self.margin.scale is None else (self.margin.scale,)
        of_errors = (*self.dependence.parameters, *self.margin.others, *scale)
        return (SelectionVariance(), *of_errors, *self.rule.parameters, *of_intercepts(self.intercepts))

    @property
    def formula_names(self) -> list[str]:
        """Each regime that has its own errors has its own formulas."""
        return [link + suffix for link in self.formulas for suffix in self.structure.suffixes]

    def suffix(self, k: int, parameter: Parameter) -> str:
        """What ends the names of its rows in outcome equation k."""
        return "" if parameter.is_shared else self.structure.suffixes[k]

    def constant_parameters(self) -> Iterator[tuple[int, str, Parameter]]:
        """Those without terms, each with its equation's position and the name of its site."""
        for k, equation in enumerate(self.structure.equations):
            for parameter in self.parameters:
                if parameter.link not in self.formulas and not (k and parameter.is_shared):
                    yield k, (f"{equation}_" if self.suffix(k, parameter) else "") + parameter.site, parameter

    def contains(self, other: "Assembled") -> bool:
        """Whether ``other`` is this model, or this one with parameters fixed inside their range."""
        has_dependence = other.dependence == self.dependence or (
            other.dependence == Independent()
            and not self.dependence.is_independent
            and self.dependence.holds_independence
        )
        return (
            has_dependence
            and (other.margin, other.rule, other.intercepts) == (self.margin, self.rule, self.intercepts)
            and isinstance(self.structure, type(other.structure))
        )

    def __call__(
        self,
        w: Array,
        x: Array,
        y: Array | None = None,
        *,
        prior: Any,
        offset: Any = 0.0,
        v: Mapping[str, Array] | None = None,
        bases: Sequence[Array] = (),
        group: Array | None = None,
    ) -> None:
        errors = self.errors(prior)
        sites = {
            site_of(name): prior.formulas[name].sample(site=site_of(name)) for name in self.formula_names
        }
        residuals = jnp.array([values.get("residual", 1.0) for values in errors])
        sites[SITE] = prior.coefficients.sample(residuals[getattr(prior, "regime_of", 0)])
        kwargs = {"w": w, "x": x, "v": v, "prior": prior}
        for name, value in self._reported(sites, errors[0]["selection_sd"], kwargs).items():
            numpyro.deterministic(name, value)
        outcomes = self.structure.outcomes(w.shape[1], x, prior)
        predictors = [own.matrix @ sites[own.site][own.part] for own in self._predictors(kwargs, outcomes)]
        if self.smooths:
            innovations, tau2 = zip(*(own.sample(k) for k, own in enumerate(prior.smooths)), strict=True)
            numpyro.deterministic("tau2", jnp.stack(tau2))
            rules = len(self.rule.names)
            owners = [*range(rules), *(rules + np.resize(range(len(errors)), len(outcomes)))]
            for equation, basis, own in zip(self.smooths, bases, innovations, strict=True):
                # As the summary has it, which divides the rule by its error's SD.
                curve = basis @ own * (1.0 if equation else errors[0]["selection_sd"])
                for j in np.flatnonzero(np.equal(owners, equation)):
                    predictors[j] += curve
        with numpyro.plate("row", len(w)):
            numpyro.sample("y", self._responses(errors, predictors, offset, group, prior), obs=y)

    def errors(self, prior: Any) -> list[Values]:
        priors = self.structure.priors(prior)
        errors: list[Values] = [{} for _ in priors]
        for k, site, parameter in self.constant_parameters():
            is_prefixed = site != parameter.site
            with (
                handlers.scope(prefix=self.structure.equations[k], divider="_")
                if is_prefixed
                else nullcontext()
            ):
                found = parameter.sample(priors[k], errors[k])
            for values in errors if parameter.is_shared else [errors[k]]:
                values |= found
            for row, value in parameter.reported(errors[k]).items():
                if (name := row + self.suffix(k, parameter)) != site:
                    numpyro.deterministic(name, value)
        return [values | {"selection_sd": self.dependence.selection_sd(values)} for values in errors]

    def _predictors(self, kwargs: Arguments, outcomes: list[tuple[slice, Any]]) -> list[Predictor]:
        """The rule's index, each outcome's mean, and each formula's."""
        return [
            *(
                Predictor(SITE, *own)
                for own in (*self.rule.equations(kwargs["w"], kwargs["prior"]), *outcomes)
            ),
            *(Predictor(site_of(name), slice(None), kwargs["v"][name]) for name in self.formula_names),
        ]

    def predictors(self, kwargs: Arguments) -> list[Predictor]:
        y, prior = np.asarray(kwargs["y"]), kwargs["prior"]
        found = self._predictors(kwargs, self.structure.realized(kwargs["w"].shape[1], kwargs["x"], y, prior))
        outcomes = zip(self.structure.by_equation(y), self.structure.priors(prior), strict=True)
        sides = [
            *self.rule.sides(self.structure.read(y, np).response),
            *(self.margin.sides(*own) for own in outcomes),
        ]
        return [own._replace(sides=side) for own, side in zip_longest(found, sides)]

    def _responses(self, errors: list[Values], predictors: Any, offset: Any, group: Any, prior: Any) -> Any:
        rules = len(self.rule.names)
        first_formula = len(predictors) - len(self.formula_names)
        by_name = dict(zip(self.formula_names, predictors[first_formula:], strict=True))
        priors = self.structure.priors(prior)
        errors = [dict(values) for values in errors]
        for parameter in (each for each in self.parameters if each.link in self.formulas):
            for values, own, suffix in zip(errors, priors, self.structure.suffixes, strict=True):
                center, unit = parameter.link_units(own)
                values |= parameter.at_link(center + unit * by_name[parameter.link + suffix], values)
        means = [
            priors[k % len(priors)].center + priors[k % len(priors)].spread * fit
            for k, fit in enumerate(predictors[rules:first_formula])
        ]
        index = self.rule.index(predictors[:rules]) / errors[0]["selection_variance"] ** 0.5
        rows = Responses(self, index, means, offset, errors)
        return GroupedResponses(rows, group, prior.quadrature) if self.intercepts else rows

    @property
    def _skips_unselected(self) -> bool:
        """Whether a block of unselected rows is worth a branch of its own, in which they have a normal tail."""
        is_costly = self.margin.has_costly_score or bool(self.formulas)
        is_worth = isinstance(self.dependence, Archimedean) or (self.dependence == Gaussian() and is_costly)
        return is_worth and not (self.structure.event_shape or self.intercepts)

    def log_likelihood(self, errors: Any, predictors: Array, data: Mapping[str, Array], prior: Any) -> Array:
        responses = self._responses(
            errors, list(predictors), data.get("offset", 0.0), data.get("group"), prior
        )
        if not self._skips_unselected:
            return responses.log_prob(data["y"])
        return jax.lax.cond(
            jnp.isnan(data["y"]).all(), lambda y: log_ndtr(-responses.index), responses.log_prob, data["y"]
        )

    def _reported(self, sites: Sites, selection_sd: Any, kwargs: Arguments) -> Sites:
        prior = kwargs["prior"]
        q = kwargs["w"].shape[1]
        natural = prior.coefficients.in_data_units(sites[SITE])
        rules = zip(self.rule.names, self.rule.equations(kwargs["w"], prior), strict=True)
        parts = (part for part, _ in self.structure.outcomes(q, kwargs["x"], prior))
        return {
            **{name: natural[..., part] / selection_sd for name, (part, _) in rules},
            **{name: natural[..., part] for name, part in zip(self.structure.equations, parts, strict=False)},
            **{name: prior.formulas[name].in_data_units(sites[site_of(name)]) for name in self.formula_names},
        }

    def reported_coefficients(self, sites: Sites, kwargs: Arguments) -> Sites:
        return self._reported(sites, np.asarray(self.dependence.selection_sd(sites))[..., None], kwargs)

    def constants(self, prior: Any) -> Any:
        return prior.without_terms()

    def coefficient_priors(self, prior: Any) -> dict[str, Coefficients]:
        return {SITE: prior.coefficients} | {
            site_of(name): prior.formulas[name] for name in self.formula_names
        }
