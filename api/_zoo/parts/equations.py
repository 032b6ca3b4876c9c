"""What the models that are systems of jointly normal equations share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy
from scipy.special import log_ndtr

from heckzoo import models, samplers
from heckzoo._design import identification
from heckzoo._design.aliases import split
from heckzoo._design.build import build
from heckzoo._design.design import Design, Request
from heckzoo._design.new_rows import Rows
from heckzoo._design.order import sources
from heckzoo._design.scope import callers_scope
from heckzoo._design.tables import as_table
from heckzoo._errors import DataError, DataWarning, NotOffered, choose, listed, warn
from heckzoo._formats import former_default
from heckzoo._limits import MOST_EQUATIONS, MOST_SWITCHES
from heckzoo._results.entry import Condition
from heckzoo._results.loo import pointwise_log_likelihood
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.smooths import SmoothTerm
from heckzoo._zoo.estimating.unbounded import SINGULAR
from heckzoo._zoo.parts import prior_warnings, system_layout
from heckzoo._zoo.parts.general import Estimator, GeneralEntry
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.expectations import Censored, Conditioned, NormalPair, Ordered, Outcome, TwiceSelected
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.priors.covariance import InverseWishart
from heckzoo.models.systems.omega import is_nearly_singular
from heckzoo.models.systems.unseen import draw_errors
from heckzoo.samplers.evidence import chib
from heckzoo.samplers.evidence.bridge import MarginalLikelihood
from heckzoo.samplers.kernel import Arguments, Kernel, Sites
from heckzoo.samplers.multivariate.noise import simulation_error
from heckzoo.samplers.multivariate.nuts import PseudoMarginalNuts
from heckzoo.samplers.systems import steps
from heckzoo.samplers.systems.partial_correlations import PARTIAL_CORRELATIONS
from heckzoo.samplers.systems.starts import candidate_starts


def response_name(formula: str, data: pd.DataFrame) -> str:
    """The left side as written, but for the backticks round a column's name."""
    left = split(formula, data.columns)[0]
    is_quoted = left.startswith("`") and left.endswith("`") and left[1:-1] in data.columns
    return left[1:-1] if is_quoted else left


def read_equations(requests: Sequence[Request], data: Any) -> tuple[list[Design], pd.DataFrame]:
    """The designs and the rows kept, with a warning for each sign of weak identification."""
    selectors_of = [request.selected_by for request in requests]
    names = [request.name for request in requests]
    if repeated := {name for name in names if [*names, "errors"].count(name) > 1}:
        raise ValueError(
            f"each equation needs a response of its own, not named 'errors'; {listed(repeated)} is taken"
        )
    switches = sum(request.kind == "censored" or j in selectors_of for j, request in enumerate(requests))
    if len(requests) > MOST_EQUATIONS or switches > MOST_SWITCHES:
        raise ValueError(
            f"the limits are {MOST_EQUATIONS} equations, of which {MOST_SWITCHES} may select or be censored"
        )
    designs, table = build(requests, as_table(data), callers_scope())
    for design in designs:
        identification.warn_of_binary(design)
        if design.selected_by is not None and designs[design.selected_by].kind == "binary":
            identification.warn_of_weak_design(designs[design.selected_by], design)
        identification.warn_of_no_instrument(design, designs)
    apart = [
        f"{text}; its posterior follows from the prior" for text in identification.never_together(designs)
    ]
    if gaps := identification.empty_cells(designs) + apart:  # the first often causes the second
        warn("; ".join(gaps), DataWarning)
    return designs, table


def _with_former_smoothness(priors: Priors, designs: Sequence[Design]) -> Priors:
    """For a saved fit or study of an earlier format, the priors with that format's default stated."""
    former = former_default("smoothness")
    equations = [design.name for design in designs if design.smooths]
    if former is None or not equations:
        return priors
    if isinstance(priors.smoothness, Mapping):
        return replace(priors, smoothness={**dict.fromkeys(equations, former), **priors.smoothness})
    return replace(priors, smoothness=priors.smoothness or former)


