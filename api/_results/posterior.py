"""The result of sampling."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from heckzoo._errors import FitWarning, NotOffered, warn, whole
from heckzoo._limits import check_stored
from heckzoo._results import smooths, storage
from heckzoo._results.arviz_groups import with_all_groups
from heckzoo._results.chains import Chains, describe_draws
from heckzoo._results.fit import Fit
from heckzoo._results.idata import to_idata
from heckzoo._results.loo import Loo, by_unit, leave_one_out, unit_weights
from heckzoo._results.model_space import ModelSpace, Term, model_space
from heckzoo.samplers.evidence.bridge import MarginalLikelihood


def _check_level(level: float) -> None:
    if not 0 < level <= 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}")


class Posterior(Fit):
    """Draws from a posterior. ``sampler`` names the kernel that made them."""

    results: Chains

    def __init__(self, model: Any, results: Chains) -> None:
        super().__init__(model, results)
        self.sampler = results.run.kernel

    @cached_property
    def _space(self) -> ModelSpace:
        return model_space(self.entry, self.results.pooled(), self.results.run.seed)

    def summary(self, model: str | Iterable[Term | str] | None = None) -> pd.DataFrame:
        """Give posterior means, SDs, equal-tailed 95% intervals, medians and diagnostics.

        ``inefficiency`` is the number of kept draws for each effective one. Under variable selection, ``pip``
        is the inclusion probability.

        Parameters
        ----------
        model : "median" or list of terms, optional
            Under variable selection, takes only the draws that include exactly those terms.
        """
        layout = self.entry.layout
        if model is None:
            return layout.grouped(self.results.summary)
        rows, excluded = self._space.given(model)
        values = layout.flatten(self.results.pooled())[rows]
        return layout.grouped(pd.DataFrame(describe_draws(values), index=layout.index).drop(excluded))

    def median_model(self) -> list[Term]:
        """The (equation, term) whose inclusion probability exceeds one half."""
        return self._space.median()

    def top_models(self, count: int = 10) -> pd.DataFrame:
        """The most visited models: ``probability``, ``cumulative``, ``size`` and ``terms``.

        Parameters
        ----------
        count : int
            How many.
        """
        return self._space.visited().head(whole("count", count, 1))

    def credible_models(self, level: float = 0.95) -> pd.DataFrame:
        """The fewest models whose probabilities add up to ``level``.

        Parameters
        ----------
        level : float
            The least probability of the set.
        """
        _check_level(level)
        models = self._space.visited()
        return models[models["cumulative"] - models["probability"] < level - 1e-12]

    def cartesian_set(self, level: float = 0.95) -> pd.DataFrame:
        """A credible set of models that takes one row from each ``group`` of dependent terms (Griffin 2024).

        A row has its group's ``terms``, those of them ``included``, and that pattern's ``probability``. The whole
        set's, which is at least ``level``, is in ``attrs["probability"]``. It says nothing of terms whose
        inclusion probability is 0.04 or less.

        Groups are joined two at a time, by the mutual information of their indicators. Patterns are dropped one by
        one, the rarest relative to its group first, while the set still holds ``level`` of the draws. The grouping
        is that with the least log(models in the set) + the sum over groups of log(2 Gamma(terms in the group)).

        Parameters
        ----------
        level : float
            The least probability of the set.
        """
        _check_level(level)
        return self._space.cartesian(level)

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ's own object: an InferenceData in ArviZ 0.23, a DataTree in ArviZ 1."""
        return to_idata(self.entry, self.results, self._space if self.entry.selects_variables else None)

    def to_arviz(self, *, thin: int = 1, seed: int = 0) -> Any:
        """Give ``idata`` with every group that ArviZ's checks read.

        It adds the prior, both predictive distributions, the log-likelihood, the log prior and ``lp``. Each
        response is a variable over the rows where it is seen, which carry the data's labels.

        Parameters
        ----------
        thin : int
            The step between the draws taken.
        seed : int
            Fixes the random numbers.
        """
        space = self._space if self.entry.selects_variables else None
        return with_all_groups(
            self.entry, self.results, space, whole("thin", thin, 1), whole("seed", seed, 0)
        )

    def smooth(self, term: str, at: Any = None, *, center: bool = False) -> pd.DataFrame:
        """Give a smooth term, with pointwise 95% bands.

        Parameters
        ----------
        term : str
            ``"s(x)"`` or ``"equation:s(x)"``.
        at : sequence of float, optional
            By default its knots. Between those it is straight.
        center : bool
            Whether it has mean zero over the fitted rows. Otherwise it is zero at the first knot.
        """
        points, values = smooths.find(self.entry.smooths, term).evaluate(self.results.pooled(), at, center)
        return pd.DataFrame(describe_draws(values), index=points)

    def log_likelihood(self) -> np.ndarray:
        """Give each row's log-likelihood, or in a panel each group's, by (chain, draw, row).

        Latent values are integrated out.
        """
        self.entry.need_likelihood()
        check_stored(self.results.count, self.n_obs, "loo() works in chunks, and needs no such array")
        return by_unit(self.entry, self.results.pooled()).reshape(*self.results.shape, -1)

    def _need_whole_likelihood(self, subject: str) -> None:
        if self.results.unscaled is not None:
            raise NotOffered(
                f"{subject} needs the posterior of a likelihood, and these draws were rescaled to a design's or a "
                "robust variance; compare models by fit.test"
            )

    def loo(self, model: str | Iterable[Term | str] | None = None, *, progress: bool | None = None) -> Loo:
        """Cross-validate by leaving out each row, or in a panel each group, with Pareto smoothing.

        Parameters
        ----------
        model : "median" or list of terms, optional
            Under variable selection, takes only the draws that include exactly those terms.
        progress : bool, optional
            Whether to show a bar. By default one shows on a terminal after two seconds.
        """
        self.entry.need_likelihood()
        self._need_whole_likelihood("LOO")
        rows = slice(None) if model is None else self._space.given(model)[0]
        draws = {name: values[rows] for name, values in self.results.pooled().items()}
        relative_ess = float(np.mean(1 / self.results.summary["inefficiency"]))
        return leave_one_out(
            self.entry, draws, relative_ess, unit_weights(self.entry, self.results), progress
        )

    def log_marginal_likelihood(self, method: str | None = None) -> MarginalLikelihood:
        """Give the log marginal likelihood, as ``value`` and ``std_error``.

        The difference between two fits to the same rows is their log Bayes factor.

        Parameters
        ----------
        method : str, optional
            "chib", the default for systems whose conditionals are all conjugate, or "bridge", the default
            elsewhere.
        """
        self.entry.need_prior()
        self._need_whole_likelihood("a marginal likelihood")
        with jax.enable_x64(True):
            result = self.entry.evidence(self.results, method)
        if not self.converged:
            warn("the chains have not converged, so the marginal likelihood is doubtful", FitWarning)
        elif not result.std_error < 0.3:
            warn(
                f"the log marginal likelihood has a standard error of {result.std_error:.2g}; take more draws",
                FitWarning,
            )
        return result

    def extend(self, draws: int, *, progress: bool | None = None) -> "Posterior":
        """Give a new fit, whose chains go on from their last draws after a new warm-up.

        Parameters
        ----------
        draws : int
            How many more each chain gets.
        progress : bool, optional
            Whether to show a bar. By default one shows on a terminal after two seconds.
        """
        return Posterior(self.model, self.entry.extended(self.results, whole("draws", draws, 1), progress))

    def _contents(self) -> storage.Contents:
        return storage.of_chains(self.entry, self.results, self.idata)

    def _heading(self) -> list[str]:
        chains, draws = self.results.shape
        rescaled = ", rescaled to the robust variance" * (self.results.unscaled is not None)
        return [
            f"Posterior by {self.sampler}: {chains} chains of {draws} draws{rescaled}",
            *self.results.describe_design(),
        ]
