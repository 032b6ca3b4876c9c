"""How large a problem may be. Past a limit heckzoo refuses before it fills the memory."""

from collections.abc import Mapping

import psutil

from heckzoo._errors import DataError

MOST_ROWS = 50_000_000
MOST_COLUMNS = 1_200  # of one equation; the samplers' time grows with their cube
MOST_LEVELS = 1_000
MOST_CATEGORIES = 50
MOST_EQUATIONS = 24
MOST_PAIRS = 8
MOST_SWITCHES = 8  # selection and censored equations, whose patterns are enumerated
_BYTES_PER_CELL = 50  # of the covariates: a fit holds about six copies of them
_BYTES_PER_VALUE = 24  # of stored draws, which are copied as chains are joined


def memory() -> float:
    """The machine's memory in bytes."""
    return psutil.virtual_memory().total


def _too_much(needed: float) -> str:
    return f"would need about {needed / 1e9:,.0f} GB, and this machine has {memory() / 1e9:,.0f}"


def check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise DataError(f"the data have {rows:,} rows, and the limit is {MOST_ROWS:,}")


def check_design(equation: str, rows: int, widths: Mapping[str, int]) -> None:
    """``widths`` gives the number of columns that each term makes."""
    columns = sum(widths.values())
    widest = max(widths, key=widths.__getitem__, default="")
    cause = (
        f"; {widest!r} makes {widths[widest]:,} of the columns. Is an ID used as a factor?"
        if columns > 2 * len(widths)
        else ""
    )
    if columns > MOST_COLUMNS:
        raise DataError(
            f"the equation {equation!r} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}{cause}"
        )
    if (needed := _BYTES_PER_CELL * rows * columns) > memory():
        raise DataError(
            f"{rows:,} rows by the {columns:,} columns of the equation {equation!r} {_too_much(needed)}{cause}"
        )


def check_stored(draws: int, values: int, advice: str) -> None:
    if (needed := _BYTES_PER_VALUE * draws * values) > memory():
        raise ValueError(f"storing {draws:,} draws of {values:,} values {_too_much(needed)}; {advice}")


def most_stored(values: int) -> int:
    """How many draws of this many values the memory holds."""
    return int(memory() / (_BYTES_PER_VALUE * values))
