"""The switching regression, or Roy model (Lee 1978; Heckman, Tobias and Vytlacil 2003)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from heckzoo import models
from heckzoo._design.design import Design, Request
from heckzoo._results.optimum import Optimum
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.base import Model
from heckzoo._zoo.estimating import heckman
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.estimating.unbounded import refuse_separation
from heckzoo._zoo.parts.general import Estimator, GeneralEntry, checked_priors
from heckzoo._zoo.parts.regimes import RegimesEntry, check_regime_size, read_regimes
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.regimes import OUTCOMES, regime_likelihoods, switching_arguments
from heckzoo.samplers.general.summits import EDGE
from heckzoo.samplers.heckman.switching_starts import candidate_starts
from heckzoo.samplers.kernel import Arguments, Sites


class Switching(Model):
    """The Roy model: a probit picks which of two regressions a row shows, and has an error correlated with each.

    The response of ``selection`` is the treatment: 0/1, boolean, yes/no or an expression. ``outcome`` is one
    formula for both regimes, or the pair (untreated, treated), whose equations are "outcome0" and "outcome1".
    """

    def __init__(
        self, selection: str, outcome: str | Sequence[str], data: Any, *, priors: Priors | None = None
    ) -> None:
        formulas = [outcome, outcome] if isinstance(outcome, str) else outcome
        if not isinstance(formulas, list | tuple) or len(formulas) != 2:
            raise ValueError(
                f"outcome must be one formula, or the pair (untreated, treated), not {outcome!r}"
            )
        priors = checked_priors(priors)
        requests = [
            Request(formula, "continuous", 0, name, among)
            for formula, name, among in zip(formulas, OUTCOMES, ("untreated", "treated"), strict=True)
        ]
        designs, table = read_regimes(selection, requests, data)
        super().__init__(SwitchingEntry(designs, table, priors), selection=selection, outcome=outcome)


def _two_step(
    entry: GeneralEntry, cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Optimum:
    inference = Inference.read(entry.table, cov, cluster, weights)
    entry.check_likelihood(inference.relative_weights)
    likelihoods = regime_likelihoods(entry.kwargs, inference.relative_weights)
    return heckman.two_step_optimum(
        entry, inference, dict(zip(SwitchingEntry.ends, likelihoods, strict=True))
    )


class SwitchingEntry(RegimesEntry):
    function = staticmethod(models.switching)
    ends = ("0", "1")
    dependence = tuple(f"{name}_atanh_rho" for name in OUTCOMES)

    def __init__(self, designs: Sequence[Design], table: pd.DataFrame, priors: Priors) -> None:
        super().__init__(designs, table, priors)
        for design in designs[1:]:
            check_regime_size(design.among, int(design.used.sum()), len(design.columns))
        self.kwargs, self.terms = switching_arguments([design.regression for design in designs], priors)

    def estimators(self) -> dict[str, Estimator]:
        return super().estimators() | {"two-step": _two_step}

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        refuse_separation(self.designs[0], self.table, self.kwargs["w"], weights)
        for design, likelihood in zip(
            self.designs[1:], regime_likelihoods(self.kwargs, weights), strict=True
        ):
            heckman.refuse_exact_fit(design, likelihood)

    def candidates(self, kwargs: Arguments) -> list[Sites]:
        return candidate_starts(kwargs)

    def edge(self, sites: Sites) -> str | None:
        values = {
            f"rho{end}": sites[f"{name}_atanh_rho"] for end, name in zip(self.ends, OUTCOMES, strict=True)
        }
        reached = [f"{name} = {np.sign(z):+.0f}" for name, z in values.items() if abs(z) > EDGE]
        return f"the likelihood is highest at {' and '.join(reached)}" if reached else None

    def contains(self, function: Callable[..., None]) -> bool:
        return function in (models.switching, models.treatment)

    def sites_at(self, scenarios: Scenarios) -> Sites:
        sites = {"standardized": self.standardized_coefficients(scenarios)}
        for end, name, prior in zip(self.ends, OUTCOMES, self.kwargs["prior"].regimes, strict=True):
            sites |= {f"{name}_{site}": v for site, v in self.error_sites(scenarios, end, prior).items()}
        return sites
