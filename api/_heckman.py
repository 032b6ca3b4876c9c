"""The models with one outcome and one selection equation."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from heckzoo import _design, _heckman_estimates, _subset_estimates
from heckzoo._estimate import Estimate
from heckzoo._formula import callers_scope
from heckzoo._layout import Block, Layout
from heckzoo._model import Model, checked_priors
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection import heckman, standardized_arguments, two_part
from heckzoo.samplers import AugmentedGibbs, ConjugateGibbs, GridMetropolis, SurrogateMetropolis
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.kernel import Kernel, Sites
from heckzoo.samplers.selection_steps import latent_index


class SelectionModel(Model):
    _correlated: ClassVar[bool]

    def __init__(self, selection: str, outcome: str, data: Any, *, priors: Priors | None = None) -> None:
        self.priors = checked_priors(priors)
        requests = [
            _design.Request(selection, "binary", None, "selection"),
            _design.Request(outcome, "continuous", 0, "outcome"),
        ]
        self._designs, self._data = _design.build(requests, data, callers_scope())
        _design.warn_of_binary(self._designs[1])
        if self._correlated:
            _design.warn_of_weak_design(*self._designs)
        self.function = heckman if self._correlated else two_part
        self.kwargs, self._terms = standardized_arguments(
            [design.regression for design in self._designs], self.priors
        )
        blocks = [Block.coefficients(design.name, design.columns) for design in self._designs]
        blocks += [Block.error("sigma", "positive")] + [Block.error("rho", "correlation")] * self._correlated
        self._layout = Layout(blocks)

    def _kernels(self) -> dict[str, Sequence[type[Kernel] | str]]:
        return {
            "auto": [GridMetropolis, SurrogateMetropolis],
            "gibbs": [ConjugateGibbs],
            "augmented": [
                AugmentedGibbs
                if self._correlated
                else "the two-part model has no missing outcomes to simulate"
            ],
        }

    def _estimators(self) -> dict[str, Callable[..., Estimate]]:
        estimators: dict[str, Callable[..., Estimate]] = {"ml": _heckman_estimates.maximum_likelihood}
        if self._correlated:
            estimators["two-step"] = _heckman_estimates.two_step
        return estimators | {
            "stepwise": _subset_estimates.stepwise,
            "adaptive-lasso": _subset_estimates.adaptive_lasso,
        }

    def _latent(self, sites: Sites, seed: int) -> np.ndarray:
        return map_chains(latent_index, sites, self.kwargs, seed)


class Heckman(SelectionModel):
    """The sample selection model: an outcome seen only where a probit, with a correlated error, selects it.

    ``selection`` and ``outcome`` are formulas over the columns of ``data``. The selection response is
    0/1, boolean, yes/no or an expression; with none (``"~ x + z"``), rows with an outcome are selected.
    """

    _correlated = True


class TwoPart(SelectionModel):
    """The two-part model: a probit, and an independent regression on the selected rows.

    It takes the same arguments as ``Heckman``.
    """

    _correlated = False
