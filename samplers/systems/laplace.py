"""The general kernel, told which of a system's parameters are correlations and where to start."""

from collections.abc import Callable

from heckzoo.models.systems.functions import multivariate, system
from heckzoo.samplers.general.transport import TransportMetropolis
from heckzoo.samplers.kernel import Arguments
from heckzoo.samplers.systems.partial_correlations import PARTIAL_CORRELATIONS
from heckzoo.samplers.systems.starts import candidate_starts


class LaplaceMetropolis(TransportMetropolis):
    """``TransportMetropolis`` for a system without smooths, whose likelihood is exact.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    def __init__(self, model: Callable[..., None]) -> None:
        if model not in (system, multivariate):
            raise ValueError(
                "LaplaceMetropolis takes heckzoo.models.system or heckzoo.models.multivariate; "
                "TransportMetropolis takes any model function"
            )
        super().__init__(model, PARTIAL_CORRELATIONS, candidate_starts)

    def check(self, kwargs: Arguments) -> None:
        if kwargs["prior"].smooths:
            raise ValueError("LaplaceMetropolis takes no smooths")
        if kwargs["prior"].structure.is_simulated:
            raise ValueError(
                "LaplaceMetropolis needs an exact likelihood, so at most two equations that are not continuous"
            )