class EquationsEntry(GeneralEntry):
    """Its function takes ``x``, ``y``, ``prior`` and perhaps ``knots``, and ``y`` has a column for each equation."""

    function: Callable[..., None] = staticmethod(models.system)
    kernels = {
        "auto": [samplers.LaplaceMetropolis, samplers.PseudoMarginalMetropolis, samplers.BlockedGibbs],
        "gibbs": [samplers.CollapsedOmegaGibbs],
        "augmented": [samplers.AugmentedOmegaGibbs],
    }
    takes_general_kernel = False  # LaplaceMetropolis is that kernel, where it suits
    dependence = PARTIAL_CORRELATIONS
    draw_latent = staticmethod(steps.latent_responses)
    observed_name = "responses"
    observed_dims = ("row", "equation")

    def __init__(self, designs: Sequence[Design], table: pd.DataFrame, priors: Priors) -> None:
        self.designs = designs
        self.table = table
        self.priors = _with_former_smoothness(priors, designs)
        self.kwargs, self.terms = system_layout.arguments(designs, self.priors)
        self.layout = system_layout.layout(designs)
        prior = self.kwargs["prior"]
        owners = [(j, design, name) for j, design in enumerate(designs) for name in design.smooths]
        self.smooths = [
            SmoothTerm(
                equation=design.name,
                name=name,
                position=k,
                smooth=prior.smooths[k],
                spread=prior.spread[j],
                rows=self.kwargs["knots"][k][design.used],
            )
            for k, (j, design, name) in enumerate(owners)
        ]
        for term in self.smooths:
            term.check_knots()

    # Sampling and estimating

    def starter(self) -> Any:
        return samplers.CollapsedOmegaGibbs(self.function)

    def nuts(self, warmup: int) -> Kernel:
        if self.kwargs["prior"].structure.is_simulated:
            return PseudoMarginalNuts(self.function, warmup, self.starter())
        return super().nuts(warmup)

    def hidden_values(self) -> int:
        return sum(len(term.smooth.knots) for term in self.smooths)

    def warnings_of(self, sites: Sites) -> list[str]:
        return prior_warnings.of_covariance_prior(self, sites) + super().warnings_of(sites)

    def bridged(self, sites: Sites, seed: int) -> MarginalLikelihood:
        """By bridge sampling, whose error includes that of a simulated likelihood."""
        found = super().marginal_likelihood(sites, "bridge", seed)
        if not self.kwargs["prior"].structure.is_simulated:
            return found
        with jax.enable_x64(True):
            error = simulation_error(sites, self.kwargs, seed)
        return found._replace(std_error=float(np.hypot(found.std_error, error)))

    def marginal_likelihood(self, sites: Sites, method: str | None, seed: int) -> MarginalLikelihood:
        reason = chib.refusal(self.kwargs)
        method = method or ("bridge" if reason else "chib")
        choose("method", method, ("chib", "bridge"))
        if method == "bridge":
            return self.bridged(sites, seed)
        if reason:
            raise NotOffered(f"Chib's method does not apply: {reason}")
        return chib.chib(self.kwargs, sites, seed)

    def estimators(self) -> dict[str, Estimator]:
        return {} if self.smooths else super().estimators()

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        if apart := identification.never_together(self.designs):
            raise DataError(f"{apart[0]}; fit them apart, or use sample()")

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        return candidate_starts(kwargs)

    def edge(self, sites: Sites) -> str | None:
        omega = self.kwargs["prior"].omega.matrix(sites["omega_factor"], np)
        return SINGULAR if is_nearly_singular(omega) else None

    # Predicting and simulating

    def sd(self, parameters: ParameterDraws, j: int) -> Any:
        design = self.designs[j]
        return 1.0 if design.kind in ("binary", "ordered") else parameters.error(f"sigma[{design.name}]")

    def rho(self, parameters: ParameterDraws, i: int, j: int) -> Any:
        first, second = (self.designs[k].name for k in sorted((i, j)))
        return parameters.error(f"rho[{first},{second}]")

    def cuts(self, parameters: ParameterDraws, j: int) -> list[Any]:
        design = self.designs[j]
        return [0.0, *(parameters.column(design.name, f"cut[{k}]") for k in range(2, design.categories))]

    def _latent(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> NormalPair:
        selected_by = self.designs[j].selected_by
        sd = self.sd(parameters, j)
        if selected_by is None or index is None:
            return NormalPair(mean, sd, None, 0.0)
        return NormalPair(
            mean, sd, index / self.sd(parameters, selected_by), self.rho(parameters, j, selected_by)
        )

    def _observed(self, parameters: ParameterDraws, j: int, latent: NormalPair) -> Outcome:
        if self.designs[j].kind == "continuous":
            return latent
        if self.designs[j].kind == "censored":
            return Censored(latent)
        return Ordered(latent, self.cuts(parameters, j))

    def outcome(self, parameters: ParameterDraws, j: int, mean: Any, index: Any) -> Outcome:
        return self._observed(parameters, j, self._latent(parameters, j, mean, index))

    def outcome_given(
        self, parameters: ParameterDraws, j: int, mean: Any, index: Any, condition: Condition
    ) -> Outcome:
        k, given_index, sign = condition
        latent = self._latent(parameters, j, mean, index)
        rho = sign * self.rho(parameters, j, k)
        selected_by = self.designs[j].selected_by
        if selected_by is None or index is None:
            return Conditioned(
                self._observed(parameters, j, NormalPair(mean, latent.sd, sign * given_index, rho))
            )
        if mean is not None and self.designs[j].kind != "continuous":
            raise NotOffered(
                "given both selection and a binary response, only a continuous outcome is predicted"
            )
        return TwiceSelected(latent, sign * given_index, rho, sign * self.rho(parameters, selected_by, k))

    def _log_marginal(self, parameters: ParameterDraws, j: int) -> np.ndarray:
        """(draws, rows): the log density of equation j's response alone, and 0 where it is not seen."""
        design = self.designs[j]
        mean = self.linear_predictor(parameters, j)
        y = np.nan_to_num(design.response)
        sd = self.sd(parameters, j)
        if design.kind in ("continuous", "censored"):
            logs = scipy.stats.norm.logpdf(y, mean, sd)
            if design.kind == "censored":
                logs = np.where(y > 0, logs, log_ndtr(-mean / sd))
        else:
            lower, upper = np.nan_to_num(
                self._error_bounds(parameters, j, mean), posinf=np.inf, neginf=-np.inf
            )
            upper = np.where(design.used, upper, 1.0)
            near, far = np.where(lower > 0, [-lower, -upper], [upper, lower])  # on the side with the digits
            logs = log_ndtr(near) + np.log1p(-np.exp(log_ndtr(far) - log_ndtr(near)))
        return np.where(design.used, logs, 0.0)

    def split_log_likelihood(self, parameters: ParameterDraws) -> np.ndarray:
        """Freeing an equation's error from the others' turns its share from conditional into marginal."""
        prior = self.kwargs["prior"].omega
        omegas = np.array([prior.matrix(vector, np) for vector in parameters.sites["omega_factor"]])
        parts = np.empty((len(parameters), self.n_obs, len(self.designs)))
        joint = pointwise_log_likelihood(self, parameters.sites)
        first, *others = self.kwargs["prior"].structure.order
        for j in reversed(others):
            rest = np.arange(len(self.designs)) != j
            omegas[:, j, rest] = omegas[:, rest, j] = 0
            freed = {"omega_factor": np.array([prior.vector(omega, np) for omega in omegas])}
            apart = pointwise_log_likelihood(self, parameters.sites | freed)
            parts[..., j] = joint - apart + self._log_marginal(parameters, j)
            joint = apart
        parts[..., first] = self._log_marginal(parameters, first)
        return parts

    def _thresholds(self, parameters: ParameterDraws, j: int) -> np.ndarray:
        """(draws, categories + 1) of a binary or ordered response."""
        return np.hstack(
            np.broadcast_arrays(-np.inf, *self.cuts(parameters, j), np.full((len(parameters), 1), np.inf))
        )

    def _error_bounds(self, parameters: ParameterDraws, j: int, mean: np.ndarray) -> np.ndarray:
        """(2, draws, rows), and NaN where the response is not seen."""
        design = self.designs[j]
        y = np.nan_to_num(design.response)
        if design.is_categorical:
            ends = [self._thresholds(parameters, j)[:, y.astype(int) + k] for k in (0, 1)]
        else:
            ends = [np.where((y == 0) & (design.kind == "censored"), -np.inf, y), y]
        return np.where(design.used, [end - mean for end in ends], np.nan)

    def draw_unseen(self, parameters: ParameterDraws, rows: Sequence[Rows], seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        equations = range(len(self.designs))
        ones = np.ones((len(parameters), 1))
        means = np.stack([self.linear_predictor(parameters, j, rows[j]) for j in equations], -1)
        lower, upper = np.stack([self._error_bounds(parameters, j, means[..., j]) for j in equations], -1)
        sd = np.hstack([ones * self.sd(parameters, j) for j in equations])
        rho = np.stack(
            [
                np.hstack([ones if i == j else self.rho(parameters, i, j) for i in equations])
                for j in equations
            ],
            1,
        )
        covariances = rho * sd[:, None] * sd[..., None]
        latent = means + [draw_errors(rng, *own) for own in zip(lower, upper, covariances, strict=True)]
        for j, design in enumerate(self.designs):
            if design.is_categorical:
                latent[..., j] = (latent[..., j, None] > self._thresholds(parameters, j)[:, None, 1:]).sum(-1)
            elif design.kind == "censored":
                latent[..., j] = latent[..., j].clip(0)
        return latent

    def sites_at(self, parameters: ParameterDraws) -> Sites:
        prior = self.kwargs["prior"]
        equations = range(len(self.designs))
        sd = np.array([np.ravel(self.sd(parameters, j))[0] for j in equations]) / prior.spread
        rho = np.array(
            [[1.0 if i == j else self.rho(parameters, i, j)[0, 0] for i in equations] for j in equations]
        )
        if np.linalg.eigvalsh(rho)[0] <= 0:
            raise ValueError("cannot simulate from a fit whose correlations lie outside (-1, 1)")
        ordered = [j for j in equations if self.designs[j].kind == "ordered"]
        gaps = [np.diff([np.ravel(cut)[0] for cut in self.cuts(parameters, j)]) for j in ordered]
        return {
            "standardized": self.standardized_coefficients(parameters),
            "omega_factor": prior.omega.vector(rho * np.outer(sd, sd), np),
            "log_gaps": np.log(np.concatenate([[], *gaps])),
        }

    def regressors(self, j: int) -> list[int]:
        formulas = [design.formula for design in self.designs]
        return sources(formulas[j], formulas)

    def arguments_at(self, rows: Sequence[Rows]) -> Arguments:
        changed: dict[str, Any] = {"x": np.hstack([own.matrix for own in rows])}
        if self.smooths:
            arguments = [values for own in rows for values in own.smooths.values()]
            changed["knots"] = tuple(
                term.smooth.nearest(values, np) for term, values in zip(self.smooths, arguments, strict=True)
            )
        return self.kwargs | changed

    def by_equation(self, y: np.ndarray) -> np.ndarray:
        return y


class SystemPair(EquationsEntry):
    """``Heckman`` with smooth terms, or a binary or ordered outcome: a system, under the rows of ``Heckman``."""

    def __init__(self, pair: Pair) -> None:
        covariance = pair.priors.covariance
        if not pair.designs[1].is_categorical:
            if isinstance(covariance, InverseWishart):
                raise ValueError(
                    "with s(x) terms the selection variance is fixed at 1; use NormalInverseGamma"
                )
        elif covariance is not None and not getattr(covariance, "concentration", None):
            raise ValueError(
                "both errors of this model have variance 1, so only their correlation takes a prior: "
                "Priors(rho=...), or for the Gibbs samplers covariance=InverseWishart(concentration=...)"
            )
        super().__init__(pair.designs, pair.table, pair.priors)
        self.layout = system_layout.pair_layout(self.designs)

    def sd(self, parameters: ParameterDraws, j: int) -> Any:
        return 1.0 if self.designs[j].is_categorical else parameters.error("sigma")

    def rho(self, parameters: ParameterDraws, i: int, j: int) -> Any:
        return parameters.error("rho")
