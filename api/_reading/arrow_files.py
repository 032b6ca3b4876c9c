"""Parquet and Feather files."""

import pandas as pd
import pyarrow as pa

from heckzoo._reading.compression import File
from heckzoo._reading.declared import finished, integers
from heckzoo._reading.options import Options


def _to_pandas(stored: pa.Table) -> pd.DataFrame:
    table = stored.to_pandas()
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        if column.type in (pa.int64(), pa.uint64()) and name in table and table[name].dtype == float:
            table[name] = integers(column.fill_null(0).to_numpy(), column.is_null().to_numpy()).array
    return table


def read_parquet(file: File, options: Options) -> pd.DataFrame:
    import pyarrow.parquet

    with file.path.open("rb") as stream:
        stored = pyarrow.parquet.ParquetFile(stream).read(use_pandas_metadata=True)
    return finished(_to_pandas(stored), file.name, options)


def read_feather(file: File, options: Options) -> pd.DataFrame:
    import pyarrow.feather

    with file.path.open("rb") as stream:
        stored = pyarrow.feather.read_table(stream)
    return finished(_to_pandas(stored), file.name, options)
