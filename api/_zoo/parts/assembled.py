"""The entry of every model that is assembled from a structure, a margin and a dependence."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from heckzoo._design.design import Design
from heckzoo._design.new_rows import Rows
from heckzoo._design.responses import LOG_LINKED
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.simulate import draws_at_once, sites_of
from heckzoo._results.smooths import SmoothTerm
from heckzoo._zoo.estimating import heckman
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.report import Likelihood, Maxima
from heckzoo._zoo.estimating.unbounded import Separation
from heckzoo._zoo.parts import assembling, prior_warnings
from heckzoo._zoo.parts.fast_paths import FAST_PATHS, FastPath
from heckzoo._zoo.parts.general import Estimator
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.models.coefficients import SITE
from heckzoo.models.expectations import Outcome, WithoutLevel
from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.parts.choice import Choice
from heckzoo.models.parts.parameters import HIGHEST_AT, Rho
from heckzoo.models.parts.smooths import LowRank
from heckzoo.models.selection.varying import site_of
from heckzoo.models.separation import probit
from heckzoo.numerics.keys import seed_keys
from heckzoo.samplers.density import GivenChoice
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Arguments, Sites

_TWO_STEP_LEVEL = (
    "the level depends on sigma, whose uncertainty the two-step estimator does not give; use 'ml'"
)


def _side_by_side(rows: Sequence[Rows]) -> np.ndarray:
    return rows[0].matrix if len(rows) == 1 else np.hstack([own.matrix for own in rows])


class AssembledEntry(PairEntry):
    """``errors`` is the user's option of that name."""

    def __init__(self, pair: Pair, model: Assembled, errors: Any = None) -> None:
        assembling.check_priors(model, pair.priors)
        super().__init__(pair, list(assembling.blocks(model, pair)))
        self.model = model
        self.first = len(pair.rules)  # the position of the first outcome
        self.fast = FAST_PATHS.get(model, FastPath())
        self.function = self.fast.function or model
        self.kernels = self.fast.kernels
        self.draw_latent = self.fast.draw_latent
        self.is_independent = model.dependence.is_independent
        self.has_quick_profile = self.fast.is_in_numpy
        if model.margin.is_costly or model.dependence.is_costly:
            self.most_draws = 400 if model.formulas else 1000
        self.terms, prior, self.formulas, self._guess = assembling.standardized(model, pair, errors)
        of_dependence = model.dependence.parameters
        self.dependence = (
            *(site for _, site, parameter in model.constant_parameters() if parameter in of_dependence),
            *(site_of(formula.name) for formula in self.formulas if formula.parameter in of_dependence),
        )
        owners = [(design, name) for design in self.designs for name in design.smooths]
        self.smooths = [
            SmoothTerm(
                design.name,
                name,
                k,
                prior.smooths[k].smooth,
                self.terms.of(design.name).response_scale[0],
                prior.smooths[k].smooth.nearest(design.smooths[name][design.used], np),
            )
            for k, (design, name) in enumerate(owners)
        ]
        for term in self.smooths:
            term.check_knots()
        self.kwargs = {"y": self.responses(), "prior": prior}
        variants = [design for j in range(len(self.designs)) for design in self.variants(j)]
        rows = [Rows(self.terms.of(d.name).standardized(d.matrix), d.smooths, d.offsets) for d in variants]
        self.kwargs = self.arguments_at(
            [*rows, *(Rows(design.matrix, {}, {}) for design in self.error_designs)]
        )

    def responses(self) -> np.ndarray:
        """The site ``y``."""
        return self.designs[1].response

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
        rules = zip(
            self.designs, self.model.rule.equations(np.asarray(kwargs["w"]), kwargs["prior"]), strict=False
        )
        alphas = [probit(w[rule.used], rule.response[rule.used] > 0).clip(-5, 5) for rule, (_, w) in rules]
        return [self._guess | {SITE: np.concatenate([*alphas, self._guess[SITE]])}]

    def estimators(self) -> dict[str, Estimator]:
        return {} if self.smooths else super().estimators() | dict(self.fast.estimators)

    def maximize(self, inference: Inference, separation: Separation) -> Maxima:
        if self.fast.is_in_numpy:
            return heckman.maximize(self, inference, separation)
        return super().maximize(inference, separation)

    def likelihood(self, inference: Inference, separation: Separation) -> Likelihood:
        if self.fast.is_in_numpy:
            return heckman.likelihood(self, inference, separation)
        return super().likelihood(inference, separation)

    def hidden_values(self) -> int:
        return 2 * sum(len(term.smooth.knots) for term in self.smooths)

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        for design in self.designs[1:]:
            if design.kind == "continuous":
                heckman.refuse_exact_fit(design, weights)
        for formula in self.formulas:
            formula.refuse_lone_rows(self.table, weights)

    def edge(self, sites: Sites) -> str | None:
        model = self.model
        priors = model.structure.priors(self.kwargs["prior"])
        found = [formula.edge(sites) for formula in self.formulas]
        for k, site, parameter in model.constant_parameters():
            if site not in sites:
                continue
            suffix, design = model.suffix(k, parameter), self.designs[self.first + k]
            if parameter == model.margin.scale and (
                own := model.margin.edge(float(sites[site]), design.response[design.used], priors[k], suffix)
            ):
                return own
            found.append(parameter.edge(sites[site], suffix))
        reasons = [reason for reason in found if reason]
        if len(reasons) > 1 and all(reason.startswith(HIGHEST_AT) for reason in reasons):
            return HIGHEST_AT + " and ".join(reason.removeprefix(HIGHEST_AT) for reason in reasons)
        return next(iter(reasons), None)

    def warnings_of(self, sites: Sites) -> list[str]:
        has_rho = any(parameter == Rho() for _, _, parameter in self.model.constant_parameters())
        notes = prior_warnings.of_covariance_prior(self, sites) if has_rho else []
        for formula in self.formulas:
            notes += formula.warnings_of(sites, self.kwargs["prior"])
        return notes + super().warnings_of(sites)

    # Predicting and simulating

    def error_rows(self, parameters: ParameterDraws, k: int) -> dict[str, Any]:
        """Of outcome k's errors. A formula that the prediction does not read gives NaN, unless it is multiplied by 0."""
        design = self.designs[self.first + k]
        rows: dict[str, Any] = {"boundaries": design.boundaries}
        for parameter in self.model.parameters:
            suffix = self.model.suffix(k, parameter)
            if parameter.link in self.model.formulas:
                rows |= parameter.from_link(
                    parameters.by_row.get(
                        parameter.link + suffix, np.array(0.0 if self.is_independent else np.nan)
                    )
                )
                continue
            for row in parameter.rows:
                terms = [parameters.column(row.equation or design.name, term) for term in row.terms]
                rows[row.name] = terms or parameters.error(row.name + suffix)
        mills = f"mills{self.model.structure.suffixes[k]}"
        if ("errors", mills) in parameters.values:  # two steps give an error only to rho times sigma
            rows["mills"] = parameters.error(mills)
            rows["rho"] = rows["mills"] / rows["sigma"]
        return rows

    def given_choice(self, parameters: ParameterDraws, k: int, mean: Any, choice: Choice | None) -> Outcome:
        """Outcome k."""
        rows = self.error_rows(parameters, k)
        outcome = self.model.margin.expectation(mean, choice, self.model.dependence, rows)
        return WithoutLevel(outcome, _TWO_STEP_LEVEL) if "mills" in rows else outcome

    def selected_outcome(self, parameters: ParameterDraws, mean: Any, index: Any) -> Outcome:
        return self.given_choice(parameters, 0, mean, None if index is None else Choice(index, 1))

    def reads(self, design: Design, j: int, is_selected: bool, is_mean: bool) -> bool:
        if design.among not in (self.designs[j].among, "all"):
            return False
        if is_selected and not self.is_independent:
            return True
        formula = next(own for own in self.formulas if own.name == design.name)
        return not formula.row.measures_dependence and (not is_mean or self.model.margin.mean_reads_scale)

    def error_density(self, sites: Sites) -> tuple[float, Callable[[np.ndarray], np.ndarray]] | None:
        density = self.model.margin.error_density(sites) if "sigma" in sites else None
        return None if density is None else (np.median(sites["sigma"]), density)

    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        count = len(rows) - len(self.formulas)
        outcomes = rows[self.first : count]
        changed: Arguments = {"w": _side_by_side(rows[: self.first]), "x": _side_by_side(outcomes)}
        if self.designs[self.first].kind in LOG_LINKED:
            offsets = [sum(own.offsets.values(), np.zeros(len(own.matrix))) for own in outcomes]
            changed["offset"] = np.column_stack(offsets) if self.model.structure.event_shape else offsets[0]
        if self.formulas:
            pairs = zip(self.formulas, rows[count:], strict=True)
            changed["v"] = {formula.name: formula.terms.standardized(own.matrix) for formula, own in pairs}
        if self.smooths:
            values = [own for each in rows[: len(self.designs)] for own in each.smooths.values()]
            changed["bases"] = tuple(map(LowRank.basis, self.kwargs["prior"].smooths, values))
        return self.kwargs | changed

    def draw_unseen(self, parameters: ParameterDraws, rows: Sequence[Rows], seed: int) -> np.ndarray:
        scaled = [
            own._replace(matrix=self.terms.of(design.name).standardized(own.matrix))
            for j, own in enumerate(rows[: len(self.designs)])
            for design in self.variants(j)
        ]
        kwargs = self.arguments_at([*scaled, *rows[len(self.designs) :]])
        outcomes = self._given_choices(sites_of(self, parameters), kwargs, seed)
        return np.repeat(outcomes[..., None], len(self.designs), axis=-1)

    def _given_choices(self, sites: Sites, kwargs: Arguments, seed: int) -> np.ndarray:
        draws = seed_keys(seed, len(sites[SITE])), sites
        with jax.enable_x64(True):
            return map_draws(
                GivenChoice(self.function), draws, kwargs, size=draws_at_once(self.n_obs)
            ).astype(float)

    def outcomes_given_choices(self, sites: Sites, seed: int) -> np.ndarray | None:
        return self._given_choices(sites, self.kwargs, seed)

    def sites_at(self, parameters: ParameterDraws) -> Sites:
        sites = {site_of(formula.name): formula.site_at(parameters) for formula in self.formulas}
        priors = self.model.structure.priors(self.kwargs["prior"])
        for k, site, parameter in self.model.constant_parameters():
            if parameter.site:
                rows = self.error_rows(parameters, k)
                point = {
                    name: np.ravel(own) if name.endswith("cutpoints") else np.squeeze(own)
                    for name, own in rows.items()
                }
                sites[site] = parameter.site_at(point, priors[k])
        coefficients = self.standardized_coefficients(parameters)
        coefficients[: self.kwargs["w"].shape[1]] *= self.model.dependence.selection_sd(sites)
        return sites | {SITE: coefficients}
