"""A fitted equation's covariates on other rows."""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning

from heckzoo._design.columns import argument_values, clean
from heckzoo._design.design import Design
from heckzoo._design.rows import undefined
from heckzoo._design.tables import column, is_missing, with_columns
from heckzoo._errors import DataError, DataWarning, listed, warn

_FAR = 10  # SDs beyond the range of the selected rows, where a value is probably a missing-value code


class Rows(NamedTuple):
    """NaN in the rows that lack a value."""

    matrix: np.ndarray
    smooths: dict[str, np.ndarray]
    offsets: dict[str, np.ndarray]

    @property
    def flat(self) -> np.ndarray:
        """The matrix, the smooths' arguments and the offsets, side by side."""
        return np.column_stack([self.matrix, *self.smooths.values(), *self.offsets.values()])

    def like(self, flat: np.ndarray) -> "Rows":
        """These terms, with the values of another ``flat``."""
        ends = np.cumsum([self.matrix.shape[1], len(self.smooths)])
        matrix, smooths, offsets = np.split(flat, ends, axis=1)
        return Rows(
            matrix,
            dict(zip(self.smooths, smooths.T, strict=True)),
            dict(zip(self.offsets, offsets.T, strict=True)),
        )

    def take(self, rows: slice | np.ndarray) -> "Rows":
        return Rows(
            self.matrix[rows],
            {name: values[rows] for name, values in self.smooths.items()},
            {name: values[rows] for name, values in self.offsets.items()},
        )

    @property
    def complete(self) -> np.ndarray:
        return np.isfinite(self.flat).all(1)


class Encoder:
    """Repeats the coding and transforms that ``design`` learnt from its rows of ``data``."""

    def __init__(self, design: Design, data: pd.DataFrame) -> None:
        self.design = design
        self.fitted = clean(data.loc[design.used, list(design.formula.reads.columns)], design.formula.reads)
        self.variables = [name for name in self.fitted if name not in design.held]

    def levels(self, name: str) -> pd.Index | None:
        """A factor's levels in order, or None for a number."""
        values = self.fitted[name]
        is_factor = values.dtype.kind not in "bf" or name in self.design.formula.reads.factors
        return pd.Categorical(values).categories if is_factor else None

    def _column(
        self, name: str, values: pd.Series, checked: np.ndarray | None = None
    ) -> tuple[np.ndarray, pd.Series]:
        """Which values are usable, and all of them in the fitted type, with a stand-in for the others."""
        fitted = self.fitted[name]
        levels = self.levels(name)
        missing = is_missing(values)
        plain = values.astype(object) if values.dtype.kind not in "biuf" or levels is not None else values
        if levels is None:
            numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
            good = np.isin(numbers, (0, 1)) if fitted.dtype == bool else np.isfinite(numbers)
            cause = "is not a usable number"
            result = pd.Series(np.where(good, numbers, fitted.iloc[0])).astype(fitted.dtype)
        else:
            codes = levels.astype(object).get_indexer(plain)
            codes = np.where(codes < 0, levels.astype(str).get_indexer(plain.astype(str)), codes)
            good = (codes >= 0) & ~missing
            cause = f"the fit never saw; its levels are {listed(levels)}"
            result = pd.Series(levels[codes.clip(0)]).astype(fitted.dtype)
        if checked is not None and (bad := checked & ~good & ~missing).any():
            raise DataError(
                f"column {name!r} holds {values.iloc[bad.argmax()]!r} in row {values.index[bad.argmax()]}, which {cause}"
            )
        return good, result

    def usable(self, name: str, data: pd.DataFrame) -> np.ndarray:
        """The rows whose value of this column a prediction can use."""
        return self._column(name, column(data, name))[0]

    def _with_stand_ins(self, table: pd.DataFrame, good: np.ndarray) -> pd.DataFrame:
        """``table`` with the first fitted row in place of each that is not ``good``."""
        if good.all():
            return table
        return with_columns(
            table, {name: table[name].where(good, self.fitted[name].iloc[0]) for name in table}
        )

    def encode(self, data: pd.DataFrame, checked: np.ndarray | None = None) -> Rows:
        """Text and unseen levels are errors in the ``checked`` rows, and count as missing in the others."""
        formula = self.design.fitted
        data = with_columns(data, self.design.held)
        good = np.ones(len(data), bool)
        table = pd.DataFrame(index=pd.RangeIndex(len(data)))
        for name in formula.reads.columns:
            usable, table[name] = self._column(name, column(data, name), checked)
            good &= usable
        for expression in () if self.design.fills_gaps else formula.covariates:
            good &= ~undefined(expression, table, good)
        table = self._with_stand_ins(table, good)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = formula.matrix(table, self.design.spec)[0]
        except DataMismatchWarning as error:
            raise DataError(f"cannot compute the terms of {formula.text!r} on these rows: {error}") from error
        smooths = {term: argument_values(term, argument, table) for term, argument in formula.smooths.items()}
        offsets = {term: argument_values(term, argument, table) for term, argument in formula.offsets.items()}
        rows = Rows(matrix, smooths, offsets)
        flat = rows.flat
        flat[~(good & np.isfinite(flat).all(1))] = np.nan
        return rows.like(flat)

    @cached_property
    def spreads(self) -> np.ndarray:
        """The SD of each column of ``Rows.flat`` in the fitted rows."""
        design = self.design
        return Rows(design.matrix, design.smooths, design.offsets).flat[design.used].std(0)

    def warn_outside_splines(self, data: pd.DataFrame) -> None:
        """``data`` must have every covariate."""
        data = with_columns(data, self.design.held)
        for spline in self.design.fitted.factors.values():
            if not len(data) or (fitted := spline.spline_argument(self.fitted)) is None:
                continue
            table = pd.DataFrame({name: self._column(name, data[name])[1] for name in spline.reads.columns})
            values: Any = spline.spline_argument(table)
            if outside := ((values < fitted.min()) | (values > fitted.max())).sum():
                warn(
                    f"{outside} rows lie outside the fitted range of {spline.label}, [{fitted.min():g}, {fitted.max():g}], "
                    "where the spline is extrapolated",
                    DataWarning,
                )

    def warn_of_codes(self, data: pd.DataFrame) -> None:
        """``data`` holds unselected rows. The fit ignored their values, but a prediction for them cannot."""
        for name, seen in self.fitted[self.variables].select_dtypes(float).items():
            values = pd.to_numeric(data[name], errors="coerce").astype(float)
            reach = _FAR * seen.std()
            if (far := np.isfinite(values) & ~values.between(seen.min() - reach, seen.max() + reach)).any():
                warn(
                    f"{name!r} is {values[far].iloc[0]:g} in an unselected row, far from its other values; if that means missing, make it NaN",
                    DataWarning,
                )
