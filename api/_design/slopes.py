"""The derivatives of an equation's covariates in one column of the data, row by row."""

import numpy as np
import pandas as pd

from heckzoo._design.new_rows import Encoder, Rows
from heckzoo._design.tables import with_columns

_STEPS = 10.0 ** -np.arange(4, 18)  # in SDs of the variable
_TOLERANCE = 1e-6


def _quotient(
    encoder: Encoder, table: pd.DataFrame, name: str, here: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """A central difference, or a one-sided one at an end of the range; and what rounding may add to it."""
    values = table[name].to_numpy()
    ends = []
    for moved in (values - step, values + step):
        there = encoder.encode(with_columns(table, {name: moved})).flat
        exists = np.isfinite(there).all(1)
        ends.append((np.where(exists, moved, values), np.where(exists[:, None], there, here)))
    (low, below), (high, above) = ends
    distance = (high - low)[:, None]
    with np.errstate(all="ignore"):
        return (above - below) / distance, 1e-15 * (np.abs(above) + np.abs(below)) / distance


def slopes(encoder: Encoder, table: pd.DataFrame, name: str) -> Rows:
    """NaN in a row that has none, as at the jump of ``I(age > 40)``.

    Each row's step shrinks until two quotients agree, so the variable's scale does not matter.
    """
    design = encoder.design
    others = (*design.formula.smooths.values(), *design.formula.offsets.values())
    columns = [design.columns[k] for k in design.formula.positions(design.spec, name)]
    if columns == [name] and not any(name in own.reads.columns for own in others):  # a plain term
        zeros = np.zeros(len(table))
        matrix = (np.array(design.columns) == name) + zeros[:, None]
        return Rows(matrix, dict.fromkeys(design.smooths, zeros), dict.fromkeys(design.offsets, zeros))
    table = with_columns(table[encoder.variables], {name: pd.to_numeric(table[name]).to_numpy(float)})
    rows = encoder.encode(table)
    here = rows.flat
    sd = encoder.fitted[name].std()
    negligible = 1e-9 * encoder.spreads / sd
    found = np.full_like(here, np.nan)
    waiting = np.arange(len(table))
    last = np.full_like(here, np.nan)
    for step in _STEPS * sd:
        quotient, rounding = _quotient(encoder, table.iloc[waiting], name, here[waiting], step)
        agree = (np.abs(quotient - last) <= _TOLERANCE * np.abs(quotient) + negligible + rounding).all(1)
        found[waiting[agree]] = quotient[agree]
        waiting = waiting[~agree]
        last = quotient[~agree]
        if not len(waiting):
            break
    return rows.like(found)
