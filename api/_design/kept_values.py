"""The part of a table that a model reads, which is all that a saved fit may hold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.new_rows import Encoder
from heckzoo._design.tables import blanked
from heckzoo._errors import DataError


def values_read(designs: Sequence[Design], data: pd.DataFrame) -> dict[str, pd.Series]:
    """Each column that a formula names, blank wherever neither the fit nor a prediction can use it."""
    needed: dict[str, np.ndarray] = {}
    for design in designs:
        if design.reads_dropped_rows:
            raise DataError(
                f"cannot save this fit: {design.label!r} depends on rows that were dropped, which a file does not "
                "hold; make it a column, and fit again"
            )
        for name in design.formula.response_reads.columns:
            needed[name] = needed.get(name, False) | design.used
        needed |= dict.fromkeys(design.formula.groups, np.ones(len(data), bool))
        encoder = Encoder(design, data)
        for name in design.formula.reads.columns:
            needed[name] = needed.get(name, False) | design.used | encoder.usable(name, data)
    return {name: blanked(data[name], rows) for name, rows in needed.items()}
