"""What posterior and likelihood fits have in common."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from heckzoo._errors import FitWarning, warn

if TYPE_CHECKING:
    from heckzoo._model import Model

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
        return not self.problems

    @property
    def n_obs(self) -> int:
        """The rows used, selected or not."""
        return self.model.n_obs

    def summary(self) -> pd.DataFrame:
        """Estimates in the data's units, indexed by (equation, term), with 95% intervals."""
        raise NotImplementedError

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
