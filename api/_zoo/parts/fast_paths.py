"""The one table of what serves a model better than the engine does, or follows a paper step for step."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from heckzoo import samplers
from heckzoo._results.optimum import Optimum
from heckzoo._zoo.estimating import direct, pxmcem, subsets, two_step
from heckzoo._zoo.parts import system_layout
from heckzoo._zoo.parts.general import Estimator, Kernels
from heckzoo.models import functions
from heckzoo.models.priors.bundle import Priors
from heckzoo.samplers.heckman import steps, student
from heckzoo.samplers.heckman.switching_starts import candidate_starts


class FastPath(NamedTuple):
    """The defaults are those of a model that is not in the table."""

    function: Callable[..., None] | None = None  # the name by which these kernels know the model
    kernels: Kernels = {}
    estimators: Mapping[str, Estimator] = {}  # beside "ml"
    is_in_numpy: bool = False  # whether ``HeckmanLikelihood`` is its likelihood
    starter: Any = None  # a kernel whose starts serve NUTS
    candidates: Any = None
    draw_latent: Any = None


def _normal(function: Callable[..., None], estimators: Mapping[str, Estimator], augmented: Any) -> FastPath:
    kernels = {
        "auto": [samplers.GridMetropolis, samplers.SurrogateMetropolis],
        "gibbs": [samplers.ConjugateGibbs],
        "augmented": augmented,
    }
    latent = None if function is functions.treatment else steps.latent_index
    return FastPath(
        function, kernels, estimators, is_in_numpy=True, starter=samplers.ConjugateGibbs, draw_latent=latent
    )


def _student(function: Callable[..., None]) -> FastPath:
    kernels: Kernels = {
        "auto": [samplers.StudentMetropolis, samplers.StudentGibbs],
        "gibbs": [samplers.StudentGibbs],
        "augmented": "no paper simulates missing outcomes under Student-t errors; use 'gibbs' or 'auto'",
    }
    return FastPath(function, kernels, starter=samplers.StudentGibbs, draw_latent=student.latent_index)


def _px_mcem(entry: direct.Climbed, seed: int = 0, max_iterations: int = 2000) -> Optimum:
    kwargs = system_layout.arguments(entry.designs, Priors())[0]
    return pxmcem.px_mcem(entry, kwargs, system_layout.pair_layout(entry.designs), seed, max_iterations)


_SUBSETS: dict[str, Estimator] = {"stepwise": subsets.stepwise, "adaptive-lasso": subsets.adaptive_lasso}
_TWO_STEP: dict[str, Estimator] = {"two-step": two_step.of_one_outcome}
FAST_PATHS = {
    functions.HECKMAN: _normal(
        functions.heckman, _TWO_STEP | {"px-mcem": _px_mcem} | _SUBSETS, [samplers.AugmentedGibbs]
    ),
    functions.TWO_PART: _normal(
        functions.two_part, _SUBSETS, "the two-part model has no missing outcomes to simulate"
    ),
    functions.TREATMENT: _normal(
        functions.treatment, _TWO_STEP, "the treatment model has no missing outcomes to simulate"
    ),
    functions.HECKMAN_STUDENT: _student(functions.heckman_student),
    functions.TWO_PART_STUDENT: _student(functions.two_part_student),
    functions.SWITCHING: FastPath(
        functions.switching, estimators={"two-step": two_step.of_regimes}, candidates=candidate_starts
    ),
}
