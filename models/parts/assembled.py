"""A NumPyro model function from a structure, a margin and a dependence."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution, constraints

from heckzoo.models.coefficients import SITE, Coefficients
from heckzoo.models.parts.dependence import Dependence, Independent
from heckzoo.models.parts.margins import Margin
from heckzoo.models.parts.parameters import Parameter, SelectionVariance, Values
from heckzoo.models.parts.structures import Structure
from heckzoo.models.predictors import Arguments, ByPredictors, Predictor, Sites
from heckzoo.models.selection.distributions import RealOrMissing
from heckzoo.models.selection.varying import site_of


@dataclass(frozen=True)
class Assembled(ByPredictors):
    """Its arguments are those of ``heckman``. ``offset`` (rows,) is added to the outcome's predictor, and ``v`` has
    the standardised covariates of each of the links in ``formulas``."""

    structure: Structure
    margin: Margin
    dependence: Dependence
    formulas: tuple[str, ...] = ()

    @property
    def by_predictors(self) -> "Assembled":
        return self

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Each after those on which its prior depends."""
        return (SelectionVariance(), *self.dependence.parameters, *self.margin.others, self.margin.scale)

    def constant_parameters(self) -> Iterator[tuple[int, str, Parameter]]:
        """Those without terms, each with its equation's position and the name of its site."""
        for k, equation in enumerate(self.structure.equations):
            prefix = f"{equation}_" if self.structure.suffixes[k] else ""
            yield from ((k, prefix + p.site, p) for p in self.parameters if p.link not in self.formulas)

    def contains(self, other: "Assembled") -> bool:
        """Whether ``other`` is this model, or this one with parameters fixed inside their range."""
        has_dependence = other.dependence == self.dependence or (
            other.dependence == Independent() and self.dependence.holds_independence
        )
        return (
            has_dependence
            and other.margin == self.margin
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
    ) -> None:
        errors = self.errors(prior)
        sites = {site_of(link): prior.formulas[link].sample(site=site_of(link)) for link in self.formulas}
        residuals = [values.get("residual", 1.0) for values in errors]
        sites[SITE] = prior.coefficients.sample(
            self.structure.revealed(getattr(prior, "is_treated", True), residuals)
        )
        kwargs = {"w": w, "x": x, "v": v, "prior": prior}
        for name, value in self._reported(sites, errors[0]["selection_sd"], kwargs).items():
            numpyro.deterministic(name, value)
        predictors = [own.matrix @ sites[own.site][own.part] for own in self._predictors(kwargs)]
        with numpyro.plate("row", len(w)):
            numpyro.sample("y", self._responses(errors, predictors, offset, prior), obs=y)

    def errors(self, prior: Any) -> list[Values]:
        structure = self.structure
        constants = [parameter for parameter in self.parameters if parameter.link not in self.formulas]
        errors = []
        for name, suffix, own in zip(
            structure.equations, structure.suffixes, structure.priors(prior), strict=True
        ):
            values: Values = {}
            with handlers.scope(prefix=name, divider="_") if suffix else nullcontext():
                for parameter in constants:
                    values |= parameter.sample(own, values)
            for parameter in constants:
                for row, value in parameter.reported(values).items():
                    if row != parameter.site:
                        numpyro.deterministic(row + suffix, value)
            errors.append(values | {"selection_sd": self.dependence.selection_sd(values)})
        return errors

    def _predictors(self, kwargs: Arguments) -> list[Predictor]:
        """The rule's index, each outcome's mean, and each formula's."""
        q = kwargs["w"].shape[1]
        return [
            Predictor(SITE, slice(q), kwargs["w"]),
            *(Predictor(SITE, *own) for own in self.structure.outcomes(q, kwargs["x"], kwargs["prior"])),
            *(Predictor(site_of(link), slice(None), kwargs["v"][link]) for link in self.formulas),
        ]

    def predictors(self, kwargs: Arguments) -> list[Predictor]:
        index, mean, *others = self._predictors(kwargs)
        choice, outcome = self.structure.read(np.asarray(kwargs["y"]), None, np)
        sides = self.margin.sides(outcome, kwargs["prior"])
        return [index._replace(sides=choice.sign), mean._replace(sides=sides), *others]

    def _responses(self, errors: list[Values], predictors: Any, offset: Any, prior: Any) -> "Responses":
        first_formula = len(predictors) - len(self.formulas)
        by_link = dict(zip(self.formulas, predictors[first_formula:], strict=True))
        for parameter in (each for each in self.parameters if each.link in by_link):
            errors = [values | parameter.from_predictor(by_link[parameter.link], prior) for values in errors]
        priors = self.structure.priors(prior)
        means = [
            priors[k % len(priors)].center + priors[k % len(priors)].spread * fit + offset
            for k, fit in enumerate(predictors[1:first_formula])
        ]
        return Responses(self, predictors[0] / errors[0]["selection_variance"] ** 0.5, means, errors)

    def log_likelihood(self, errors: Any, predictors: Array, data: Mapping[str, Array], prior: Any) -> Array:
        return self._responses(errors, list(predictors), data.get("offset", 0.0), prior).log_prob(data["y"])

    def _reported(self, sites: Sites, selection_sd: Any, kwargs: Arguments) -> Sites:
        prior = kwargs["prior"]
        q = kwargs["w"].shape[1]
        natural = prior.coefficients.in_data_units(sites[SITE])
        parts = (part for part, _ in self.structure.outcomes(q, kwargs["x"], prior))
        return {
            "selection": natural[..., :q] / selection_sd,
            **{name: natural[..., part] for name, part in zip(self.structure.equations, parts, strict=False)},
            **{link: prior.formulas[link].in_data_units(sites[site_of(link)]) for link in self.formulas},
        }

    def reported_coefficients(self, sites: Sites, kwargs: Arguments) -> Sites:
        return self._reported(sites, np.asarray(self.dependence.selection_sd(sites))[..., None], kwargs)

    def constants(self, prior: Any) -> Any:
        return prior.without_terms()

    def coefficient_priors(self, prior: Any) -> dict[str, Coefficients]:
        return {SITE: prior.coefficients} | {site_of(link): prior.formulas[link] for link in self.formulas}


class Responses(Distribution):
    """A row's response to the rule, and the outcome that it reveals."""

    pytree_data_fields = ("index", "means", "errors")
    pytree_aux_fields = ("model",)

    def __init__(
        self, model: Assembled, index: Array, means: Sequence[Array], errors: Sequence[Values]
    ) -> None:
        self.model = model
        self.index = index
        self.means = means
        self.errors = errors
        super().__init__(batch_shape=jnp.shape(index), event_shape=model.structure.event_shape)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.real_vector if self.event_shape else RealOrMissing()

    def _values(self, is_selected: Any) -> Values:
        revealed = self.model.structure.revealed
        return {name: revealed(is_selected, [own[name] for own in self.errors]) for name in self.errors[0]}

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        structure, margin = self.model.structure, self.model.margin
        index = jnp.broadcast_to(self.index, sample_shape + self.batch_shape)
        is_selected, error = self.model.dependence.draw(key, index, margin.draw_error, self._values)
        mean = structure.revealed(is_selected, self.means)
        outcome = margin.draw(jax.random.fold_in(key, 2), mean, error, self._values(is_selected))
        return structure.write(is_selected, outcome)

    def log_prob(self, value: Array) -> Array:
        model = self.model
        choice, y = model.structure.read(value, self.index)
        mean = model.structure.revealed(choice.sign > 0, self.means)
        return model.margin.log_prob(y, mean, choice, model.dependence, self._values(choice.sign > 0))
