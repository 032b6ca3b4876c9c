"""Which kernels, and which other routines, serve each model function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from heckzoo import models, samplers
from heckzoo._errors import choose
from heckzoo.models import heckman, multivariate, system, two_part
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.evidence import chib
from heckzoo.samplers.evidence.bridge import MarginalLikelihood, bridge
from heckzoo.samplers.general.nuts import Nuts
from heckzoo.samplers.heckman import steps as selection_steps
from heckzoo.samplers.heckman import student
from heckzoo.samplers.kernel import Arguments, Kernel, Sites
from heckzoo.samplers.mixtures import steps as mixture_steps
from heckzoo.samplers.systems import steps as system_steps

Function = Callable[..., None]


class Engine(NamedTuple):
    """For each sampler's name but "nuts", ``kernels`` has those to try in turn, or the reason there is none.

    "auto" falls back on NUTS, and NUTS takes its starting points from the first kernel listed.
    """

    kernels: dict[str, Any]
    latent: Callable[..., Any]  # draws the latent values, given one posterior draw
    no_evidence: str | None = None  # why there is no marginal likelihood


_PAIR: dict[str, Any] = {
    "gibbs": [samplers.ConjugateGibbs],
    "augmented": [samplers.AugmentedGibbs],
    "auto": [samplers.GridMetropolis, samplers.SurrogateMetropolis],
}
_STUDENT = Engine(
    {
        "gibbs": [samplers.StudentGibbs],
        "augmented": "no paper simulates missing outcomes under Student-t errors; use 'gibbs' or 'auto'",
        "auto": [samplers.StudentMetropolis, samplers.StudentGibbs],
    },
    student.latent_index,
)
_MIXTURE = Engine(
    {
        "auto": [samplers.BlockedMixtureGibbs],
        "augmented": [samplers.MixtureGibbs, samplers.PolyaUrnGibbs],
        "gibbs": "the paper's samplers for mixtures simulate missing outcomes, so they are 'augmented'; 'auto' does not",
    },
    mixture_steps.latent_index,
    "a mixture's labels can swap, which defeats our estimators of the marginal likelihood; compare by loo()",
)
_SYSTEM = {"gibbs": [samplers.CollapsedOmegaGibbs], "augmented": [samplers.AugmentedOmegaGibbs]}
_ENGINES: dict[Function, Engine] = {
    heckman: Engine(_PAIR, selection_steps.latent_index),
    two_part: Engine(
        _PAIR | {"augmented": "the two-part model has no missing outcomes to simulate"},
        selection_steps.latent_index,
    ),
    models.heckman_student: _STUDENT,
    models.two_part_student: _STUDENT,
    models.heckman_mixture: _MIXTURE,
    models.two_part_mixture: _MIXTURE,
    system: Engine(
        _SYSTEM | {"auto": [samplers.LaplaceMetropolis, samplers.BlockedGibbs]}, system_steps.latent_responses
    ),
    multivariate: Engine(
        _SYSTEM | {"auto": [samplers.LaplaceMetropolis, samplers.AugmentedOmegaGibbs]},
        system_steps.latent_responses,
    ),
}


def choose_kernel(function: Function, kwargs: Arguments, name: str, warmup: int) -> Kernel:
    """The kernel behind a sampler's name, or a ``ValueError`` that says why there is none."""
    table = _ENGINES[function].kernels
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
    return map_chains(_ENGINES[function].latent, sites, kwargs, seed)


def marginal_likelihood(
    function: Function, kwargs: Arguments, sites: Sites, method: str | None, seed: int
) -> MarginalLikelihood:
    if refusal := _ENGINES[function].no_evidence:
        raise ValueError(refusal)
    reason = chib.refusal(kwargs) if function is system else "it is offered for systems only"
    choose("method", method := method or ("bridge" if reason else "chib"), ("chib", "bridge"))
    if method == "bridge":
        return bridge(function, kwargs, sites, seed)
    if reason:
        raise ValueError(f"Chib's method does not apply: {reason}")
    return chib.chib(kwargs, sites, seed)
