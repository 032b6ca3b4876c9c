"""Group intercepts in the rule, the outcome or both, which adaptive quadrature integrates out."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._design.groups import Groups
from heckzoo._errors import DataError, listed, whole
from heckzoo._results.parameter_draws import INTERCEPTS, ParameterDraws
from heckzoo._results.results import Results
from heckzoo._results.simulate import sites_of
from heckzoo._zoo.estimating.checks import Check
from heckzoo._zoo.estimating.direct import without_priors
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.regimes import TreatmentEntry
from heckzoo.models.expectations import Outcome
from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.parts.choice import Choice
from heckzoo.models.parts.dependence import Gaussian
from heckzoo.models.parts.parameters import EDGE, HIGHEST_AT, InterceptsRho
from heckzoo.numerics.intercepts import MOST_NODES, hermite_rules
from heckzoo.numerics.quasi_newton import climb
from heckzoo.samplers.general.engine import surface_of
from heckzoo.samplers.general.modes import feasible_starts
from heckzoo.samplers.kernel import Arguments, Sites

Nodes = tuple[int, int]
_MOST_PAIRS = 2000  # of nodes
# How far doubling one intercept's nodes may move the log-likelihood of up to _GROUPS groups.
_TOLERANCE = 0.002
_GROUPS = 1000
_OF_DRAWS = 5  # times that, for the average over some posterior draws, where only its changes matter
_DRAWS = 6
_NO_SD = 0.002  # in SDs of the response
_LIMITS = {"sd": -14.0, "rho": 8.0}  # of log sd and atanh rho, which stand for 0 and 1


def _first_nodes(model: Assembled, kind: str, nodes: Any) -> Nodes:
    """Given a group's rows, the intercept of a continuous outcome is all but normal."""
    if nodes is None:
        nodes = 11, 3 if kind == "continuous" else 7
    if np.ndim(nodes) == 0:
        nodes = nodes, nodes
    if np.shape(nodes) != (2,) or max(whole("nodes", count, 1) for count in nodes) > MOST_NODES // 2:
        raise ValueError(
            f"nodes must be a number or a pair of numbers from 1 to {MOST_NODES // 2}, not {nodes!r}"
        )
    first, second = (
        int(count) if name in model.intercepts else 1
        for name, count in zip(("selection", "outcome"), nodes, strict=True)
    )
    return first, second


