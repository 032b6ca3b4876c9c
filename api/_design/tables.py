"""Any kind of table as a DataFrame with NumPy-backed columns, and what counts as missing in it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._errors import DataError, unknown_column
from heckzoo._reading import codebook

LABELS_ADVICE = (
    "; if these are value labels, read the file with labels=False (--no-labels) to keep its numbers"
)


def as_table(data: Any) -> pd.DataFrame:
    """A pandas, polars or Arrow table, or a dict of columns. The user's own object is not changed."""
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        data = _from_arrow(data)
    if not len(data):
        raise DataError("the data have no rows")
    table = data.set_axis(pd.Index([str(name) for name in data.columns], dtype=object), axis=1)
    for position, dtype in enumerate(data.dtypes):
        if (plain := _plain(table.iloc[:, position], dtype)) is not None:
            table.isetitem(position, plain)
    return table


def _from_arrow(data: Any) -> pd.DataFrame:
    import pyarrow as pa

    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # a lazy polars query
        data = data.collect()
    if isinstance(data, pd.Series) or not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(f"data must be a pandas, polars or Arrow table, not {type(data).__name__}")
    arrow = data.to_arrow() if hasattr(data, "to_arrow") else pa.table(data)
    if arrow.schema.pandas_metadata:  # which declares the index and the order of levels
        return arrow.to_pandas()
    return arrow.to_pandas(types_mapper=pd.ArrowDtype)


def _plain(values: pd.Series, dtype: Any) -> Any:
    """The values in a type that behaves as NumPy's do, or None if theirs already does."""
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow_column(values)
    if isinstance(dtype, pd.SparseDtype):
        return values.sparse.to_dense().array
    if isinstance(dtype, pd.Float32Dtype | pd.Float64Dtype):  # these can hold a NaN that is not missing
        return values.to_numpy(dtype.numpy_dtype, na_value=np.nan)
    return None


def _from_arrow_column(values: pd.Series) -> Any:
    import pyarrow as pa

    array = pa.chunked_array(pa.array(values.array))
    kind = array.type
    if pa.types.is_dictionary(kind):
        factor = array.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered)).to_pandas().array
        # Unordered levels stand as they first occur, and the base level must not depend on that.
        return factor if kind.ordered else factor.reorder_categories(factor.categories.sort_values())
    if array.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        return pd.array(array.to_pandas(integer_object_nulls=True))  # floats would merge long IDs
    return array.to_pandas().array


def column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        raise unknown_column(name, data.columns)
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"the data have {values.shape[1]} columns named {name!r}")
    return values


def with_columns(data: pd.DataFrame, changed: Mapping[str, Any]) -> pd.DataFrame:
    """A copy with some columns replaced. Unlike ``assign`` it takes any name."""
    table = data.copy(deep=False)
    for name, values in changed.items():
        table[name] = values
    return table


def is_text(values: pd.Series) -> bool:
    return values.dtype == object or isinstance(values.dtype, pd.StringDtype)


def is_factor(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def is_logical(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values) == "boolean"


def is_missing(values: pd.Series) -> np.ndarray:
    """NaN, None, or blank text."""
    missing = values.isna().to_numpy()
    if is_text(values):
        return missing | (values.astype(str).str.strip() == "").to_numpy(bool)
    return missing


def blanked(values: pd.Series, kept: np.ndarray) -> pd.Series:
    """Missing outside the ``kept`` rows, and of the same kind within them."""
    if kept.all():
        return values
    if values.dtype.kind in "biu":
        values = values.convert_dtypes()
    return values.where(kept)


def complete_column(data: pd.DataFrame, name: str, role: str) -> pd.Series:
    """The column that an option names, if every row has it."""
    if not isinstance(name, str):
        raise TypeError(f"{role} must be the name of a column, not {type(name).__name__}")
    values = column(data, name)
    if (missing := is_missing(values)).any():
        raise DataError(
            f"the {role} column {name!r} is missing in {missing.sum()} rows, first in row {data.index[missing.argmax()]}"
        )
    return values


def read_weights(data: pd.DataFrame, name: str) -> np.ndarray:
    values = complete_column(data, name, "weights")
    numbers = pd.to_numeric(values.astype(object) if is_factor(values) else values, errors="coerce").to_numpy(
        float
    )
    if is_factor(values) and (np.isnan(numbers).any() or codebook(values)):
        raise DataError(f"the weights column {name!r} is a factor, not a number{LABELS_ADVICE}")
    if not (np.isfinite(numbers).all() and (numbers >= 0).all() and numbers.any()):
        raise DataError(
            f"the weights column {name!r} must hold finite numbers, none negative and not all zero"
        )
    return numbers
