"""Which kernels, and which other routines, serve each model function."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from heckzoo import models, samplers
from heckzoo._errors import choose
from heckzoo.models import heckman, multivariate, system, two_part
from heckzoo.samplers import chib, mixture_steps, selection_steps, student, system_steps
from heckzoo.samplers.bridge import MarginalLikelihood, bridge
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.kernel import Arguments, Kernel, Sites
from heckzoo.samplers.nuts import Nuts

Function = Callable[..., None]
_FAST_PAIR = [samplers.GridMetropolis, samplers.SurrogateMetropolis]
_STUDENT = {
    "gibbs": [samplers.StudentGibbs],
    "augmented": "no paper simulates missing outcomes under Student-t errors; use 'gibbs' or 'auto'",
    "auto": [samplers.StudentMetropolis, samplers.StudentGibbs],
}
_MIXTURE = {
    "auto": [samplers.BlockedMixtureGibbs],
    "augmented": [samplers.MixtureGibbs, samplers.PolyaUrnGibbs],
    "gibbs": "the paper's samplers for mixtures simulate missing outcomes, so they are 'augmented'; 'auto' does not",
}
_PAPERS_SYSTEM = {"gibbs": [samplers.CollapsedOmegaGibbs], "augmented": [samplers.AugmentedOmegaGibbs]}

# For each name but "nuts", the kernels to try in turn, or the reason there is none. "auto" falls back
# on NUTS, and NUTS takes its starting points from the first kernel listed.
_KERNELS: dict[Function, dict[str, Any]] = {
    heckman: {"gibbs": [samplers.ConjugateGibbs], "augmented": [samplers.AugmentedGibbs], "auto": _FAST_PAIR},
    two_part: {
        "gibbs": [samplers.ConjugateGibbs],
        "augmented": "the two-part model has no missing outcomes to simulate",
        "auto": _FAST_PAIR,
    },
    models.heckman_student: _STUDENT,
    models.two_part_student: _STUDENT,
    models.heckman_mixture: _MIXTURE,
    models.two_part_mixture: _MIXTURE,
    system: _PAPERS_SYSTEM | {"auto": [samplers.LaplaceMetropolis, samplers.BlockedGibbs]},
    multivariate: _PAPERS_SYSTEM | {"auto": [samplers.LaplaceMetropolis, samplers.AugmentedOmegaGibbs]},
}
_LATENT: dict[Function, Callable[..., Any]] = {
    heckman: selection_steps.latent_index,
    two_part: selection_steps.latent_index,
    models.heckman_student: student.latent_index,
    models.two_part_student: student.latent_index,
    models.heckman_mixture: mixture_steps.latent_index,
    models.two_part_mixture: mixture_steps.latent_index,
    system: system_steps.latent_responses,
    multivariate: system_steps.latent_responses,
}


def choose_kernel(function: Function, kwargs: Arguments, name: str, warmup: int) -> Kernel:
    """The kernel behind a sampler's name, or a ``ValueError`` that says why there is none."""
    table = _KERNELS[function]
    reason = candidates = table.get(name, ())
    for candidate in () if isinstance(candidates, str) else candidates:
        kernel = candidate(function)
        try:
            with jax.enable_x64(True):
                kernel.check(kwargs)
        except ValueError as error:
            reason = str(error)
        else:
            if name != "auto" or kernel.is_fast(kwargs):
                return kernel
    if name not in ("auto", "nuts"):
        raise ValueError(f"the sampler {name!r} cannot fit this model: {reason}")
    return Nuts(function, warmup, next(iter(table.values()))[0](function))


def latent_values(function: Function, kwargs: Arguments, sites: Sites, seed: int) -> np.ndarray:
    return map_chains(_LATENT[function], sites, kwargs, seed)


def marginal_likelihood(
    function: Function, kwargs: Arguments, sites: Sites, method: str | None, seed: int
) -> MarginalLikelihood:
    if function in (models.heckman_mixture, models.two_part_mixture):
        raise ValueError(
            "a mixture's labels can swap, which defeats our estimators of the marginal likelihood; compare by loo()"
        )
    reason = chib.refusal(kwargs) if function is system else "it is offered for systems only"
    choose("method", method := method or ("bridge" if reason else "chib"), ("chib", "bridge"))
    if method == "bridge":
        return bridge(function, kwargs, sites, seed)
    if reason:
        raise ValueError(f"Chib's method does not apply: {reason}")
    return chib.chib(kwargs, sites, seed)