class PanelEntry(AssembledEntry):
    """``nodes`` are the numbers of quadrature nodes for the rule's intercept and the outcome's."""

    groups: Groups
    most_draws = 1000

    def __init__(self, pair: Pair, model: Assembled, errors: Any, nodes: Any = None) -> None:
        super().__init__(pair, model, errors)
        self.groups = Groups.read(self.table, [name for d in self.designs for name in d.formula.groups])
        self.nodes = _first_nodes(model, self.designs[1].kind, nodes)
        self.kwargs = self._with_nodes(self.kwargs, self.nodes) | {"group": self.groups.codes}
        if len(model.intercepts) == 2:
            self.dependence = (*self.dependence, InterceptsRho.site)
            self.is_independent = False
        if "outcome" in model.intercepts and self.groups.totals(1 * self.designs[1].used).max() < 2:
            raise DataError(
                f"no group of {self.groups.name!r} shows {self.designs[1].label!r} twice, so its intercepts cannot be told "
                f"from its errors; leave (1 | {self.groups.name}) out of the outcome's formula"
            )

    @property
    def own_arguments(self) -> dict[str, Any]:
        return {"nodes": list(self.nodes)}

    def describe(self) -> str:
        return f"{super().describe()}; {len(self.groups.labels)} groups of {self.groups.name}"

    # The quadrature's accuracy

    @staticmethod
    def _with_nodes(kwargs: Arguments, nodes: Nodes) -> Arguments:
        return kwargs | {"prior": kwargs["prior"].replace(quadrature=hermite_rules(nodes))}

    def _surface(self, starts: list[Sites], nodes: Nodes) -> Any:
        """Under the default priors, which keep a mode finite. Its rows are those of the likelihood."""
        return surface_of(
            self.function, without_priors(self, self._with_nodes(self.kwargs, nodes)), self.dependence, starts
        )

    @cached_property
    def _rough_mode(self) -> Sites:
        """On the default nodes, so that a loaded fit starts where the saved one did."""
        model = self.model
        guess = super().candidates(self.kwargs)[0]
        guess |= {f"sd_{name}": np.array(0.5 * self._unit(name)) for name in model.intercepts}
        with jax.enable_x64(True), threadpool_limits(1), np.errstate(all="ignore"):
            surface = self._surface([guess], _first_nodes(model, self.designs[1].kind, None))
            start, step = feasible_starts(surface)[0], np.eye(surface.coordinates.size) / np.sqrt(self.n_obs)
            scores = surface.scores(start, step)
            covariance = np.linalg.inv(scores.T @ scores + 4 * np.eye(len(start)))
            mode = climb(surface.gradient, start, covariance, 0.05, 100)
            return {name: values[0] for name, values in surface.sites(mode.point[None]).items()}

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        return [self._rough_mode]

    def _unit(self, equation: str) -> float:
        return float(self.terms.of(equation).response_scale[0])

    def _errors(self, points: list[Sites]) -> np.ndarray:
        """For each intercept, how far doubling its nodes moves the log-likelihood, on average over these points."""
        found = np.zeros(2)
        with jax.enable_x64(True), np.errstate(all="ignore"):
            surface = self._surface(points, self.nodes)
            rows = np.array([surface.rows(point) for point in surface.starts])
            for j in (j for j, name in enumerate(("selection", "outcome")) if name in self.model.intercepts):
                finer = surface.given(prior=self._with_nodes(surface.kwargs, self._grown([j], 2))["prior"])
                changes = self.groups.totals([finer.rows(point) for point in surface.starts] - rows)
                found[j] = np.sqrt(changes.sum(1) ** 2 + (changes**2).sum(1)).mean()
        return found

    def _grown(self, which: Any, factor: float) -> Nodes:
        first, second = (
            int(count * factor + 1) | 1 if j in which else count for j, count in enumerate(self.nodes)
        )
        return first, second

    def _tolerance(self, points: list[Sites]) -> float:
        return _TOLERANCE * max(len(self.groups.labels) / _GROUPS, 1) * (_OF_DRAWS if len(points) > 1 else 1)

    def accurate_at(self, points: list[Sites]) -> Self:
        """With as many nodes as these points need, or as there may be."""
        nodes = self._grown(np.flatnonzero(self._errors(points) > self._tolerance(points)), 1.4)
        if nodes == self.nodes or max(nodes) > MOST_NODES // 2 or np.prod(nodes) > _MOST_PAIRS:
            return self
        larger = copy.copy(self)
        vars(larger).pop("_plain_likeliest", None)
        larger.nodes, larger.kwargs = nodes, self._with_nodes(self.kwargs, nodes)
        larger.arguments = self.arguments | larger.own_arguments
        return larger.accurate_at(points)

    def _points(self, values: np.ndarray) -> list[Sites]:
        """From the summary's rows at each."""
        sites = sites_of(self, ParameterDraws(pd.DataFrame(values, columns=self.layout.index)))
        return [{name: own[k] for name, own in sites.items()} for k in range(len(values))]

    def with_room(self, sites: Sites | None) -> Self:
        if sites is None:
            return self.accurate_at([self._rough_mode])
        values = self.layout.flatten(sites).reshape(-1, len(self.layout.index))
        return self.accurate_at(self._points(values[np.linspace(0, len(values) - 1, _DRAWS).astype(int)]))

    def refined(self, results: Results) -> Self:
        return self if results.problems else self.accurate_at(self._points(results.moments()[0][None]))

    def own_checks(self, results: Results) -> Iterator[Check]:
        points = self._points(results.some(_DRAWS, 0).values.to_numpy())
        error = self._errors(points).max()
        used = " by ".join(str(count) for count in self.nodes if count > 1) or "1"
        meaning = f"doubling the quadrature's {used} nodes moves the log-likelihood by {error:.1g}"
        remedy = "the intercepts are not integrated out accurately, as near an edge or with a very large SD; raise nodes="
        yield Check(
            "quadrature", error, np.nan, meaning, None if error <= 5 * self._tolerance(points) else remedy
        )

    # Edges

    def _without_sd(self, sites: Sites) -> list[str]:
        return [name for name in self.model.intercepts if sites[f"sd_{name}"] < _NO_SD * self._unit(name)]

    def _bounds(self, sites: Sites) -> dict[str, float]:
        held = {f"sd_{name}": _LIMITS["sd"] + np.log(self._unit(name)) for name in self._without_sd(sites)}
        if (z := sites.get(InterceptsRho.site)) is not None and (held or abs(z) > EDGE):
            held[InterceptsRho.site] = 0.0 if held else _LIMITS["rho"] * np.sign(z)
        return held

    def _of_errors(self, sites: Sites) -> str | None:
        return super().edge({name: own for name, own in sites.items() if name != InterceptsRho.site})

    def bounds(self, sites: Sites) -> dict[str, float]:
        return {} if self._of_errors(sites) else self._bounds(sites)

    def edge(self, sites: Sites) -> str | None:
        if (reason := self._of_errors(sites)) or not (names := self._without_sd(sites)):
            return reason or super().edge(sites)
        return (
            f"{HIGHEST_AT}{' = '.join(f'sd_{name}' for name in names)} = 0, as if {listed(names)} had no "
            f"(1 | {self.groups.name})"
        )

    # Predicting and simulating

    def given_choice(self, parameters: ParameterDraws, k: int, mean: Any, choice: Choice | None) -> Outcome:
        """For the population, whose intercepts are one more part of its errors; unless the predictors hold them."""
        if INTERCEPTS in parameters.sites:
            return super().given_choice(parameters, k, mean, choice)
        rows = self.error_rows(parameters, k)
        of_rule, of_outcome = rows.get("sd_selection", 0.0), rows.get("sd_outcome", 0.0)
        sigma = rows.get("sigma", 1.0)
        rule_sd, sd = np.hypot(1, of_rule), np.hypot(sigma, of_outcome)
        covariance = rows.get("rho", 0.0) * sigma + rows.get("rho_intercepts", 0.0) * of_rule * of_outcome
        rows |= {"sigma": sd, "rho": covariance / (rule_sd * sd)}
        if self.model.margin.scale is None:
            rows["cutpoints"] = [cut / sd for cut in rows.get("cutpoints", ())]
            mean = None if mean is None else mean / sd
        if choice is not None and not choice.is_marginal:
            choice = Choice(choice.index / rule_sd, choice.sign)
        return self.model.margin.expectation(mean, choice, Gaussian(), rows)

    def outcomes_given_choices(self, sites: Sites, seed: int) -> None:
        """Such draws would read the group's outcomes, which a replicate must not."""


class TreatmentPanelEntry(PanelEntry, TreatmentEntry):
    """The same under a treatment."""
