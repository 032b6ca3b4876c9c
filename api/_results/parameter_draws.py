"""Values of a fit's parameters: posterior draws, or for an estimate the steps of the delta method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._design.design import PARAMETER, Design
from heckzoo.samplers.kernel import Sites

#: Among the sites behind predictions for known groups: (draws, groups, 2) of the rule's and the outcome's intercept.
INTERCEPTS = "group_intercepts"


@dataclass(frozen=True)
class ParameterDraws:
    """``values`` has a row for each draw and the summary's rows as columns. ``sites`` go with a posterior."""

    values: pd.DataFrame
    sites: Sites = field(default_factory=dict)
    #: While some rows are predicted, the fit of each formula of the errors and of any second rule, of shape (draws, rows).
    by_row: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def column(self, equation: str, term: str) -> Any:
        """One parameter, of shape (draws, 1)."""
        return self.values[equation, term].to_numpy()[:, None]

    def error(self, name: str) -> Any:
        """One parameter of the errors."""
        return self.column("errors", name)

    def coefficients(self, design: Design) -> np.ndarray:
        """Of shape (draws, columns). They are the first of an equation's rows."""
        if design.kind == PARAMETER:
            return self.values[design.parameter_rows].to_numpy()
        return self.values[design.name].to_numpy()[:, : len(design.columns)]
