"""The sample selection model (Heckman 1979; van Hasselt 2007)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from heckzoo import models, samplers
from heckzoo._design.intervals import checked_boundaries
from heckzoo._results.optimum import Optimum
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.base import Model
from heckzoo._zoo.categorical import CategoricalOutcome
from heckzoo._zoo.copula import CopulaErrors
from heckzoo._zoo.count import CountOutcome
from heckzoo._zoo.estimating import heckman, profile, pxmcem
from heckzoo._zoo.interval import IntervalOutcome
from heckzoo._zoo.mixture import MixtureErrors, with_former_prior
from heckzoo._zoo.parts import system_layout
from heckzoo._zoo.parts.equations import SmoothPair
from heckzoo._zoo.parts.general import Estimator, GeneralEntry
from heckzoo._zoo.parts.pair import Pair, kind_argument
from heckzoo._zoo.parts.scaled_pair import NormalErrors
from heckzoo._zoo.student import StudentErrors
from heckzoo._zoo.varying import VaryingErrors, error_formulas
from heckzoo.models.expectations import Outcome
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import Copula, Errors, StudentT, check_errors

_OTHER_KINDS: dict[str, Callable[[Pair], GeneralEntry]] = {
    "binary": CategoricalOutcome,
    "ordered": CategoricalOutcome,
    "interval": IntervalOutcome,
    "count": CountOutcome,
}


class Heckman(Model):
    """The sample selection model: an outcome seen only where a probit, with a correlated error, selects it.

    ``selection`` and ``outcome`` are formulas over the columns of ``data``. The selection response is
    0/1, boolean, yes/no or an expression; with none (``"~ x + z"``), rows with an outcome are selected.
    ``kind`` says what the outcome is: "continuous", "binary", "ordered", "count" or "interval". A count's formula
    may hold ``offset(log(exposure))``. Code j, from 1, of an interval outcome means that it lies between
    ``boundaries[j - 1]`` and ``boundaries[j]``; a column from ``pd.cut`` has boundaries of its own.
    ``errors`` is None for normal errors, or ``StudentT()``, ``NormalMixture(k)``, ``DirichletProcess()`` or
    ``Copula(family)``. ``sigma`` and ``rho`` are formulas such as ``"~ age"``, for log sigma and atanh rho.
    """

    def __init__(
        self,
        selection: str,
        outcome: str,
        data: Any,
        *,
        kind: str = "continuous",
        boundaries: Sequence[float] | None = None,
        priors: Priors | None = None,
        errors: Errors = None,
        sigma: str | None = None,
        rho: str | None = None,
    ) -> None:
        errors = with_former_prior(check_errors(errors))
        stated = kind_argument(kind, ("continuous", *_OTHER_KINDS), errors=errors, sigma=sigma, rho=rho)
        varying = {name: text for name, text in (("sigma", sigma), ("rho", rho)) if text is not None}
        ends = checked_boundaries(kind, boundaries)
        pair = Pair.read(selection, outcome, data, priors, kind, error_formulas(varying), ends)
        if kind == "interval":
            stated["boundaries"] = pair.designs[1].boundaries
        pair.warn_of_design(correlated=True)
        entry = _entry(pair, errors) if kind == "continuous" else _OTHER_KINDS[kind](pair)
        super().__init__(entry, selection=selection, outcome=outcome, errors=errors, **stated, **varying)

    @property
    def errors(self) -> Errors:
        """The distribution of the errors; None for normal ones."""
        return self.entry.arguments["errors"]

    def profile(self, rho: Any = None) -> pd.DataFrame:
        """Maximum likelihood with the correlation fixed at each value in ``rho``, by default a grid.

        It is indexed by (rho, equation, term). Standard errors take rho as known.
        """
        return self.entry.profile(rho)


def _entry(pair: Pair, errors: Errors) -> GeneralEntry:
    if pair.error_designs:
        if errors is not None or pair.has_smooths:
            raise ValueError("formulas for sigma and rho are offered with normal errors and no s(x) terms")
        return VaryingErrors(pair)
    if errors is None:
        return SmoothPair(pair) if pair.has_smooths else HeckmanEntry(pair, models.heckman, correlated=True)
    if pair.has_smooths:
        raise ValueError("s(x) terms need normal errors")
    if isinstance(errors, Copula):
        return CopulaErrors(pair, errors)
    if isinstance(errors, StudentT):
        return StudentErrors(pair, errors, correlated=True)
    return MixtureErrors(pair, errors, correlated=True)


def _px_mcem(entry: GeneralEntry, seed: int = 0, max_iterations: int = 2000) -> Optimum:
    kwargs = system_layout.arguments(entry.designs, Priors())[0]
    return pxmcem.px_mcem(entry, kwargs, system_layout.pair_layout(entry.designs), seed, max_iterations)


class HeckmanEntry(NormalErrors):
    kernels = {
        "auto": [samplers.GridMetropolis, samplers.SurrogateMetropolis],
        "gibbs": [samplers.ConjugateGibbs],
        "augmented": [samplers.AugmentedGibbs],
    }

    def estimators(self) -> dict[str, Estimator]:
        own: dict[str, Estimator] = {
            "ml": heckman.maximum_likelihood,
            "two-step": heckman.two_step,
            "px-mcem": _px_mcem,
        }
        return own | super().estimators()

    def highest_edge(self) -> str | None:
        return heckman.highest_edge(self.kwargs)

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        return heckman.normal_pair(scenarios, mean, index)

    def contains(self, function: Callable[..., None]) -> bool:
        return function in (models.heckman, models.two_part)

    def profile(self, rho: Any, weights: np.ndarray | None = None) -> pd.DataFrame:
        return profile.profile(self, rho, weights)
