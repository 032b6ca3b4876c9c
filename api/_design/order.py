"""Which equations' responses are regressors in which others."""

import graphlib
from collections.abc import Hashable, Sequence

from heckzoo._design.formula import Formula
from heckzoo._errors import DataError, listed


def sources(formula: Formula, formulas: Sequence[Formula]) -> list[int]:
    """The equations whose responses ``formula`` uses as regressors."""
    return [
        i
        for i, other in enumerate(formulas)
        if set(other.response_reads.columns[:1]) & set(formula.reads.columns)
    ]


def causal_order(formulas: Sequence[Formula], selectors_of: Sequence[Hashable | None]) -> tuple[int, ...]:
    """The equations, each after its selection equation and its endogenous regressors, always-observed ones first."""
    parents = {j: set(sources(formula, formulas)) - {j} for j, formula in enumerate(formulas)}
    for j, own in parents.items():
        if hidden := [formulas[i].response for i in own if selectors_of[i] not in (None, selectors_of[j])]:
            raise DataError(
                f"{listed(hidden)} is seen only in the rows that select it, so it cannot be a regressor in {formulas[j].text!r}"
            )
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(repr(formulas[j].response) for j in error.args[1])
        raise DataError(f"the endogenous regressors form a cycle: {cycle}") from None
    return tuple(sorted(order, key=lambda j: selectors_of[j] is not None))
