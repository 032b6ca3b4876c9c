"""``errors=StudentT()``: the selection-t model (Marchenko and Genton 2012), and its two-part twin."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from heckzoo import models, samplers
from heckzoo._errors import NotOffered
from heckzoo._results.layout import Block
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.estimating.heckman import checked_likelihood
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.scaled_pair import ScaledPair
from heckzoo.models.expectations import NormalPair, Outcome, StudentPair
from heckzoo.models.selection.error_models import StudentT
from heckzoo.samplers.general.summits import EDGE
from heckzoo.samplers.heckman import student
from heckzoo.samplers.kernel import Sites

_EFFECTIVELY_NORMAL = 500  # degrees of freedom


class _NoLevel(Outcome):
    def expected_level(self) -> Any:
        raise NotOffered("under Student-t errors the level of a logged outcome has no finite mean")


class _Joint(_NoLevel, StudentPair):
    """Both errors are t."""


class _OutcomeAlone(_NoLevel, NormalPair):
    """The selection error is normal, and independent of the outcome's."""


class StudentErrors(ScaledPair):
    kernels = {
        "auto": [samplers.StudentMetropolis, samplers.StudentGibbs],
        "gibbs": [samplers.StudentGibbs],
        "augmented": "no paper simulates missing outcomes under Student-t errors; use 'gibbs' or 'auto'",
    }
    draw_latent = staticmethod(student.latent_index)
    most_scenarios = 1000

    def __init__(self, pair: Pair, errors: StudentT, correlated: bool) -> None:
        function = models.heckman_student if correlated else models.two_part_student
        super().__init__(pair, function, correlated, errors, [Block.error("df", "positive")])

    def starter(self) -> Any:
        return samplers.StudentGibbs(self.function)

    def check_likelihood(self, weights: np.ndarray | None) -> None:
        checked_likelihood(self, weights)

    def edge(self, sites: Sites) -> str | None:
        if abs(sites.get("atanh_rho", 0)) > EDGE:
            return f"the likelihood is highest at rho = {np.sign(sites['atanh_rho']):+.0f}"
        if sites["excess_df"] > _EFFECTIVELY_NORMAL:
            return "the likelihood rises with df towards the normal model; fit that instead"
        if sites["excess_df"] < 0.01:
            return "the likelihood is highest at df = 2 or below, where errors have no variance"
        return None

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        sigma = scenarios.error("sigma")
        if self.correlated:
            return _Joint(mean, sigma, index, scenarios.error("rho"), scenarios.error("df"))
        return _OutcomeAlone(mean, sigma, index, 0.0)

    def sites_at(self, scenarios: Scenarios) -> Sites:
        """The sites have the usual scale parameters, where the summary has SDs."""
        sites = super().sites_at(scenarios)
        df = scenarios.error("df")[0, 0]
        if self.correlated:
            sites["standardized"][self.terms.probit] /= np.sqrt(1 - 2 / df)
        return sites | {"variance": sites["variance"] * (1 - 2 / df), "excess_df": df - 2}

    def error_density(self, sites: Sites) -> tuple[float, Callable[[np.ndarray], np.ndarray]]:
        df = sites["df"][:, None]
        return np.median(sites["sigma"]), scipy.stats.t(
            df, 0, sites["sigma"][:, None] * np.sqrt(1 - 2 / df)
        ).pdf
