"""The result of sampling."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from heckzoo._errors import FitWarning, listed, warn, whole
from heckzoo._limits import check_stored
from heckzoo._results import arviz_versions as _arviz
from heckzoo._results import smooths as _smooths
from heckzoo._results.fit import Fit
from heckzoo._results.idata import to_idata
from heckzoo._results.loo import Loo, leave_one_out, pointwise_log_likelihood
from heckzoo._results.model_space import ModelSpace, Term
from heckzoo._results.parameters import Scenarios
from heckzoo._zoo.engines import marginal_likelihood
from heckzoo.models.coefficients import SITE
from heckzoo.models.priors.protocol import InclusionPrior
from heckzoo.samplers.driver import pool_chains
from heckzoo.samplers.evidence.bridge import MarginalLikelihood
from heckzoo.samplers.kernel import Draws

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model, Run

HIGHEST_RHAT = 1.01
LOWEST_ESS = 400
_SCENARIOS = 4000  # the most draws behind a prediction; a quarter of that for the costlier error models


def describe(values: np.ndarray) -> dict[str, np.ndarray]:
    """The summary's first columns, from draws on the first axis."""
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    return {
        "estimate": values.mean(0),
        "std_error": values.std(0, ddof=1),
        "lower": lower,
        "upper": upper,
        "median": median,
    }


