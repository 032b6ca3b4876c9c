"""A table as plain arrays and JSON, from which it comes back with the same values and kinds of column."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._reading import codebook, keep_codebook

Encoding = dict[str, Any]


def plain_value(value: Any) -> Any:
    """A number or a string as JSON holds it, and anything else as its text."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    return value if isinstance(value, str | bool | int | float) else str(value)


def _coded(values: Any) -> tuple[np.ndarray, Encoding]:
    codes, levels = pd.factorize(values)
    return codes.astype(np.int32), {"levels": [plain_value(level) for level in levels]}


def _pack(values: pd.Series, whole: bool = False) -> tuple[np.ndarray, Encoding]:
    dtype = values.dtype
    if isinstance(dtype, pd.IntervalDtype):
        return _pack(values.astype("category"))
    if isinstance(dtype, pd.CategoricalDtype):
        factor = values.cat if whole else values.cat.remove_unused_categories().cat
        levels = [plain_value(level) for level in factor.categories]
        encoding: Encoding = {"levels": levels, "ordered": bool(factor.ordered)}
        if whole and (labels := codebook(values)):
            encoding["codebook"] = labels
        return factor.codes.to_numpy(np.int32), encoding
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        stored = {"b": "int8", "i": "int64", "u": "uint64", "f": "float64"}[dtype.kind]
        return values.to_numpy(stored), {"dtype": dtype.name}
    codes, encoding = _coded(values)
    if dtype.kind in "biufmM" or isinstance(dtype, pd.PeriodDtype):
        encoding["restore"] = str(dtype)
    return codes, encoding


def _unpack(array: np.ndarray, encoding: Encoding) -> Any:
    if "ordered" in encoding:
        factor = pd.Categorical.from_codes(array, encoding["levels"], encoding["ordered"])
        return keep_codebook(factor, encoding["codebook"]) if "codebook" in encoding else factor
    if "levels" not in encoding:
        return array.astype(encoding["dtype"])
    levels = np.array([*encoding["levels"], None], object)
    if "restore" in encoding:
        return pd.array(levels, dtype=encoding["restore"])[array]
    return levels[array]


def record_table(
    table: pd.DataFrame, whole: Container[str] = ()
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The index's first level, then each column, then the index's other levels.

    A factor keeps its codebook, and the categories that no row has, only if it is named in ``whole``.
    """
    index = table.index
    first, *others = (pd.Series(index.get_level_values(k)) for k in range(index.nlevels))
    packed = [_pack(first), *(_pack(table[name], name in whole) for name in table), *map(_pack, others)]
    record = {
        "columns": list(table.columns),
        "encodings": [encoding for _, encoding in packed],
        "index": [None if name is None else plain_value(name) for name in index.names],
    }
    return record, {f"column_{k}": array for k, (array, _) in enumerate(packed)}


def restore_table(record: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> pd.DataFrame:
    first, *rest = (_unpack(arrays[f"column_{k}"], each) for k, each in enumerate(record["encodings"]))
    count = len(record["columns"])
    names = record.get("index", [None])
    if len(names) > 1:
        index = pd.MultiIndex.from_arrays([first, *rest[count:]], names=names)
    else:
        index = pd.Index(first, name=names[0])
    return pd.DataFrame(dict(zip(record["columns"], rest[:count], strict=True)), index=index)
