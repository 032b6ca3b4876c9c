"""The columns of a table's body, in the order in which they can be settled."""

import numpy as np
import pandas as pd

from heckzoo._reading.columns import Column, Habits
from heckzoo._reading.grid import Grid
from heckzoo._reading.marks import FileMarks
from heckzoo._reading.options import Options
from heckzoo._reading.plain import PlainNumbers, plain_numbers


def _short_cut(grid: Grid, name: str, at: int, rows: np.ndarray, options: Options) -> PlainNumbers | None:
    if (
        grid.stored is not None
        or name in options.text
        or options.missing is not None
        or options.missing_in(name)
    ):
        return None
    plain = plain_numbers(grid.texts(at, rows))
    return plain if plain and options.decimal in (None, plain.mark) else None


def read_columns(
    grid: Grid, columns: dict[str, int], rows: np.ndarray, options: Options
) -> dict[str, pd.Series]:
    """``columns`` has each name's position in the grid.

    A column waits for the others only if it must, since its cells take more memory than its values.
    """
    habits = Habits(FileMarks(grid.separator), grid.quotes_na)
    in_sheet = grid.stored is not None
    values = {}
    waiting = []
    for name, at in columns.items():
        plain = _short_cut(grid, name, at, rows, options)
        column = Column(name, plain.sample if plain else grid.cells(at, rows), options, in_sheet)
        habits.learn(column)
        if column.needs_habits:
            waiting.append((column, plain))
        else:
            values[name] = pd.Series(plain.values, copy=False) if plain else column.values(habits)
    for column, plain in waiting:
        name = column.name
        if plain is None:
            values[name] = column.values(habits)
        elif plain.mark == "." and habits.marks.assumes_point:
            values[name] = pd.Series(plain.values, copy=False)
        else:
            values[name] = Column(name, grid.cells(columns[name], rows), options, in_sheet).values(habits)
    return {name: values[name] for name in columns}
