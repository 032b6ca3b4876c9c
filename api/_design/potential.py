"""The design of an outcome that holds its treatment, as it would be without and with that treatment."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._errors import DataError, DataWarning, listed, warn


def treatment_columns(selection: Design, outcome: Design) -> list[str]:
    """Those of the rule's response that the outcome's terms read."""
    return [
        name for name in selection.formula.response_reads.columns if name in outcome.formula.reads.columns
    ]


def potential_designs(
    selection: Design, outcome: Design, table: pd.DataFrame, regimes: Mapping[int, str]
) -> list[Design]:
    """One for each response in ``regimes``. It holds the treatment's columns at their values in one such row."""
    names = treatment_columns(selection, outcome)
    if not names:
        left = selection.formula.left
        assert left is not None
        term = left.aliases.show(left.code) if left.is_column else f"I({left.label})"
        term = f"C({term})" if selection.levels else term
        raise DataError(
            f"the outcome's formula {outcome.formula.text!r} lacks the treatment; add {term} to its terms"
        )
    designs = []
    for value, among in regimes.items():
        rows = selection.response == value
        design = replace(outcome, among=among, at=(value,) * bool(outcome.at))
        design.held = {name: table[name].iloc[rows.argmax()] for name in names}
        own, fitted = (
            Encoder(design, table).encode(table),
            Rows(outcome.matrix, outcome.smooths, outcome.offsets),
        )
        design.matrix, smooths, design.offsets = own.like(
            np.where(outcome.used[:, None], own.flat, fitted.flat)
        )
        if any(not np.array_equal(own, outcome.smooths[name]) for name, own in smooths.items()):
            raise DataError(
                "a smooth's argument cannot hold the treatment; Switching gives each regime its own"
            )
        if not np.allclose(design.matrix[rows], outcome.matrix[rows], 1e-9, 1e-9 * outcome.matrix.std(0)):
            raise DataError(
                f"the outcome's terms vary with {listed(names)} among the {among} rows, so the outcome under the "
                f"other treatment is undefined; make {selection.label!r} a column, and use it in both formulas"
            )
        designs.append(design)
    if not np.isfinite([design.matrix for design in designs]).all():
        raise DataError(
            f"a term of {outcome.formula.text!r} is undefined under the treatment that a row did not have"
        )
    return designs


def warn_of_ready_made_interactions(
    selection: Design, outcome: Design, table: pd.DataFrame, regimes: Mapping[int, str]
) -> None:
    """Of a covariate that is zero throughout one regime."""
    numbers = Encoder(outcome, table).fitted.select_dtypes(["number", "bool"])
    for name in numbers.columns.difference(selection.formula.response_reads.columns):
        for value, among in regimes.items():
            if not numbers[name][selection.response[outcome.used] == value].any():
                warn(
                    f"{name!r} is 0 in every {among} row. If it is a product with the treatment, write that "
                    "product in the formula, with ':'; treatment effects hold a ready-made column fixed",
                    DataWarning,
                )
