"""Refusing data on which a likelihood has no maximum."""

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.identification import never_together, one_sided_levels
from heckzoo._errors import DataError, listed
from heckzoo._results.entry import Entry
from heckzoo.estimators.separation import probit, separating_columns, some_rows_overlap, unbounded_columns
from heckzoo.samplers.kernel import Arguments

SINGULAR = "the errors' covariance matrix is nearly singular: the likelihood is highest where errors are perfectly correlated"


def refuse_separation(
    design: Design,
    data: pd.DataFrame,
    standardized: np.ndarray,
    weights: np.ndarray | None = None,
    free: np.ndarray | None = None,
) -> None:
    """Raise if the ``free`` covariates predict a discrete response perfectly, in all rows or in some."""
    rows = design.used if weights is None else design.used & (weights > 0)
    which = slice(None) if free is None else free
    w = standardized[:, which] if rows.all() else standardized[rows][:, which]
    sides = design.sides[rows]
    if sides.all() and some_rows_overlap(w, sides > 0):
        return
    columns = (
        separating_columns(w, sides > 0, probit(w, sides > 0)) if sides.all() else unbounded_columns(w, sides)
    )
    found = [np.array(design.columns)[which][j] for j in columns]
    if not found:
        return
    what = "selection" if design.name == "selection" else repr(design.label)
    names = one_sided_levels(design, data, rows) or [name for name in found if name != "Intercept"] or found
    raise DataError(
        f"{listed(names)} predicts {what} perfectly in some or all rows, so the likelihood has no maximum; "
        "drop it, or use sample(), whose prior keeps the coefficient finite"
    )


def refuse_unbounded_system(entry: Entry, kwargs: Arguments, weights: np.ndarray | None) -> None:
    """``kwargs`` are the entry's equations as a system."""
    if apart := never_together(entry.designs):
        raise DataError(f"{apart[0]}; fit them apart, or use sample()")
    for design, own in zip(entry.designs, kwargs["prior"].structure.membership == 1, strict=True):
        if design.is_discrete:
            refuse_separation(design, entry.table, kwargs["x"][:, own], weights)
