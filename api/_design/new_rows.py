"""A fitted equation's covariates on other rows."""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from heckzoo._design import columns
from heckzoo._design.equations import Design
from heckzoo._errors import DataError, DataWarning, listed, warn

_FAR = 10  # SDs beyond the range of the selected rows, where a value is probably a missing-value code


class Rows(NamedTuple):
    """NaN in the rows that lack a value."""

    matrix: np.ndarray
    smooths: dict[str, np.ndarray]

    def take(self, rows: slice | np.ndarray) -> "Rows":
        return Rows(self.matrix[rows], {name: values[rows] for name, values in self.smooths.items()})

    @property
    def complete(self) -> np.ndarray:
        return np.isfinite(np.column_stack([self.matrix, *self.smooths.values()])).all(1)


class Encoder:
    """Repeats the coding and transforms that ``design`` learnt from its rows of ``data``."""

    def __init__(self, design: Design, data: pd.DataFrame) -> None:
        self.design = design
        self.fitted = columns.clean(
            data.loc[design.used, list(design.formula.reads.columns)], design.formula.reads
        )

    def levels(self, name: str) -> pd.Index | None:
        """A factor's levels in order, or None for a number."""
        values = self.fitted[name]
        is_factor = values.dtype.kind not in "bf" or name in self.design.formula.reads.factors
        return pd.Categorical(values).categories if is_factor else None

    def _column(self, name: str, values: pd.Series, strict: bool) -> tuple[np.ndarray, pd.Series]:
        """Which values are usable, and all of them in the fitted type, with a stand-in for the others."""
        fitted, levels, missing = self.fitted[name], self.levels(name), columns.is_missing(values)
        plain = values.astype(object) if values.dtype.kind not in "biuf" or levels is not None else values
        if levels is None:
            numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
            good, cause = (
                np.isin(numbers, (0, 1)) if fitted.dtype == bool else np.isfinite(numbers),
                "is not a usable number",
            )
            result = pd.Series(np.where(good, numbers, fitted.iloc[0])).astype(fitted.dtype)
        else:
            codes = levels.astype(object).get_indexer(plain)
            codes = np.where(codes < 0, levels.astype(str).get_indexer(plain.astype(str)), codes)
            good, cause = (codes >= 0) & ~missing, f"the fit never saw; its levels are {listed(levels)}"
            result = pd.Series(levels[codes.clip(0)]).astype(fitted.dtype)
        if strict and (bad := ~good & ~missing).any():
            raise DataError(
                f"column {name!r} holds {values.iloc[bad.argmax()]!r} in row {values.index[bad.argmax()]}, which {cause}"
            )
        return good, result

    def _encode(self, data: pd.DataFrame, strict: bool) -> Rows:
        formula, good, table = (
            self.design.formula,
            np.ones(len(data), bool),
            pd.DataFrame(index=pd.RangeIndex(len(data))),
        )
        for name in formula.reads.columns:
            usable, table[name] = self._column(name, columns.column(data, name), strict)
            good &= usable
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = np.array(
                    self.design.spec.get_model_matrix(table, context=formula.reads.scope), float
                )
        except (FormulaicError, DataMismatchWarning) as error:
            raise DataError(f"cannot compute the terms of {formula.text!r} on these rows: {error}") from error
        smooths = {
            name: columns.smooth_values(code, table, formula.smooth_reads[name])
            for name, code in formula.smooths.items()
        }
        good &= Rows(matrix, smooths).complete
        return Rows(
            np.where(good[:, None], matrix, np.nan),
            {name: np.where(good, values, np.nan) for name, values in smooths.items()},
        )

    @cached_property
    def _row_by_row(self) -> bool:
        """Whether a row's terms are the same alone as among the others, unlike those of ``I(x - x.mean())``."""
        design = self.design
        whole = np.column_stack([design.matrix, *design.smooths.values()])[design.used]
        alone = [self._encode(self.fitted.iloc[[row]], False) for row in (0, -1)]
        return np.allclose(
            [np.hstack([rows.matrix[0], *rows.smooths.values()]) for rows in alone], whole[[0, -1]]
        )

    def encode(self, data: pd.DataFrame, strict: bool = True) -> Rows:
        """Unless ``strict``, text and unseen levels count as missing."""
        if not self._row_by_row:
            raise DataError(
                f"a term of {self.design.formula.text!r} depends on other rows, so it cannot be computed anew; "
                "use center() or scale(), or make it a column"
            )
        return self._encode(data, strict)

    def warn_of_codes(self, data: pd.DataFrame) -> None:
        """The fit ignored what unselected rows hold, but a prediction for them cannot."""
        for name, seen in self.fitted.select_dtypes(float).items():
            values, reach = pd.to_numeric(data[name], errors="coerce").astype(float), _FAR * seen.std()
            if (far := np.isfinite(values) & ~values.between(seen.min() - reach, seen.max() + reach)).any():
                warn(
                    f"{name!r} is {values[far].iloc[0]:g} in an unselected row, far from its other values; if that means missing, make it NaN",
                    DataWarning,
                )
