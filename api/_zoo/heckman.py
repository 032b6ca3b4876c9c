"""The models with one outcome and one selection equation."""

from collections.abc import Callable
from typing import Any, ClassVar

import pandas as pd

from heckzoo._design import equations as _design
from heckzoo._design import identification
from heckzoo._design.design import Request
from heckzoo._design.scope import callers_scope
from heckzoo._results.estimate import Estimate
from heckzoo._results.layout import Block, Layout
from heckzoo._zoo import error_models as _error_models
from heckzoo._zoo import heckman_estimates as _heckman_estimates
from heckzoo._zoo import profile as _profile
from heckzoo._zoo import pxmcem_estimates as _pxmcem_estimates
from heckzoo._zoo import student_estimates as _student_estimates
from heckzoo._zoo import subset_estimates as _subset_estimates
from heckzoo._zoo import system_layout as _systems
from heckzoo._zoo.base import Model, checked_priors
from heckzoo._zoo.doubts import of_coefficient_prior, of_mixture
from heckzoo._zoo.error_models import Errors
from heckzoo.models import heckman
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.priors.covariance import InverseWishart
from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture, StudentT
from heckzoo.models.selection.normal import standardized_arguments
from heckzoo.models.systems.functions import system
from heckzoo.samplers.kernel import Draws, Sites


class SelectionModel(Model):
    _correlated: ClassVar[bool]

    def __init__(
        self, selection: str, outcome: str, data: Any, *, priors: Priors | None = None, errors: Errors = None
    ) -> None:
        self.priors, self.errors = checked_priors(priors), errors
        self._arguments = {"selection": selection, "outcome": outcome, "errors": errors}
        self.function = _error_models.function_for(errors, self._correlated)
        requests = [
            Request(selection, "binary", None, "selection"),
            Request(outcome, "continuous", 0, "outcome"),
        ]
        self._designs, self._data = _design.build(requests, data, callers_scope())
        identification.warn_of_binary(self._designs[1])
        if self._correlated:
            identification.warn_of_weak_design(*self._designs)
        if any(design.smooths for design in self._designs):
            self._as_system()
            return
        self.kwargs, self._terms = standardized_arguments(
            [design.regression for design in self._designs], self.priors, errors
        )
        blocks = [Block.coefficients(design.name, design.columns) for design in self._designs]
        blocks += [Block.error("sigma", "positive")] + [Block.error("rho", "correlation")] * self._correlated
        self._layout = Layout(blocks + _error_models.blocks(errors))

    def _as_system(self) -> None:
        """Smooth terms use the model function and samplers of ``System``."""
        if not self._correlated:
            raise ValueError(
                "TwoPart takes no s(x) terms; fit its two independent equations as two System models"
            )
        if self.errors is not None:
            raise ValueError("s(x) terms need normal errors")
        if isinstance(self.priors.covariance, InverseWishart):
            raise ValueError("with s(x) terms the selection variance is fixed at 1; use NormalInverseGamma")
        self.function = system
        self.kwargs, self._terms = _systems.arguments(self._designs, self.priors)
        self._layout = _systems.pair_layout(self._designs)

    @property
    def _has_profile(self) -> bool:
        return self.function is heckman

    def _completed(self, draws: Draws, seed: int) -> Draws:
        return (
            _error_models.with_clusters(self, draws, seed)
            if isinstance(self.errors, DirichletProcess)
            else draws
        )

    def _doubts(self, sites: Sites) -> list[str]:
        if isinstance(self.errors, NormalMixture | DirichletProcess):
            return of_coefficient_prior(self, sites) + of_mixture(self, sites)
        return super()._doubts(sites)

    def _estimators(self) -> dict[str, Callable[..., Estimate]]:
        if isinstance(self.errors, StudentT):
            return {"ml": _student_estimates.student_ml}
        if self.function is system or self.errors is not None:
            return {}
        estimators: dict[str, Callable[..., Estimate]] = {"ml": _heckman_estimates.maximum_likelihood}
        if self._correlated:
            estimators["two-step"] = _heckman_estimates.two_step
            estimators["px-mcem"] = _pxmcem_estimates.px_mcem_of_pair
        return estimators | {
            "stepwise": _subset_estimates.stepwise,
            "adaptive-lasso": _subset_estimates.adaptive_lasso,
        }


class Heckman(SelectionModel):
    """The sample selection model: an outcome seen only where a probit, with a correlated error, selects it.

    ``selection`` and ``outcome`` are formulas over the columns of ``data``. The selection response is
    0/1, boolean, yes/no or an expression; with none (``"~ x + z"``), rows with an outcome are selected.
    ``errors`` is None for normal errors, or ``StudentT()``, ``NormalMixture(k)`` or ``DirichletProcess()``.
    """

    _correlated = True

    def profile(self, rho: Any = None) -> pd.DataFrame:
        """Maximum likelihood with the correlation fixed at each value in ``rho``, by default a grid.

        It is indexed by (rho, equation, term). Standard errors take rho as known.
        """
        return _profile.profile(self, rho)


class TwoPart(SelectionModel):
    """The two-part model: a probit, and an independent regression on the selected rows.

    It takes the same arguments as ``Heckman``.
    """

    _correlated = False
