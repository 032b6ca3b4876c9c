"""``errors=NormalMixture(k)`` and ``errors=DirichletProcess()``: section 4 of van Hasselt (2007)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax

from heckzoo import models, samplers
from heckzoo._errors import NotOffered
from heckzoo._results.layout import Block
from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.parts import doubts
from heckzoo._zoo.parts.general import Estimator
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.scaled_pair import ScaledPair
from heckzoo.models.expectations import Mixed, NormalPair, Outcome
from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture
from heckzoo.models.selection.mixture import Components, log_weights
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.evidence.bridge import MarginalLikelihood
from heckzoo.samplers.kernel import Draws, Sites
from heckzoo.samplers.mixtures import steps


class MixtureErrors(ScaledPair):
    kernels = {
        "auto": [samplers.BlockedMixtureGibbs],
        "augmented": [samplers.MixtureGibbs, samplers.PolyaUrnGibbs],
        "gibbs": "the paper's samplers for mixtures simulate missing outcomes, so they are 'augmented'; 'auto' does not",
    }
    takes_general_kernel = False  # its labels give a posterior too many peaks
    draw_latent = staticmethod(steps.latent_index)
    most_scenarios = 1000
    level_has_mean = False  # components that hold no rows can be very wide

    def __init__(self, pair: Pair, errors: NormalMixture | DirichletProcess, correlated: bool) -> None:
        self.errors = errors
        rows = []
        if isinstance(errors, DirichletProcess):
            rows.append(Block.error("clusters", "positive"))
            if errors.learns_concentration:
                rows.append(Block.error("concentration", "positive"))
        function = models.heckman_mixture if correlated else models.two_part_mixture
        super().__init__(pair, function, correlated, errors, rows)

    def starter(self) -> Any:
        return samplers.BlockedMixtureGibbs(self.function)

    def estimators(self) -> dict[str, Estimator]:
        return {}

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
        raise NotOffered(
            "a mixture's labels can swap, which defeats our estimators of the marginal likelihood; compare by loo()"
        )

    def doubts(self, sites: Sites) -> list[str]:
        notes = doubts.of_coefficient_prior(self, sites)
        weights = np.exp(log_weights(sites, np))
        if isinstance(self.errors, DirichletProcess):
            cap = self.errors.components
            crowded = (sites["clusters"] >= cap - 1) | (weights[..., -1] * self.n_obs > 2)
            if crowded.mean() > 0.02:
                notes.append(
                    f"{crowded.mean():.0%} of draws come near the cap of {cap} clusters, which may bias them; raise max_clusters"
                )
        scale = np.median(np.sqrt((weights * Components.of(sites, np).variance).sum(-1)))
        if scale > 4:
            notes.append(
                f"the coefficient prior has stretched the selection equation to {scale:.0f} times the scale of the components' "
                "prior, which favours one component; narrow the prior on the selection coefficients"
            )
        return notes

    def selected_outcome(self, scenarios: Scenarios, mean: Any, index: Any) -> Outcome:
        """The summary's coefficients hold the mixture's mean, and the selection's are over its overall SD."""
        logs = log_weights(scenarios.sites, np).T[..., None]  # (components, scenarios, 1)
        weights = np.exp(logs)
        c = Components(*(part.T[..., None] for part in Components.of(scenarios.sites, np)))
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
        components = stats.norm(spread * means, spread * c.outcome_variance**0.5)
        return np.median(
            sites["sigma"]
        ), lambda points: (weights * components.pdf(points[:, None, None])).sum(-1).T
