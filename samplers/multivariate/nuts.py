"""The baseline for a system whose likelihood is simulated."""

from collections.abc import Callable
from typing import Any

from heckzoo.models.systems.functions import with_points
from heckzoo.samplers.general.nuts import Nuts
from heckzoo.samplers.kernel import Kernel
from heckzoo.samplers.multivariate.pseudo_marginal import POINTS, PseudoMarginal


class PseudoMarginalNuts(PseudoMarginal):
    """NUTS given GHK's points, in turn with their renewal. ``helper`` is a kernel that finds its starts."""

    name = Nuts.name
    usual_draws = Nuts.usual_draws

    def __init__(
        self,
        model: Callable[..., None],
        warmup: int,
        helper: Kernel,
        target: float = 0.8,
        points: int = POINTS,
    ) -> None:
        super().__init__(model, Nuts(with_points, warmup, helper, target), points)

    def resume(self, last: Any, fresh: Any) -> Any:
        """The adaptation goes on, with the energy and gradient that the new points give."""
        return last[0]._replace(potential_energy=fresh[0].potential_energy, z_grad=fresh[0].z_grad), last[1]
