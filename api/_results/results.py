"""What a sampler or an estimator found, as far as predictions and simulations need to know."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.tables import read_weights
from heckzoo._errors import DataWarning, warn
from heckzoo._results.layout import Layout
from heckzoo._results.parameter_draws import ParameterDraws

UNBOUNDED = "depends on a coefficient that predicts some rows perfectly, and so has no finite estimate"
# Any of these options makes a survey's design.
OF_SURVEYS = (
    "strata",
    "subpop",
    "single_psu",
    "replicate_weights",
)
INFERENCE = ("cov", "cluster", "weights", *OF_SURVEYS, "replicate_scale", "replicates", "seed", "progress")


class Results(ABC):
    layout: Layout
    cov: str  # the kind of standard error, in words
    problems: list[str]  # the reasons why it has not converged
    notes: list[str]  # warnings that are not failures to converge
    options: dict[str, Any]  # as given to ``estimate`` or ``sample``
    design: str | None  # of a survey, in words

    @abstractmethod
    def parameters(self, most: int) -> ParameterDraws:
        """Values of the parameters from which ``describe`` can tell a quantity's uncertainty."""

    @abstractmethod
    def describe(self, values: np.ndarray, has_mean: Any, is_probability: bool) -> dict[str, np.ndarray]:
        """The four summary columns, from a quantity's value in each draw. ``has_mean`` may go by quantity."""

    def has_long_tail(self, values: np.ndarray) -> np.ndarray:
        """Whether a quantity's SD is much more than its central interval suggests."""
        return np.zeros(values.shape[1], bool)

    def is_unbounded(self, values: np.ndarray, is_probability: bool = False) -> np.ndarray:
        """Whether ``describe`` gives a quantity NaN because of perfect prediction."""
        return np.zeros(values.shape[1], bool)

    @abstractmethod
    def some(self, count: int, seed: int) -> ParameterDraws:
        """Parameters to simulate from: ``count`` draws, or one point."""

    def drawn(self, count: int, seed: int) -> ParameterDraws:
        """Parameters that vary as much as they are uncertain."""
        return self.some(count, seed)

    @abstractmethod
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and their covariance, which is NaN for those that have none."""

    @abstractmethod
    def derive(self, evaluate: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        """A summary of the columns that ``evaluate`` makes from a table of parameters."""

    @abstractmethod
    def test(self, evaluate: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        """A test that all those columns are zero."""

    @abstractmethod
    def tests(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The columns that test each quantity against zero, from its value in each draw."""

    @abstractmethod
    def p_values(self) -> pd.Series:
        """Of each row of the summary against zero; NaN for what must be positive."""

    @property
    def inference_options(self) -> dict[str, Any]:
        """Those that chose its weights and standard errors, as "ml" takes them."""
        is_seeded = self.options.get("cov") == "bootstrap"  # another estimator may have a seed of its own
        own = {name: value for name, value in self.options.items() if name in INFERENCE and value is not None}
        return {name: value for name, value in own.items() if is_seeded or name != "seed"}

    @property
    def is_pseudo(self) -> bool:
        """Whether it has sampling weights, clusters or a design, under which the likelihood is not that of the data."""
        options = self.inference_options
        has_sampling_weights = "weights" in options and options.get("cov") != "hessian"
        return has_sampling_weights or "cluster" in options or self.design is not None

    def row_weights(self, table: pd.DataFrame) -> np.ndarray:
        if (name := self.options.get("weights")) is None:
            return np.ones(len(table))
        if name not in table.columns:
            warn(f"these rows lack the fit's weights, {name!r}, so each counts once", DataWarning)
            return np.ones(len(table))
        return read_weights(table, name)

    def describe_design(self) -> list[str]:
        """Lines for the heading of a fit."""
        options = self.inference_options
        kind = "Frequency" if options.get("cov") == "hessian" else "Sampling"
        lines = {
            f"{kind} weights": options.get("weights"),
            "Strata": options.get("strata"),
            "Clusters": options.get("cluster"),
        }
        return [
            f"{name}: {value}"
            for name, value in (lines | {"Design": self.design}).items()
            if value is not None
        ]


def whitener(value: np.ndarray, covariance: np.ndarray, distinct: int) -> np.ndarray:
    """A matrix that takes quantities with this covariance to as many independent standard ones as they span.

    They may span fewer only where some repeat others: ``distinct`` says how many do not.
    """
    sd = np.sqrt(np.diag(covariance))
    if not (sd > 0).all():
        raise ValueError(
            "a tested quantity has no standard error: it is fixed, or this estimator gives it none"
        )
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    kept = values > 1e-9
    if kept.sum() < distinct:
        raise ValueError(
            f"the covariance of the estimates can test only {kept.sum()} of these {distinct} constraints, as with too "
            "few clusters or draws, a level of one row, or nearly collinear terms; test fewer at a time"
        )
    z = value / sd
    if np.abs(z @ vectors[:, ~kept]).max(initial=0) > 1e-3 * (1 + np.abs(z).max()):
        raise ValueError("these constraints contradict each other, so they cannot all hold")
    return (vectors[:, kept] / np.sqrt(values[kept])).T / sd
