"""What an entry gets unless it says otherwise. These defaults need only its NumPyro function."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._errors import DataError, NotOffered, choose
from heckzoo._results.chains import Chains
from heckzoo._results.optimum import Optimum
from heckzoo._results.results import Results
from heckzoo._zoo.estimating import checks, direct, profile, report
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.parts import prior_warnings, weighting
from heckzoo._zoo.parts.sampling import Sampled
from heckzoo._zoo.parts.sources import OurKernel, Source
from heckzoo.models.priors.bundle import Priors
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.evidence.bridge import MarginalLikelihood, bridge
from heckzoo.samplers.general.near_mode import NearMode
from heckzoo.samplers.general.nuts import Nuts
from heckzoo.samplers.general.transport import TransportMetropolis
from heckzoo.samplers.kernel import Kernel, Sites

Estimator = Callable[..., Optimum]
Kernels = Mapping[str, Sequence[Callable[..., Kernel]] | str]
_MOST_SEARCHED = 120  # coefficients; with more, a posterior does not wait for a search of the likelihood


class GeneralEntry(Sampled, direct.Climbed):
    """``kernels`` has, for a sampler's name, those to try in turn or the reason that there is none.

    "auto" falls back on ``TransportMetropolis``, and last on "nuts", which serves every entry.
    """

    kernels: Kernels = {}
    takes_general_kernel = True
    takes_weights = True
    draw_latent: Any = None  # a function that draws the latent values, given one posterior draw
    bridge: ClassVar[Any] = staticmethod(bridge)

    @property
    def own_arguments(self) -> dict[str, Any]:
        """Those of the public constructor that the entry chooses itself."""
        return {}

    def starter(self) -> Any:
        """An object whose ``starts(kwargs)`` are dispersed starting points, as a kernel's are."""
        return NearMode(self.function, self.dependence, self.candidates)

    def _kernel(self, name: str, warmup: int | None) -> Kernel:
        candidates = self.kernels.get(name, ())
        reason = (
            candidates if isinstance(candidates, str) else "it has no Gibbs sampler; use 'auto' or 'nuts'"
        )
        for candidate in () if isinstance(candidates, str) else candidates:
            kernel = candidate(self.function)
            try:
                with jax.enable_x64(True):
                    kernel.check(self.kwargs)
            except ValueError as error:
                reason = str(error)
                continue
            if name != "auto" or kernel.is_fast(self.kwargs):
                return kernel
        if name not in ("auto", "nuts"):
            raise NotOffered(f"the sampler {name!r} cannot fit this model: {reason}")
        general = TransportMetropolis(self.function, self.dependence, self.candidates)
        if name == "auto" and self.takes_general_kernel and general.is_fast(self.kwargs):
            return general
        return self.nuts(Nuts.usual_warmup if warmup is None else warmup)

    def nuts(self, warmup: int) -> Kernel:
        return Nuts(self.function, warmup, self.starter())

    def source(self, name: str, warmup: int | None) -> Source:
        return OurKernel(name, self._kernel(name, warmup), self.kwargs)

    def offers(self, sampler: str) -> bool:
        try:
            self._kernel(sampler, None)
        except NotOffered:
            return False
        return True

    def estimators(self) -> dict[str, Estimator]:
        return {"ml": report.maximum_likelihood}

    def profile(self, values: Any, options: dict[str, Any], of: Any = None) -> pd.DataFrame:
        return profile.profile(self, values, options, of)

    def marginal_likelihood(self, sites: Sites, method: str | None, seed: int) -> MarginalLikelihood:
        choose("method", method or "bridge", ("chib", "bridge"))
        if method == "chib":
            raise NotOffered("Chib's method does not apply: it is offered for systems only")
        return self.bridge(self.function, self.kwargs, sites, seed)

    def evidence(self, chains: Chains, method: str | None) -> MarginalLikelihood:
        inference = Inference.read(self, **chains.options)
        if inference.weights is None:
            return self.marginal_likelihood(chains.draws.sites, method, chains.run.seed)
        choose("with weights, method", method or "bridge", ["bridge"])
        return bridge(*weighting.weighted_arguments(self, inference), chains.draws.sites, chains.run.seed)

    def warnings_of(self, sites: Sites) -> list[str]:
        return prior_warnings.of_coefficient_prior(self, sites)

    def own_checks(self, results: Results) -> Iterable[checks.Check]:
        """Those that only this kind of model has."""
        return ()

    def _likeliest(self, inference: Inference) -> Optimum | None:
        """The maximum likelihood fit, for the checks of another."""
        if "ml" not in self.estimators() or self.kwargs["prior"].coefficients.size > _MOST_SEARCHED:
            return None
        with (
            threadpool_limits(1),
            np.errstate(all="ignore"),
            suppress(DataError),
        ):  # then it has no highest point
            return report.maximum_likelihood(self, replace(inference, replicates=0))
        return None

    @cached_property
    def _plain_likeliest(self) -> Optimum | None:
        return self._likeliest(Inference())

    def _likeliest_for(self, results: Results, inference: Inference) -> Optimum | None:
        if isinstance(results, Optimum) and results.search is not None:
            return results
        return self._likeliest(inference) if results.inference_options else self._plain_likeliest

    def cautions(self, results: Results, inference: Inference) -> list[str]:
        is_other = isinstance(results, Optimum) and results.method != "ml"
        likeliest = None if is_other else self._likeliest_for(results, inference)
        with threadpool_limits(1), np.errstate(all="ignore"):
            notes = checks.cautions(checks.checks(self, results, likeliest, inference))
        is_comparable = likeliest is not results and bool(self.dependence or self.groups)
        if (
            is_comparable
            and likeliest
            and likeliest.limit is None
            and (edge := likeliest.search and likeliest.search.edge)
        ):
            return [
                f"{edge}, which the prior rules out; the model may be wrong, or weakly identified",
                *notes,
            ]
        return notes

    def checks(self, results: Results) -> pd.DataFrame:
        inference = Inference.read(self, **results.inference_options)
        with threadpool_limits(1), np.errstate(all="ignore"):
            found = checks.checks(self, results, self._likeliest_for(results, inference), inference)
            return checks.table(self, results, found)

    def check_latent(self) -> None:
        if self.draw_latent is None:
            raise NotOffered("this model declares no latent values; leave out latent")

    def latent_values(self, sites: Sites, seed: int) -> np.ndarray:
        self.check_latent()
        return map_chains(self.draw_latent, sites, self.kwargs, seed)


def checked_priors(priors: Priors | None) -> Priors:
    if priors is not None and not isinstance(priors, Priors):
        raise TypeError(f"priors must be heckzoo.Priors(coefficients=..., covariance=...), not {priors!r}")
    return priors or Priors()
