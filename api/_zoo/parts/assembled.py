"""The entry of every model that is assembled from a structure, a margin and a dependence."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.new_rows import Rows
from heckzoo._design.responses import LOG_LINKED
from heckzoo._results.layout import Block
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.estimating import heckman, profile
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.report import Maxima
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo._zoo.parts import prior_warnings
from heckzoo._zoo.parts.fast_paths import FAST_PATHS, FastPath
from heckzoo._zoo.parts.formulas import Formula
from heckzoo._zoo.parts.general import Estimator
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.models.coefficients import SITE
from heckzoo.models.expectations import Outcome, WithoutLevel
from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.parts.dependence import Independent
from heckzoo.models.parts.parameters import HIGHEST_AT
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.selection.varying import ATANH_RHO, LOG_SIGMA, VaryingPrior, site_of
from heckzoo.models.separation import probit
from heckzoo.models.terms import standardize
from heckzoo.numerics.orthant import FAR
from heckzoo.samplers.kernel import Arguments, Sites

_TWO_STEP_LEVEL = (
    "the level depends on sigma, whose uncertainty the two-step estimator does not give; use 'ml'"
)


def _error_blocks(model: Assembled, error_designs: Sequence[Design]) -> Iterator[Block]:
    formulas = {design.name: design for design in error_designs}
    for parameter in (model.margin.scale, *model.dependence.parameters, *model.margin.others):
        for row in parameter.rows:
            flags: dict[str, Any] = {
                "measures_dependence": row.measures_dependence,
                "is_derived": row.is_derived,
            }
            if design := formulas.get(parameter.link):
                yield Block(design.name, design.parameter_rows, design.columns)._replace(**flags)
            else:
                for suffix in model.structure.suffixes:
                    yield Block.error(row.name + suffix, row.support)._replace(**flags)


class AssembledEntry(PairEntry):
    """``errors`` is the user's option of that name, where it holds a prior."""

    def __init__(self, pair: Pair, model: Assembled, errors: Any = None) -> None:
        if pair.designs[1].kind != "continuous":
            pair.refuse_smooths()
        for parameter in model.parameters:
            parameter.check(pair.priors)
        super().__init__(pair, list(_error_blocks(model, pair.error_designs)))
        self.model = model
        self.fast = FAST_PATHS.get(model, FastPath())
        self.function = self.fast.function or model
        self.kernels = self.fast.kernels
        self.draw_latent = self.fast.draw_latent
        self.is_independent = isinstance(model.dependence, Independent)
        if model.margin.is_costly or model.dependence.is_costly:
            self.most_draws = 1000
        of_dependence = model.dependence.parameters
        self.dependence = (
            *(site for _, site, parameter in model.constant_parameters() if parameter in of_dependence),
            *(site_of(parameter.link) for parameter in of_dependence if parameter.link in model.formulas),
        )
        self.formulas: list[Formula] = []
        self._guess: Sites = {}
        self.standardize(errors)
        if not all(parameter.has_class_two for parameter in model.parameters):
            self.kwargs["prior"].coefficients.refuse_relative()

    def standardize(self, errors: Any) -> None:
        """Set ``kwargs`` and ``terms``."""
        outcome = self.designs[1]
        (w, x), self.terms = standardize([design.regression for design in self.designs])
        self.kwargs = {"w": w, "x": x, "y": np.where(outcome.used, outcome.response, np.nan)}
        center, spread = self.terms.response_center[-1], self.terms.response_scale[-1]
        y = np.asarray(outcome.regression.response)[outcome.used]
        if outcome.kind in LOG_LINKED:
            self.kwargs["offset"] = outcome.offset
        else:
            y = (y - center) / spread
        beta, variance = self.model.margin.rough_fit(
            x[outcome.used], y, center + outcome.offset[outcome.used]
        )
        self._guess = {SITE: beta, "variance": np.array(variance), "shape": np.array(1 / variance)}
        self.formulas = [
            Formula(design, self.priors, spread * variance**0.5) for design in self.error_designs
        ]
        prior: HeckmanPrior
        if self.formulas:
            prior = VaryingPrior(self.priors, self.terms, variance, {f.link: f.terms for f in self.formulas})
            self.kwargs["v"] = {formula.link: formula.matrix for formula in self.formulas}
        else:
            prior = HeckmanPrior(self.priors, self.terms, variance, errors, not self.is_independent)
        if outcome.boundaries:
            boundaries = (np.array(outcome.boundaries) - center) / spread
            prior = prior.replace(boundaries=np.nan_to_num(boundaries, posinf=FAR, neginf=-FAR))
        self.kwargs["prior"] = prior

    def describe(self) -> str:
        return "; ".join(filter(None, [super().describe(), self.model.dependence.title]))

    def contains(self, function: Callable[..., None]) -> bool:
        other = getattr(function, "by_predictors", None)
        return isinstance(other, Assembled) and self.model.contains(other)

    # Sampling and estimating

    def starter(self) -> Any:
        return super().starter() if self.fast.starter is None else self.fast.starter(self.function)

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        if self.fast.candidates is not None:
            return self.fast.candidates(kwargs)
        if not self._guess:
            return [{}]
        alpha = probit(np.asarray(kwargs["w"]), self.designs[1].used).clip(-5, 5)
        return [self._guess | {SITE: np.append(alpha, self._guess[SITE])}]

    def estimators(self) -> dict[str, Estimator]:
        return super().estimators() | dict(self.fast.estimators)

    def maximize(self, inference: Inference, separation: Separation) -> Maxima:
        if self.fast.is_in_numpy:
            return heckman.maximize(self, inference, separation)
        return super().maximize(inference, separation)

    def highest_edge(self) -> str | None:
        return heckman.highest_edge(self) if self.fast.is_in_numpy else super().highest_edge()

    def profile(self, rho: Any, weights: np.ndarray | None = None) -> pd.DataFrame:
        if not self.fast.is_in_numpy or self.is_independent:
            return super().profile(rho, weights)
        return profile.profile(self, rho, weights)

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        for design in self.designs[1:]:
            if design.kind == "continuous":
                heckman.refuse_exact_fit(design, weights)
        for formula in self.formulas:
            formula.refuse_lone_rows(self.table, weights)

    def edge(self, sites: Sites) -> str | None:
        model = self.model
        if "variance" in sites and model.margin.has_no_error(
            sites["variance"], self.kwargs["y"], self.kwargs["prior"]
        ):
            return f"{HIGHEST_AT}sigma = 0, where rho means nothing"
        found = [formula.edge(sites) for formula in self.formulas]
        for k, site, parameter in model.constant_parameters():
            if site in sites:
                found.append(parameter.edge(float(sites[site]), model.structure.suffixes[k]))
        reasons = [reason for reason in found if reason]
        if len(reasons) > 1 and all(reason.startswith(HIGHEST_AT) for reason in reasons):
            return HIGHEST_AT + " and ".join(reason.removeprefix(HIGHEST_AT) for reason in reasons)
        return next(iter(reasons), None)

    def warnings_of(self, sites: Sites) -> list[str]:
        has_rho = any(parameter.site == ATANH_RHO for _, _, parameter in self.model.constant_parameters())
        notes = prior_warnings.of_covariance_prior(self, sites) if has_rho else []
        for formula in self.formulas:
            notes += formula.warnings_of(sites, self.kwargs["prior"])
        return notes + super().warnings_of(sites)

    # Predicting and simulating

    def error_rows(self, parameters: ParameterDraws, k: int) -> dict[str, Any]:
        """Of outcome k's errors. A formula that the prediction does not read gives NaN."""
        suffix = self.model.structure.suffixes[k]
        rows: dict[str, Any] = {"boundaries": self.designs[1].boundaries}
        for parameter in self.model.parameters:
            if parameter.link in self.model.formulas:
                rows |= parameter.from_link(parameters.by_row.get(parameter.link, np.array(np.nan)))
            else:
                rows |= {row.name: parameters.error(row.name + suffix) for row in parameter.rows}
        if (
            "errors",
            f"mills{suffix}",
        ) in parameters.values:  # two steps give an error only to rho times sigma
            rows["mills"] = parameters.error(f"mills{suffix}")
            rows["rho"] = rows["mills"] / rows["sigma"]
        return rows

    def observed(self, latent: Outcome, rows: dict[str, Any]) -> Outcome:
        outcome: Any = self.model.margin.expectation(latent, rows)
        return WithoutLevel(outcome, _TWO_STEP_LEVEL) if "mills" in rows else outcome

    def given_response(
        self, parameters: ParameterDraws, k: int, mean: Any, index: Any, sign: Any = 1
    ) -> Outcome:
        """Outcome k where the rule's response is 1, or where it is 0 if ``sign`` is -1."""
        rows = self.error_rows(parameters, k)
        if "rho" in rows and index is not None:
            rows["rho"], index = sign * rows["rho"], sign * index
        return self.observed(self.model.dependence.latent(mean, index, rows), rows)

    def selected_outcome(self, parameters: ParameterDraws, mean: Any, index: Any) -> Outcome:
        return self.given_response(parameters, 0, mean, index)

    def reads(self, design: Design, is_selected: bool, is_level: bool) -> bool:
        return is_selected or (is_level and design.name == LOG_SIGMA)

    def error_density(self, sites: Sites) -> tuple[float, Callable[[np.ndarray], np.ndarray]] | None:
        density = self.model.margin.error_density(sites)
        return None if density is None else (np.median(sites["sigma"]), density)

    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        own = zip(self.formulas, rows[2:], strict=True)
        formulas = {formula.link: formula.standardized(each.matrix) for formula, each in own}
        return super().arguments_at(rows) | ({"v": formulas} if formulas else {})

    def sites_at(self, parameters: ParameterDraws) -> Sites:
        sites = {site_of(formula.link): formula.site_at(parameters) for formula in self.formulas}
        priors = self.model.structure.priors(self.kwargs["prior"])
        for k, site, parameter in self.model.constant_parameters():
            rows = {
                name: np.ravel(value)[0]
                for name, value in self.error_rows(parameters, k).items()
                if np.size(value)
            }
            if parameter.site:
                sites[site] = parameter.site_at(rows, priors[k])
        coefficients = self.standardized_coefficients(parameters)
        coefficients[: self.kwargs["w"].shape[1]] *= self.model.dependence.selection_sd(sites)
        return sites | {SITE: coefficients}
