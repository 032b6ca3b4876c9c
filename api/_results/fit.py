"""What posterior and likelihood fits have in common."""

import html
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heckzoo._errors import FitWarning, warn, whole
from heckzoo._results.parameters import Scenarios
from heckzoo._results.predict import Prediction, marginal_effects, predict
from heckzoo._results.simulate import simulate

if TYPE_CHECKING:
    from heckzoo._zoo.base import Model

_FORMATS = {
    "ess": "{:.0f}",
    "rhat": "{:.3f}",
    "inefficiency": "{:.1f}",
    "z": "{:.2f}",
    "p_value": "{:.3f}",
    "pip": "{:.3f}",
}


class Fit:
    """A fitted model. ``problems`` lists the reasons, if any, why ``converged`` is false."""

    def __init__(self, model: "Model", problems: Sequence[str], notes: Sequence[str] = ()) -> None:
        self.model = model
        self.problems = list(problems)
        self._notes = list(notes)  # doubts that are not failures to converge

    @property
    def converged(self) -> bool:
        """Whether the fit passed its checks of convergence."""
        return not self.problems

    @property
    def n_obs(self) -> int:
        """The rows used, selected or not."""
        return self.model.n_obs

    def summary(self) -> pd.DataFrame:
        """Estimates in the data's units, indexed by (equation, term), with 95% intervals."""
        raise NotImplementedError

    def predict(
        self,
        data: Any = None,
        kind: str = "potential",
        *,
        equation: str | None = None,
        level: bool = False,
        category: int | None = None,
    ) -> pd.DataFrame:
        """Expected values for the rows of ``data``, by default the fitted ones, with their uncertainty.

        ``kind`` is the "probability" of selection, the "potential" outcome, the outcome "conditional" on
        selection, or the "unconditional" outcome with zero for the unselected. ``equation`` names the
        outcome where there are several. ``level`` gives exp of a logged outcome, retransformed. For an
        ordered outcome, ``category`` is the position, from 0, of the one whose probability is wanted.
        """
        return predict(Prediction(self, kind, equation, level, category), data)

    def marginal_effects(
        self,
        kind: str = "potential",
        data: Any = None,
        *,
        equation: str | None = None,
        level: bool = False,
        category: int | None = None,
    ) -> pd.DataFrame:
        """Each variable's average effect on what ``predict`` gives: a derivative, or for dummies and factors a change.

        By default the average is over the fitted rows, and for "conditional" over the selected ones.
        """
        return marginal_effects(Prediction(self, kind, equation, level, category), data)

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """New responses for the rows of ``data``, indexed by (draw, row), and NaN where not selected.

        Each draw uses one posterior draw of the parameters, or the point estimates.
        """
        count = whole("draws", draws, 1)
        return simulate(self.model, self._some_sites(count, whole("seed", seed, 0)), data, count, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for ``heckzoo.load``. It holds the columns of the data that the model uses."""
        from heckzoo._results.storage import save  # which needs every model class

        save(self, path)

    def _scenarios(self) -> Scenarios:
        raise NotImplementedError

    def _describe(self, values: np.ndarray, robust: bool, is_probability: bool) -> dict[str, np.ndarray]:
        """The four summary columns, from a quantity's value in each scenario."""
        raise NotImplementedError

    def _some_sites(self, count: int, seed: int) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _row_weights(self) -> np.ndarray:
        return np.ones(self.n_obs)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _heading(self) -> list[str]:
        raise NotImplementedError

    def _footing(self) -> list[str]:
        return []

    def _warn(self) -> None:
        for message in (*self.problems, *self._notes):
            warn(message, FitWarning)

    def _warnings(self) -> list[str]:
        return [f"NOT CONVERGED: {text}" for text in self.problems] + [
            f"Note: {text}" for text in self._notes
        ]

    def __repr__(self) -> str:
        table = self.summary().drop(columns="median", errors="ignore")
        formats = {name: _FORMATS.get(name, "{:.5g}").format for name in table.columns}
        body = table.to_string(formatters=formats, na_rep="")
        rule = "-" * len(body.partition("\n")[0])
        return "\n".join(
            [self.model._describe(), *self._heading(), rule, body, rule, *self._footing(), *self._warnings()]
        )
