"""Stata, SPSS and SAS files, which ReadStat reads."""

from typing import Any

import pandas as pd

from heckzoo._errors import DataError
from heckzoo._reading.compression import File
from heckzoo._reading.declared import finished
from heckzoo._reading.options import Options

_TRANSPORT_MEMBER = b"HEADER RECORD*******MEMB"


def read_with_readstat(file: File, options: Options) -> pd.DataFrame:
    import pyreadstat

    readers: dict[str, Any] = {
        ".dta": pyreadstat.read_dta,
        ".sav": pyreadstat.read_sav,
        ".zsav": pyreadstat.read_sav,
        ".sas7bdat": pyreadstat.read_sas7bdat,
        ".xpt": pyreadstat.read_xport,
    }
    # ReadStat would take a second data set for more rows of the first.
    if file.ending == ".xpt" and file.path.read_bytes().count(_TRANSPORT_MEMBER) > 1:
        raise DataError(f"{file.name} holds several data sets; export the one to read by itself")
    try:
        table, about = readers[file.ending](str(file.path), encoding=options.encoding)
    except UnicodeDecodeError as error:
        raise DataError(f"{file.name} has text that is not UTF-8; set encoding, as to 'cp1252'") from error
    return finished(table.infer_objects(), file.name, options, about.variable_value_labels)
