"""Patterns in the data that leave a parameter poorly identified, or not at all."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

from heckzoo._design.columns import clean
from heckzoo._design.design import Design
from heckzoo._design.order import sources
from heckzoo._design.responses import COUNTS
from heckzoo._errors import DataError, DataWarning, warn

_ONES = 15  # counts of 1, beside which a count of 0 should have come up


def warn_of_weak_design(selection: Design, outcome: Design) -> None:
    """Warn if only normality identifies the correlation of this pair's errors."""
    if set(selection.formula.reads.columns) <= set(outcome.formula.reads.columns):
        warn(
            f"no exclusion restriction: every variable that selects {outcome.formula.response!r} also explains it, "
            "so the errors' correlation is identified by their assumed distribution alone",
            DataWarning,
        )


def warn_of_binary(outcome: Design) -> None:
    if outcome.kind == "continuous" and np.isin(outcome.response[outcome.used], (0, 1)).all():
        warn(
            f"the outcome {outcome.formula.response!r} is 0/1, but this model takes it to be continuous; "
            "say kind='binary'",
            DataWarning,
        )


def check_zero_counts(outcome: Design, table: pd.DataFrame, is_hurdle: bool) -> None:
    """A hurdle's second part has none, and any other model of counts expects some."""
    if outcome.kind not in COUNTS or outcome.among != "selected":
        return
    counts = outcome.response[outcome.used]
    if is_hurdle and (counts == 0).any():
        raise DataError(
            f"{outcome.label!r} is 0 in {(counts == 0).sum()} selected rows, first in row "
            f"{table.index[outcome.used][counts.argmin()]}, but the second part of a hurdle model has no zeros; "
            f"write '{outcome.label} > 0' on the left of the first formula, or use Heckman if a selected count can be 0"
        )
    if not is_hurdle and counts.min() == 1 and (counts == 1).sum() >= _ONES:
        warn(
            f"no selected count of {outcome.label!r} is 0, though {(counts == 1).sum()} are 1, and this model expects "
            f"zeros among the selected; if selection means a positive count, fit the hurdle model, "
            f"TwoPart(kind={outcome.kind!r})",
            DataWarning,
        )


def warn_of_no_instrument(design: Design, designs: Sequence[Design]) -> None:
    formulas = [other.formula for other in designs]
    for source in (formulas[i] for i in sources(design.formula, formulas)):
        if source is not design.formula and set(source.reads.columns) <= set(design.formula.reads.columns):
            warn(
                f"the endogenous regressor {source.response!r} has no instrument: every variable in its equation "
                f"is also in that of {design.name!r}",
                DataWarning,
            )


def never_together(designs: Sequence[Design]) -> list[str]:
    """A message for each two responses that no row has both of."""
    return [
        f"{first.name!r} and {second.name!r} are never observed together, so the data cannot identify "
        f"rho[{first.name},{second.name}]"
        for first, second in combinations(designs, 2)
        if not (first.used & second.used).any()
    ]


def empty_cells(designs: Sequence[Design]) -> list[str]:
    """A message for each two binary responses of whose four combinations one never occurs."""
    messages = []
    for (i, first), (j, second) in combinations(enumerate(designs), 2):
        both = first.used & second.used
        is_hidden = first.selected_by == j or (second.selected_by == i and second.among != "all")
        if not (first.kind == second.kind == "binary" and both.any()) or is_hidden:
            continue
        seen = set(zip(first.response[both], second.response[both], strict=True))
        cells = [
            f"{first.name!r} = {a} and {second.name!r} = {b}"
            for a, b in product((0, 1), repeat=2)
            if (a, b) not in seen
        ]
        if cells:
            messages.append(
                f"no row has {', or '.join(cells)}; this empty cell draws rho[{first.name},{second.name}] to -1 or 1"
            )
    return messages


def one_sided_levels(design: Design, data: pd.DataFrame, rows: np.ndarray) -> list[str]:
    """The levels of factors, as ``factor = level``, whose ``rows`` are all at the same open end of a response."""
    formula = design.formula
    table = clean(data.loc[design.used, list(formula.linear_reads.columns)], formula.linear_reads)
    counted = rows[design.used]
    sides = pd.Series(design.sides[design.used][counted])
    found = []
    for factor in formula.factors.values():
        if (levels := factor.categories(table)) is not None:
            values = sides.groupby(levels[counted], observed=True).mean().abs()
            found += [f"{factor.label} = {level}" for level in values.index[values == 1]]
    return found
