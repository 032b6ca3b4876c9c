"""``errors=NormalMixture(k)`` and ``errors=DirichletProcess()``: section 4 of van Hasselt (2007)."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import scipy
from scipy.special import softmax

from heckzoo import models, samplers
from heckzoo._design.new_rows import Rows
from heckzoo._errors import NotOffered
from heckzoo._results.layout import Block
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._zoo.parts import heaps, prior_warnings
from heckzoo._zoo.parts.general import Estimator
from heckzoo._zoo.parts.pair import Pair, PairEntry
from heckzoo.models.expectations import Mixed, NormalPair, Outcome
from heckzoo.models.selection.components import Components
from heckzoo.models.selection.error_models import MOST_COMPONENTS, DirichletProcess, NormalMixture
from heckzoo.models.selection.mixture import log_weights
from heckzoo.models.selection.normal import standardized_arguments
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.evidence.bridge import MarginalLikelihood
from heckzoo.samplers.evidence.mixture import mixture_bridge
from heckzoo.samplers.kernel import Draws, Sites
from heckzoo.samplers.mixtures import steps

_CROWDED = 0.02  # the share of draws that may come near the cap on clusters
_LAST_ROWS = 2  # a draw is near it if the last stick, which takes all that is left, expects more rows
_NARROW = 0.1  # the SD of a component that has shrunk onto ties, as a share of the whole error's
_OFTEN = 0.05  # the share of draws with such a component, from which a fit is in doubt


class MixtureErrors(PairEntry):
    kernels = {
        "auto": [samplers.BlockedMixtureGibbs],
        "augmented": [samplers.MixtureGibbs, samplers.PolyaUrnGibbs],
        "gibbs": "the paper's samplers for mixtures simulate missing outcomes, so they are 'augmented'; 'auto' does not",
    }
    takes_general_kernel = False  # its labels give a posterior too many peaks
    draw_latent = staticmethod(steps.latent_index)
    bridge = staticmethod(mixture_bridge)
    takes_weights = False
    most_draws = 1000
    level_has_mean = False  # components that hold no rows can be very wide

    def __init__(self, pair: Pair, errors: NormalMixture | DirichletProcess, correlated: bool) -> None:
        self.errors = errors
        rows = [Block.error("sigma", "positive")]
        if correlated:
            rows.append(Block.error("rho", "correlation"))
        if isinstance(errors, DirichletProcess):
            rows.append(Block.error("clusters", "positive"))
            if errors.learns_concentration:
                rows.append(Block.error("concentration", "positive"))
        super().__init__(pair, rows)
        self.function = models.heckman_mixture if correlated else models.two_part_mixture
        self.is_independent = not correlated
        regressions = [design.regression for design in self.designs]
        self.kwargs, self.terms = standardized_arguments(regressions, self.priors, errors, correlated)

    def starter(self) -> Any:
        return samplers.BlockedMixtureGibbs(self.function)

    def estimators(self) -> dict[str, Estimator]:
        return {}

    def draw_unseen(self, parameters: ParameterDraws, rows: Sequence[Rows], seed: int) -> np.ndarray:
        index, mean = (self.linear_predictor(parameters, j, rows[j]) for j in (0, 1))
        outcome: Any = self.selected_outcome(parameters, mean, index)
        return self.by_equation(outcome.draw_unselected(np.random.default_rng(seed)))

    def hidden_values(self) -> int:
        return 6 * self.errors.components

    def completed(self, draws: Draws, seed: int) -> Draws:
        """Add the number of clusters, drawing it afterwards for a sampler that has no labels."""
        if not isinstance(self.errors, DirichletProcess):
            return draws
        statistics = dict(draws.statistics)
        counts = statistics.pop("clusters", None)
        if counts is None:
            counts = map_chains(steps.count_clusters, draws.sites, self.kwargs, seed)
        return Draws(draws.sites | {"clusters": counts.astype(float)}, statistics)

    def marginal_likelihood(self, sites: Sites, method: str | None, seed: int) -> MarginalLikelihood:
        if isinstance(self.errors, DirichletProcess):
            raise NotOffered(
                "a marginal likelihood is offered for NormalMixture(k), not for a Dirichlet process; compare by loo()"
            )
        if notes := self._heap_notes(sites):
            raise NotOffered(f"this fit has no marginal likelihood that can be trusted: {notes[0]}")
        return super().marginal_likelihood(sites, method, seed)

    def _crowded(self, sites: Sites | None) -> float:
        """The share of draws that come near the cap on clusters; with no draws, the prior's share."""
        errors = self.errors
        if not isinstance(errors, DirichletProcess):
            return 0.0
        if sites is None:
            # The last stick is the exponential of minus a gamma variable over the concentration.
            depth = np.log(self.n_obs / _LAST_ROWS)
            if errors.learns_concentration:
                shape, rate = errors.concentration
                return scipy.stats.betaprime.cdf(depth / rate, errors.components - 1, shape)
            return scipy.stats.gamma.cdf(depth * errors.concentration, errors.components - 1)
        last_rows = np.exp(log_weights(sites, np)[..., -1]) * self.n_obs
        return np.mean((sites["clusters"] >= errors.components - 1) | (last_rows > _LAST_ROWS))

    def with_room(self, sites: Sites | None) -> Self:
        errors = self.errors
        if (
            not isinstance(errors, DirichletProcess)
            or not errors.grow
            or errors.components == MOST_COMPONENTS
        ):
            return self
        if self._crowded(sites) <= (_CROWDED / 4 if sites is None else _CROWDED):
            return self
        larger = copy.copy(self)
        larger.errors = errors.replace(components=min(errors.components * 3 // 2, MOST_COMPONENTS))
        larger.arguments = self.arguments | {"errors": larger.errors}
        larger.kwargs = self.kwargs | {"prior": self.kwargs["prior"].replace(errors=larger.errors)}
        return larger.with_room(None)

    def _has_shrunk(self, sites: Sites) -> bool:
        sds = self.kwargs["prior"].spread * np.sqrt(Components.of(sites, np).residual)
        holds_rows = np.exp(log_weights(sites, np)) * self.n_obs > heaps.FEWEST / 2
        is_narrow = sds < _NARROW * sites["sigma"][..., None]
        share_of_draws = (holds_rows & is_narrow).any(-1).mean()
        return share_of_draws >= _OFTEN

    def _heap_notes(self, sites: Sites) -> list[str]:
        outcome = self.designs[1]
        y = outcome.response[outcome.used]
        heap = heaps.largest(y)
        if heap.rows < heaps.FEWEST or self.errors.components == 1:
            return []
        if self._has_shrunk(sites):
            state = "a component has shrunk almost to a point"
        elif heaps.is_harmful(heap, outcome.matrix[outcome.used], y):
            state = "a component could shrink onto them, in a mode that these chains have not found"
        else:
            return []
        return [
            f"{outcome.label!r} has ties, {heap.rows} of them at or next to {heap.value:g}, and {state}, which can drag "
            "every slope to zero; use StudentT(), or for counts or brackets Heckman(kind=...)"
        ]

    def warnings_of(self, sites: Sites) -> list[str]:
        notes = self._heap_notes(sites) + prior_warnings.of_coefficient_prior(self, sites)
        weights = np.exp(log_weights(sites, np))
        if (crowded := self._crowded(sites)) > _CROWDED:
            notes.append(
                f"{crowded:.0%} of draws come near the cap of {self.errors.components} clusters, which may bias them; "
                "raise max_clusters"
            )
        scale = np.median(np.sqrt((weights * Components.of(sites, np).variance).sum(-1)))
        if scale > 4:
            notes.append(
                f"the coefficient prior has stretched the selection equation to {scale:.0f} times the scale of the components' "
                "prior, which favours one component; narrow the prior on the selection coefficients"
            )
        return notes

    def selected_outcome(self, parameters: ParameterDraws, mean: Any, index: Any) -> Outcome:
        """The summary's coefficients hold the mixture's mean, and the selection's are over its overall SD."""
        logs = log_weights(parameters.sites, np).T[..., None]  # (components, draws, 1)
        weights = np.exp(logs)
        c = Components(*(part.T[..., None] for part in Components.of(parameters.sites, np)))
        first = c.mean - (weights * c.mean).sum(0)
        second = c.outcome_mean - (weights * c.outcome_mean).sum(0)
        scale = np.sqrt((weights * (c.variance + first**2)).sum(0))
        spread = self.kwargs["prior"].spread
        sd = np.sqrt(c.variance)
        outcome_sd = np.sqrt(c.outcome_variance)

        def component(k: int) -> Outcome:
            return NormalPair(
                mean=None if mean is None else mean + spread * second[k],
                sd=spread * outcome_sd[k],
                index=None if index is None else (index * scale + first[k]) / sd[k],
                rho=c.slope[k] * sd[k] / outcome_sd[k],
            )

        return Mixed(logs, component)

    def error_density(self, sites: Sites) -> tuple[float, Callable[[np.ndarray], np.ndarray]]:
        weights = softmax(log_weights(sites, np), axis=1)
        c = Components.of(sites, np)
        spread = self.kwargs["prior"].spread
        means = c.outcome_mean - (weights * c.outcome_mean).sum(1, keepdims=True)
        components = scipy.stats.norm(spread * means, spread * c.outcome_variance**0.5)
        return np.median(
            sites["sigma"]
        ), lambda points: (weights * components.pdf(points[:, None, None])).sum(-1).T