class Posterior(Fit):
    """Draws from a posterior. ``sampler`` names the kernel that made them."""

    def __init__(
        self,
        model: "Model",
        run: "Run",
        draws: Draws,
        extras: dict[str, dict[str, np.ndarray]],
        table: pd.DataFrame | None = None,
    ) -> None:
        self.model, self.sampler, self._run, self._draws, self._extras = model, run.kernel, run, draws, extras
        self._shape = draws.sites[SITE].shape[:2]
        self._table = self._summarize() if table is None else table
        super().__init__(model, self._diagnose(), model._doubts(draws.sites))

    @cached_property
    def _space(self) -> ModelSpace | None:
        selects = isinstance(self.model.priors.coefficients, InclusionPrior)
        return ModelSpace(self.model, self._pooled(), self._run.seed) if selects else None

    def _summarize(self) -> pd.DataFrame:
        values = self.model._layout.flatten(self._draws.sites)
        table = pd.DataFrame(describe(values.reshape(-1, values.shape[2])), index=self.model._layout.index)
        table["ess"], table["rhat"] = _arviz.diagnostics(values)
        table["inefficiency"] = np.prod(self._shape) / table["ess"]
        return table if self._space is None else table.assign(pip=self._space.pip)

    def _diagnose(self) -> list[str]:
        table, problems = self._table.set_axis([":".join(row) for row in self._table.index]), []
        advice = "take more draws" + ", or use sampler 'auto'" * (self._run.name != "auto")
        if len(bad := table.index[~(table["rhat"] <= HIGHEST_RHAT)]):
            problems.append(
                f"R-hat exceeds {HIGHEST_RHAT} for {listed(bad)} (highest {table['rhat'].max():.3f}); {advice}"
            )
        if len(bad := table.index[~(table["ess"] >= LOWEST_ESS)]):
            problems.append(
                f"ESS is under {LOWEST_ESS} for {listed(bad)} (lowest {table['ess'].min():.0f}); {advice}"
            )
        diverging = np.asarray(self._draws.statistics.get("diverging", False))
        if diverging.mean() > 0.01:
            problems.append(
                f"{diverging.sum()} of {diverging.size} NUTS trajectories diverged, so the draws may be biased"
            )
        return problems

    def summary(self, model: str | Iterable[Term | str] | None = None) -> pd.DataFrame:
        """Posterior means, SDs, equal-tailed 95% intervals, medians and diagnostics.

        ``inefficiency`` is the number of kept draws for each effective one. Under variable selection,
        ``pip`` is the inclusion probability, and ``model`` ("median", or a list of terms) restricts the
        summary to the draws that include exactly those terms.
        """
        if model is None:
            return self.model._layout.grouped(self._table)
        rows, excluded = self._selection().given(model)
        values = self.model._layout.flatten(self._draws.sites).reshape(len(rows), -1)[rows]
        return self.model._layout.grouped(
            pd.DataFrame(describe(values), index=self._table.index).drop(excluded)
        )

    def _selection(self) -> ModelSpace:
        self.model._need_prior()
        if self._space is None:
            raise ValueError("this needs a prior that selects variables, such as heckzoo.priors.SpikeSlab()")
        return self._space

    def median_model(self) -> list[Term]:
        """The (equation, term) whose inclusion probability exceeds one half."""
        return self._selection().median()

    def top_models(self, count: int = 10) -> pd.DataFrame:
        """The most visited models: ``probability``, ``cumulative``, ``size`` and ``terms``."""
        return self._selection().visited().head(whole("count", count, 1))

    def credible_models(self, level: float = 0.95) -> pd.DataFrame:
        """The fewest models whose probabilities add up to ``level``."""
        if not 0 < level <= 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}")
        models = self._selection().visited()
        return models[models["cumulative"] - models["probability"] < level - 1e-12]

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ's own object: an InferenceData in ArviZ 0.23, a DataTree in ArviZ 1."""
        return to_idata(self)

    def smooth(self, term: str, at: Any = None, *, center: bool = False) -> pd.DataFrame:
        """A smooth term, named ``"s(x)"`` or ``"equation:s(x)"``, with pointwise 95% bands.

        It is shown at its knots or at the values ``at``, by linear interpolation. It is zero at the
        first knot, or with ``center`` has mean zero over the fitted rows.
        """
        points, values = _smooths.find(self.model, term).evaluate(self._pooled(), at, center)
        return pd.DataFrame(describe(values), index=points)

    def _pooled(self) -> dict[str, np.ndarray]:
        return pool_chains(self._draws.sites)

    def log_likelihood(self) -> np.ndarray:
        """Each row's log-likelihood with latent values integrated out, of shape (chains, draws, rows)."""
        check_stored(int(np.prod(self._shape)), self.n_obs, "loo() works in chunks, and needs no such array")
        return pointwise_log_likelihood(self.model, self._pooled()).reshape(*self._shape, -1)

    def loo(self, model: str | Iterable[Term | str] | None = None) -> Loo:
        """Pareto-smoothed leave-one-out cross-validation over all rows; ``model`` is as in ``summary``."""
        rows = slice(None) if model is None else self._selection().given(model)[0]
        draws = {name: values[rows] for name, values in self._pooled().items()}
        return leave_one_out(self.model, draws, float(np.mean(1 / self._table["inefficiency"])))

    def log_marginal_likelihood(self, method: str | None = None) -> MarginalLikelihood:
        """The log marginal likelihood, as ``value`` and ``std_error``.

        The difference between two fits to the same rows is their log Bayes factor. ``method`` is "chib",
        the default for systems whose conditionals are all conjugate, or "bridge", the default elsewhere.
        """
        self.model._need_prior()
        with jax.enable_x64(True):
            result = marginal_likelihood(
                self.model.function, self.model.kwargs, self._draws.sites, method, self._run.seed
            )
        if not self.converged:
            warn("the chains have not converged, so the marginal likelihood is doubtful", FitWarning)
        elif not result.std_error < 0.3:
            warn(
                f"the log marginal likelihood has a standard error of {result.std_error:.2g}; take more draws",
                FitWarning,
            )
        return result

    def extend(self, draws: int, *, progress: bool | None = None) -> "Posterior":
        """A new fit, with ``draws`` more in each chain. Chains go on from their last draws, after a new warm-up."""
        (chains, length), extras = (
            self._shape,
            ("log_likelihood" in self._extras, "posterior" in self._extras),
        )
        self.model._check_storage(chains * (length + whole("draws", draws, 1)), *extras)
        seed = int(np.random.SeedSequence([self._run.seed, length]).generate_state(1)[0])
        last = {name: values[:, -1] for name, values in self._draws.sites.items()}
        more = self.model._draw(replace(self._run, seed=seed), draws, progress, last)
        joined = Draws(
            *(
                {name: np.concatenate([old[name], new[name]], axis=1) for name in old if name in new}
                for old, new in zip(self._draws, more, strict=True)
            )
        )
        return self.model._posterior(self._run, joined, *extras)

    def _scenarios(self) -> Scenarios:
        pooled, most = self._pooled(), _SCENARIOS // (1 if getattr(self.model, "errors", None) is None else 4)
        sites = {name: values[:: -(-len(values) // most)] for name, values in pooled.items()}
        return Scenarios(
            self.model, pd.DataFrame(self.model._layout.flatten(sites), columns=self._table.index), sites
        )

    def _describe(self, values: np.ndarray, robust: bool, is_probability: bool) -> dict[str, np.ndarray]:
        columns = describe(values)
        median = columns.pop("median")
        if robust:
            columns |= {
                "estimate": median,
                "std_error": np.subtract(*np.quantile(values, [0.8413, 0.1587], axis=0)) / 2,
            }
        return columns

    def _some_sites(self, count: int, seed: int) -> dict[str, np.ndarray]:
        rows = np.resize(np.random.default_rng(seed).permutation(int(np.prod(self._shape))), count)
        return {name: values[rows] for name, values in self._pooled().items()}

    def _heading(self) -> list[str]:
        return [f"Posterior by {self.sampler}: {self._shape[0]} chains of {self._shape[1]} draws"]
