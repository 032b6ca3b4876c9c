"""A fit's parameters as many scenarios: posterior draws, or the steps of the delta method."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heckzoo._design.new_rows import Rows
from heckzoo._results import smooths as _smooths
from heckzoo.models.expectations import NormalPair, StudentPair
from heckzoo.models.selection.mixture import Components, log_weights

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model


class Scenarios:
    """``values`` has a row for each scenario and the summary's rows as columns. ``sites`` go with draws."""

    def __init__(
        self, model: "Model", values: pd.DataFrame, sites: dict[str, np.ndarray] | None = None
    ) -> None:
        self.model, self.values, self.sites = model, values, sites or {}
        self._smooths = [(term, term.draws(self.sites)) for term in _smooths.terms(model)]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_mixture(self) -> bool:
        return "component_offset" in self.sites

    def _error(self, *names: str, default: Any) -> Any:
        """The first of these error parameters that the fit has, as a column."""
        found = [name for name in names if ("errors", name) in self.values]
        return self.values["errors", found[0]].to_numpy()[:, None] if found else default

    @property
    def df(self) -> Any:
        return self._error("df", default=None)

    def sd(self, j: int) -> Any:
        design = self.model._designs[j]
        return (
            1.0
            if design.kind in ("binary", "ordered")
            else self._error("sigma", f"sigma[{design.name}]", default=None)
        )

    def rho(self, i: int, j: int) -> Any:
        if (
            "errors",
            "mills",
        ) in self.values:  # the two-step estimator gives only this product a standard error
            return self._error("mills", default=None) / self._error("sigma", default=None)
        first, second = (self.model._designs[k].name for k in sorted((i, j)))
        return self._error("rho", f"rho[{first},{second}]", default=0.0)

    def coefficients(self, j: int) -> np.ndarray:
        design = self.model._designs[j]
        return self.values[design.name][design.columns].to_numpy()

    def cuts(self, j: int) -> list[Any]:
        design = self.model._designs[j]
        return [
            0.0,
            *(
                self.values[design.name, f"cut[{k}]"].to_numpy()[:, None]
                for k in range(2, int(np.nanmax(design.response)) + 1)
            ),
        ]

    def fitted(self, j: int, rows: Rows) -> np.ndarray:
        """(scenarios, rows): the mean of equation j's latent response."""
        total = self.coefficients(j) @ rows.matrix.T
        for term, function in self._smooths:
            if term.equation == self.model._designs[j].name:
                total += term.interpolate(function, rows.smooths[term.name])
        return total

    def pairs(self, j: int, gate: int | None, mean: Any, index: Any) -> Iterator[tuple[Any, Any]]:
        """The log weight and distribution of each component, from the fits of equation j and of its gate.

        With ``index`` None selection is ignored.
        """
        rho = 0.0 if gate is None else self.rho(j, gate)
        index = None if gate is None or index is None else index / self.sd(gate)
        if not self.is_mixture:
            joint = self.df is not None and ("errors", "rho") in self.values
            yield (
                0.0,
                StudentPair(mean, self.sd(j), index, rho, self.df)
                if joint
                else NormalPair(mean, self.sd(j), index, rho),
            )
            return
        logs, c = (
            log_weights(self.sites, np).T[..., None],
            Components(*(part.T[..., None] for part in Components.of(self.sites, np))),
        )
        first, second = (values - (np.exp(logs) * values).sum(0) for values in (c.mean, c.outcome_mean))
        scale, spread = (
            np.sqrt((np.exp(logs) * (c.variance + first**2)).sum(0)),
            self.model.kwargs["prior"].spread,
        )
        sd, outcome_sd = np.sqrt(c.variance), np.sqrt(c.outcome_variance)
        for k, log_weight in enumerate(logs):
            own = None if index is None else (index * scale + first[k]) / sd[k]
            yield (
                log_weight,
                NormalPair(
                    mean + spread * second[k], spread * outcome_sd[k], own, c.slope[k] * sd[k] / outcome_sd[k]
                ),
            )
