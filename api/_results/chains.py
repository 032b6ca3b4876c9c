"""What a sampler found: draws, their summary and their diagnostics."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._errors import FitWarning, listed, warn
from heckzoo._results.diagnostics import bulk_ess, rhat
from heckzoo._results.layout import Layout
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.ranges import Ranges
from heckzoo._results.results import Results, whitener
from heckzoo.samplers.driver import pool_chains
from heckzoo.samplers.kernel import Draws, Sites


@dataclass(frozen=True)
class Run:
    """The settings of one call to ``sample``."""

    name: str  # of the sampler, as the user gave it, or ``OWN_KERNEL``
    kernel: str
    chains: int
    warmup: int
    thin: int
    seed: int


OWN_KERNEL = "own"  # the name of a run whose kernel the user gave as an object

_LONG = 1.25  # an SD over half the central 68% interval, from which a tail counts as long
_KURTOSIS = 25  # from which a few draws make the SD


def _half_width(values: np.ndarray) -> np.ndarray:
    """Half the central 68% interval, which for a normal distribution is its SD."""
    low, high = np.quantile(values, [0.1587, 0.8413], axis=0)
    return (high - low) / 2


def _kurtosis(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num((((values - values.mean(0)) / values.std(0)) ** 4).mean(0))


def warn_of_medians(subject: str) -> None:
    warn(
        f"the posterior of {subject} has so long a tail that a few draws would make its mean and SD, as with a rare "
        "level under a log link; estimate is the median, and std_error half the central 68% interval",
        FitWarning,
    )


def describe_draws(values: np.ndarray) -> dict[str, np.ndarray]:
    """The summary's first columns, from draws on the first axis."""
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    return {
        "estimate": values.mean(0),
        "std_error": values.std(0, ddof=1),
        "lower": lower,
        "upper": upper,
        "median": median,
    }


def summarize(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """The summary of (chains, draws, quantities)."""
    pooled = values.reshape(-1, values.shape[2])
    table = pd.DataFrame(describe_draws(pooled), index=index)
    table["ess"] = bulk_ess(values)
    table["rhat"] = rhat(values)
    table["inefficiency"] = len(pooled) / table["ess"]
    return table


@dataclass
class Chains(Results):
    layout: Layout
    run: Run
    draws: Draws
    summary: pd.DataFrame
    problems: list[str]
    notes: list[str]
    extras: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # values by row, by ArviZ's group
    source: Any = None  # what can draw more without tuning again; a file does not hold it
    options: dict[str, Any] = field(default_factory=dict)
    design: str | None = None
    # The chains' own sites, where ``draws`` were rescaled to a design's variance.
    unscaled: Sites | None = None

    @property
    def cov(self) -> str:  # type: ignore[override]
        return "posterior SD" if self.unscaled is None else "rescaled posterior SD"

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves the source behind, as a file does."""
        return vars(self) | {"source": None}

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        return next(iter(self.draws.sites.values())).shape[:2]

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    def pooled(self) -> Sites:
        return pool_chains(self.draws.sites)

    def _at(self, rows: slice | np.ndarray) -> ParameterDraws:
        sites = {name: values[rows] for name, values in self.pooled().items()}
        return ParameterDraws(pd.DataFrame(self.layout.flatten(sites), columns=self.layout.index), sites)

    def parameters(self, most: int) -> ParameterDraws:
        return self._at(slice(None, None, int(np.ceil(self.count / most))))

    def describe(self, values: np.ndarray, has_mean: Any, is_probability: bool) -> dict[str, np.ndarray]:
        columns = describe_draws(values)
        median = columns.pop("median")
        if not np.all(has_mean):
            columns["estimate"] = np.where(has_mean, columns["estimate"], median)
            columns["std_error"] = np.where(has_mean, columns["std_error"], _half_width(values))
        return columns

    def has_long_tail(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return ~np.isnan(values).any(0) & ~(values.std(0) <= _LONG * _half_width(values))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        values = self.layout.flatten(self.pooled())
        return values.mean(0), np.cov(values.T)

    def some(self, count: int, seed: int) -> ParameterDraws:
        return self._at(np.resize(np.random.default_rng(seed).permutation(self.count), count))

    def tests(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Twice the posterior probability of the less likely sign."""
        tail = np.minimum(np.mean(values >= 0, axis=0), np.mean(values <= 0, axis=0))
        return {"p_value": np.where(np.isnan(values).any(0), np.nan, np.minimum(2 * tail, 1))}

    def p_values(self) -> pd.Series:
        tests = self.tests(self.layout.flatten(self.pooled()))
        return pd.Series(tests["p_value"], self.layout.index).where(Ranges(self.layout.supports).holds_zero)

    def derive(self, evaluate: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        """A ratio may have no mean. A rarely included term has a long tail too, but its own and a harmless one."""
        parameters = self._at(slice(None)).values
        table = evaluate(parameters)
        values = table.to_numpy()
        summary = summarize(values.reshape(*self.shape, -1), table.columns)
        is_extreme = _kurtosis(values) > max(_KURTOSIS, 2 * _kurtosis(parameters.to_numpy()).max())
        # A probability is bounded, for example.
        is_bounded = (_half_width(values) == 0) | ((values >= 0) & (values <= 1)).all(0)
        if (lacks_mean := self.has_long_tail(values) & is_extreme & ~is_bounded).any():
            warn_of_medians(f"the function's value {listed(table.columns[lacks_mean])}")
        return summary.assign(**self.describe(values, ~lacks_mean, False))

    def test(self, evaluate: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        """The p-value is the share of draws that lie further than zero does from the posterior mean."""
        values = evaluate(self._at(slice(None)).values).to_numpy()
        centered = values - values.mean(0)
        lengths = np.linalg.norm(centered, axis=0)
        distinct = np.linalg.matrix_rank(centered / np.where(lengths > 0, lengths, 1), tol=1e-9)
        if distinct >= len(np.unique(values, axis=0)) - 1 > 0:  # the draws are too few to show any repetition
            distinct = values.shape[1]
        white = whitener(values.mean(0), np.atleast_2d(np.cov(values.T)), distinct)
        statistic = np.square(white @ values.mean(0)).sum()
        distances = np.square(centered @ white.T).sum(1)
        row = {"statistic": statistic, "df": len(white), "p_value": np.mean(distances >= statistic)}
        return pd.DataFrame(row, pd.Index(["Posterior contour"], name="test"))
