"""The one interface through which results see a model. They never ask which model it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.groups import Groups
from heckzoo._design.new_rows import Rows
from heckzoo._errors import NotOffered, choose
from heckzoo._results import user_code
from heckzoo._results.chains import Chains
from heckzoo._results.layout import Layout
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.prior_records import foreign_classes
from heckzoo._results.results import Results
from heckzoo._results.smooths import SmoothTerm
from heckzoo.models.expectations import Outcome
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.priors.protocol import InclusionPrior
from heckzoo.models.terms import Terms
from heckzoo.samplers.evidence.bridge import MarginalLikelihood
from heckzoo.samplers.kernel import Arguments, Sites


class Condition(NamedTuple):
    """An observed response: its equation, its linear predictor, and twice its value less 1.

    That is 1 or -1, but for an ordered rule.
    """

    equation: int
    predictor: np.ndarray
    sign: np.ndarray


class Entry(ABC):
    """A model with its data. A method that a model does not offer raises ``NotOffered``, with the reason."""

    title: str  # the public class
    arguments: dict[str, Any]  # its constructor's, but for the data and priors
    function: Callable[..., None]
    kwargs: Arguments
    priors: Priors
    designs: Sequence[Design]
    error_designs: Sequence[Design] = ()  # of formulas for the errors' parameters, which have no response
    table: pd.DataFrame  # the rows kept
    terms: Terms
    layout: Layout
    smooths: Sequence[SmoothTerm] = ()
    groups: Groups | None = None  # of a panel, whose rows share intercepts
    potential_outcomes: Sequence[str] = ()  # the names that predict the one under each treatment
    foreign_priors: Mapping[str, Any] = {}  # the records of the parts of Priors that a file could not hold

    observed_name = "response"  # of ``y`` in ArviZ's object
    observed_dims: Sequence[str] = ("row",)
    selection_reads_outcome = False  # whether the probability of selection depends on the outcome's equation
    is_independent = False  # whether selection leaves the outcome's distribution as it is
    has_mills = True  # whether one inverse Mills ratio describes selection
    has_users_likelihood = False
    has_quick_profile = False  # whether a profile in its correlation takes no time to speak of
    # Taken when the model is built, if it has a user's function or prior class.
    user_code_digest: str | None = None
    is_location = True  # whether a continuous outcome's distribution moves with its linear predictor
    most_draws = 4000  # the most posterior draws behind a prediction
    level_has_mean = True  # whether the posterior of a logged outcome's expected level has one

    @abstractmethod
    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        """The distribution of equation j's response, given its own linear predictor and its selection equation's.

        Both have the shape (draws, rows). With ``index`` None selection is ignored; ``mean`` is None when
        only the probability of selection will be asked for.
        """

    @abstractmethod
    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        """The model function's arguments in other rows: each equation's standardised covariates, then those of
        ``error_designs`` in the data's units."""

    @abstractmethod
    def by_equation(self, y: np.ndarray) -> np.ndarray:
        """Values of the site ``y``, with a last axis that has each equation's response."""

    @abstractmethod
    def extended(self, chains: Chains, draws: int, progress: bool | None) -> Chains:
        """``chains`` with more draws in each."""

    @abstractmethod
    def marginal_likelihood(self, sites: Sites, method: str | None, seed: int) -> MarginalLikelihood:
        """From posterior draws of shape (chains, draws, ...)."""

    @abstractmethod
    def split_log_likelihood(self, parameters: ParameterDraws) -> np.ndarray:
        """(draws, rows, equations): each response's log density given those before it, which add up to the row's."""

    @abstractmethod
    def checks(self, results: Results) -> pd.DataFrame:
        """The table of ``fit.checks``."""

    @abstractmethod
    def evidence(self, chains: Chains, method: str | None) -> MarginalLikelihood:
        """``marginal_likelihood``, with any frequency weights."""

    def outcomes_given_choices(self, sites: Sites, seed: int) -> np.ndarray | None:
        """(draws, fitted rows) of the outcome given the rule's observed response, if it can be drawn directly."""
        return None

    def draw_unseen(self, parameters: ParameterDraws, rows: Sequence[Rows], seed: int) -> np.ndarray:
        """(draws, fitted rows, equations) of the responses that were not seen, from the ``rows`` of ``all_designs``."""
        raise NotOffered("this model does not say what an outcome would be in a row that is not selected")

    def sites_at(self, parameters: ParameterDraws) -> Sites:
        """The model function's latent sites at a point estimate."""
        raise NotImplementedError

    def outcome_given(
        self, parameters: ParameterDraws, j: int, mean: Any, index: Any, condition: Condition
    ) -> Outcome:
        """``outcome``, among the rows that have this value of another binary response."""
        raise NotOffered("this model has no other binary response to condition on")

    def reads(self, design: Design, j: int, is_selected: bool, is_mean: bool) -> bool:
        """Whether a prediction of equation j depends on this one of ``error_designs``.

        It may be among the selected or not, and of the response's plain mean or not.
        """
        return True

    def outcome_at(self, parameters: ParameterDraws, j: int, mean: Any, error: float) -> Outcome:
        """A potential outcome, among the rows whose selection error has this normal score."""
        raise NotImplementedError

    def chance(self, parameters: ParameterDraws, index: Any, level: int = 1) -> np.ndarray:
        """Of a treatment, or of at least the level at this position."""
        raise NotImplementedError

    def moves(self, between: Any) -> dict[str, tuple[str, str]]:
        """By name, the potential outcomes before and after each change of treatment that has an effect."""
        if between is not None:
            raise NotOffered("between is for the levels of selection_kind='ordered'")
        return {"": (self.potential_outcomes[0], self.potential_outcomes[1])}

    def locate(self, equation: str | None) -> tuple["Entry", int]:
        """The entry that predicts under this name, and the equation's position among its designs."""
        return self, self.position(equation)

    def locate_selection(self, equation: str | None, category: Any) -> tuple["Entry", int]:
        """The same for a probability of selection. A rule's name stands for an outcome that it selects."""
        rules = {design.selected_by for design in self.designs if design.selected_by is not None}
        entry, j = self.locate(
            self.designs[rules.pop()].name if equation is None and len(rules) == 1 else equation
        )
        selected = (
            k for k, own in enumerate(entry.designs) if own.selected_by == j and own.among != "untreated"
        )
        return entry, next(selected, j)

    def variants(self, j: int) -> Sequence[Design]:
        """Equation j's design, once for each block of covariates that the model function takes for it."""
        return [self.designs[j]]

    def contains(self, function: Callable[..., None]) -> bool:
        """Whether a model with that function is this one, or this one with parameters fixed inside their range."""
        return function == self.function

    @property
    def free_parameters(self) -> int:
        return int((~self.layout.is_derived).sum())

    def is_mass(self, j: int) -> np.ndarray:
        """The rows in which equation j's response counts by its probability, and not by a density."""
        design = self.designs[j]
        return design.response == 0 if design.kind == "censored" else np.full(self.n_obs, design.is_discrete)

    def regressors(self, j: int) -> list[int]:
        """The equations whose responses a simulation draws first, and then uses as regressors in equation j."""
        return []

    def profile(self, values: Any, options: dict[str, Any], of: Any = None) -> pd.DataFrame:
        """Maximum likelihood at each fixed value of the dependence. ``of`` makes a table from each ``Optimum``."""
        raise NotImplementedError

    def error_density(self, sites: Sites) -> tuple[float, Callable[[np.ndarray], np.ndarray]] | None:
        """Where the outcome's error is not normal: its SD, and its density about its mean by (draw, point)."""
        return None

    def fingerprint(self) -> Mapping[str, float]:
        """Numbers by which a saved fit recognises code that it could not hold."""
        return {}

    # What follows is the same for every model.

    @property
    def n_obs(self) -> int:
        return len(self.table)

    @property
    def all_designs(self) -> list[Design]:
        return [*self.designs, *self.error_designs]

    @property
    def outcomes(self) -> list[int]:
        """The positions of the equations that are selected, and select no other."""
        rules = {j for design in self.designs for j in design.rules}
        return [j for j, design in enumerate(self.designs) if design.rules and j not in rules]

    @property
    def selects_variables(self) -> bool:
        return isinstance(self.priors.coefficients, InclusionPrior)

    def need_likelihood(self) -> None:
        if self.has_users_likelihood and self.user_code_digest is not None:
            user_code.warn_if_changed(self.function, self.kwargs, self.user_code_digest)

    def need_prior(self) -> None:
        if self.user_code_digest is not None:
            user_code.warn_if_changed(self.function, self.kwargs, self.user_code_digest)
        if names := [name for part in self.foreign_priors.values() for name in foreign_classes(part)]:
            raise ValueError(
                f"this needs the prior, and a file cannot hold your {' and '.join(names)}; use hz.load(path, prior=...)"
            )

    def position(self, equation: str | None) -> int:
        """Of a named equation; by default of the only outcome."""
        names = [design.name for design in self.designs]
        outcomes = self.outcomes
        if equation is None and (len(outcomes) == 1 or len(names) == 1):
            return outcomes[0] if outcomes else 0
        choose("equation", equation, names)
        return names.index(str(equation))

    def standardized_coefficients(self, parameters: ParameterDraws) -> np.ndarray:
        """Those of the first draw."""
        matrix, shift = self.terms.to_data_units()
        natural = np.concatenate([parameters.coefficients(design)[0] for design in self.designs])
        return np.linalg.solve(matrix, natural - shift)

    def linear_predictor(self, parameters: ParameterDraws, j: int, rows: Rows | None = None) -> np.ndarray:
        """(draws, rows) of equation j, by default in the fitted rows."""
        design = self.designs[j]
        matrix, smooths, offsets = rows or (design.matrix, design.smooths, design.offsets)
        total = parameters.coefficients(design) @ matrix.T + sum(offsets.values())
        for term in (term for term in self.smooths if term.equation == design.name):
            total += term.interpolate(term.curves(parameters.sites), smooths[term.name])
        return total

    @property
    def heading(self) -> str:
        kind = self.arguments.get("kind")
        return f"{self.title} model, {kind} outcome" if kind else f"{self.title} model"

    def describe(self) -> str:
        seen = {design.name: int(design.used.sum()) for design in self.designs if not design.used.all()}
        if len(set(seen.values())) > 1:
            counts = [f"{count} selected for {name}" for name, count in seen.items()]
        else:
            counts = [f"{count} selected" for count in set(seen.values())]
        return ", ".join([f"{self.heading}: {self.n_obs} rows", *counts])
