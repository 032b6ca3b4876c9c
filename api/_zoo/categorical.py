"""``Heckman(kind="binary")`` and ``kind="ordered"``: a system of two probits, under the rows of ``Heckman``."""

from typing import Any

from heckzoo._results.scenarios import Scenarios
from heckzoo._zoo.parts import system_layout
from heckzoo._zoo.parts.equations import EquationsEntry
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.priors.covariance import InverseWishart


class CategoricalOutcome(EquationsEntry):
    def __init__(self, pair: Pair) -> None:
        covariance = pair.priors.covariance
        if covariance is not None and not (
            isinstance(covariance, InverseWishart) and covariance.concentration
        ):
            raise ValueError(
                "both errors of this model have variance 1, so only their correlation takes a prior: "
                "Priors(rho=...), or for the Gibbs samplers covariance=InverseWishart(concentration=...)"
            )
        super().__init__(pair.designs, pair.table, pair.priors)
        self.layout = system_layout.pair_layout(self.designs)

    def rho(self, scenarios: Scenarios, i: int, j: int) -> Any:
        return scenarios.error("rho")
