"""What posterior and likelihood fits have in common."""

import html
import os
from typing import Any

import pandas as pd

from heckzoo._errors import whole
from heckzoo._results import storage
from heckzoo._results.effects import marginal_effects
from heckzoo._results.entry import Entry
from heckzoo._results.findings import Findings
from heckzoo._results.predict import Prediction, predict
from heckzoo._results.simulate import simulate, some_sites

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

    def __init__(self, model: Any, findings: Findings) -> None:
        self.model = model
        self.entry: Entry = model.entry
        self.findings = findings
        self.problems = findings.problems

    @property
    def converged(self) -> bool:
        """Whether the fit passed its checks of convergence."""
        return not self.problems

    @property
    def n_obs(self) -> int:
        """The rows used, selected or not."""
        return self.entry.n_obs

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
        return predict(Prediction(self.entry, self.findings, kind, equation, level, category), data)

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
        return marginal_effects(Prediction(self.entry, self.findings, kind, equation, level, category), data)

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """New responses for the rows of ``data``, indexed by (draw, row), and NaN where not selected.

        Each draw uses one posterior draw of the parameters, or the point estimates.
        """
        sites = some_sites(self.entry, self.findings, whole("draws", draws, 1), whole("seed", seed, 0))
        return simulate(self.entry, sites, data, draws, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for ``heckzoo.load``. It holds the index, and the values that the model uses."""
        storage.save(self._contents(), path)

    def _contents(self) -> storage.Contents:
        raise NotImplementedError

    def _heading(self) -> list[str]:
        raise NotImplementedError

    def _footing(self) -> list[str]:
        return []

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def __repr__(self) -> str:
        table = self.summary().drop(columns="median", errors="ignore")
        formats = {name: _FORMATS.get(name, "{:.5g}").format for name in table.columns}
        body = table.to_string(formatters=formats, na_rep="")
        rule = "-" * len(body.partition("\n")[0])
        problems = [f"NOT CONVERGED: {text}" for text in self.problems]
        notes = [f"Note: {text}" for text in self.findings.notes]
        return "\n".join(
            [self.entry.describe(), *self._heading(), rule, body, rule, *self._footing(), *problems, *notes]
        )
