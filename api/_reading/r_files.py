"""R's data frames, from saveRDS and save.

The rdata package parses the file. Only data frames are converted, so a workspace may hold anything else.
"""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._errors import DataError, DataWarning, choose, listed, warn
from heckzoo._reading.compression import File
from heckzoo._reading.declared import finished, integers
from heckzoo._reading.options import Options

# The flags by which R marks a string's encoding.
_LATIN1 = 1 << 2
_UTF8 = 1 << 3
# By R's numbers for its types: raw bytes as a string, a package as a namespace, and the base namespace and an
# unbound value as the global environment.
_STAND_INS = {24: 9, 248: 249, 250: 253, 252: 253}
_WITHOUT_FLAGS = (2, 6, 21, 239, 240, 243, 244)  # the parts of byte code that their type alone introduces


def _resolved(node: Any) -> Any:
    return node.referenced_object or node


def _entries(pairs: Any) -> dict[str, Any]:
    """A pair list by name, as R stores attributes and a workspace."""
    entries = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        name = _resolved(pairs.tag).value.value.decode(errors="replace")
        entries[name] = _resolved(pairs.value[0])
        pairs = pairs.value[1]
    return entries


def _classes(node: Any) -> list[str]:
    classes = _entries(node.attributes).get("class")
    return [each.value.decode(errors="replace") for each in classes.value] if classes else []


@dataclass(frozen=True)
class _Converter:
    source: str
    options: Options
    native_encoding: str

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        encoding = self.options.encoding or self.native_encoding
        if node.info.gp & (_UTF8 | _LATIN1):
            encoding = "utf-8" if node.info.gp & _UTF8 else "latin-1"
        try:
            return node.value.decode(encoding)
        except UnicodeDecodeError:
            raise DataError(
                f"{self.source} has text that is not {encoding}; set encoding, as to 'cp1252'"
            ) from None

    def _vector(self, node: Any) -> pd.Series:
        """Whatever its class. Integers and logicals become floats where some are missing."""
        kind = node.info.type.name
        if kind == "STR":
            return pd.Series([self._string(each) for each in node.value], dtype=object)
        values = np.ma.asarray(node.value)
        if kind == "CPLX":
            return pd.Series(values.data)
        if kind == "REAL" or np.ma.is_masked(values):
            floats = np.ma.filled(values.astype(float), np.nan)
            return pd.Series(np.where(np.isnan(floats), np.nan, floats))  # arithmetic on R's NA would warn
        return pd.Series(values.data.astype(bool if kind == "LGL" else np.int64))

    def _factor(self, codes: pd.Series, levels: pd.Series, ordered: bool) -> pd.Series:
        if self.options.labels is False:
            return codes.where(codes > 0)
        positions, categories = pd.factorize(levels)  # a level may itself be NA
        by_row = np.append(-1, positions)[codes.fillna(0).to_numpy(int)]
        return pd.Series(pd.Categorical.from_codes(by_row, list(categories), ordered))

    def _column(self, node: Any) -> pd.Series:
        classes = _classes(node)
        attributes = _entries(node.attributes)
        if "integer64" in classes:  # integers in the bits of doubles
            values = np.asarray(node.value, float).view(np.int64)
            return integers(values, values == np.iinfo(np.int64).min)
        values = self._vector(node)
        if "factor" in classes:
            return self._factor(values, self._vector(attributes["levels"]), "ordered" in classes)
        if "Date" in classes:
            return pd.Series((values * 86_400).to_numpy(float).astype("datetime64[s]"))
        if "POSIXct" in classes:
            moments = (values * 1e6).round().to_numpy(float).astype("datetime64[us]")
            zone = self._vector(attributes["tzone"])[0] if "tzone" in attributes else None
            return pd.Series(moments).dt.tz_localize("UTC").dt.tz_convert(zone or "UTC")
        if "na_values" in attributes:  # SPSS's codes for no answer, as haven keeps them
            values = values.mask(values.isin(self._vector(attributes["na_values"])))
        if "na_range" in attributes:
            values = values.mask(values.between(*self._vector(attributes["na_range"])))
        return values

    def _labels(self, node: Any) -> dict[Any, str]:
        labels = _entries(node.attributes).get("labels")
        if labels is None or "names" not in _entries(labels.attributes):
            return {}
        texts = self._vector(_entries(labels.attributes)["names"])
        return dict(zip(self._vector(labels), texts.fillna(""), strict=True))

    def _index(self, node: Any) -> pd.Index:
        names = self._vector(node)
        if len(names) == 2 and pd.isna(names[0]):  # how R stores 1 to n
            return pd.RangeIndex(abs(int(names[1])))
        if names.tolist() == list(range(1, len(names) + 1)):
            return pd.RangeIndex(len(names))
        return pd.Index(names.tolist())

    def table(self, frame: Any) -> pd.DataFrame:
        attributes = _entries(frame.attributes)
        index = self._index(attributes["row.names"])
        if not frame.value:
            raise DataError(f"the data frame in {self.source} has no columns")
        names = self._vector(attributes["names"]).fillna("")
        columns = []
        labels = {}
        for name, node in zip(names, map(_resolved, frame.value), strict=True):
            is_atomic = node.info.type.name in ("LGL", "INT", "REAL", "CPLX", "STR")
            if is_atomic and len(node.value) == len(index):
                columns.append(self._column(node).rename(name))
                labels[name] = self._labels(node)
            else:
                warn(f"left out column {name!r} of {self.source}, which is a list or a matrix", DataWarning)
        return finished(pd.concat(columns, axis=1).set_axis(index), self.source, self.options, labels)


def _parsed_with_stand_ins(content: bytes) -> Any:
    """For a file with types that rdata does not know, as a fitted model has. Each is read as one of its layout."""
    from rdata.parser import DEFAULT_ALTREP_MAP
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, references: Any = None, repeats: Any = None, info_int: Any = None) -> Any:
            if info_int not in _WITHOUT_FLAGS:
                with self.file.getbuffer() as buffer:
                    at = self.file.tell() + 3  # the type is the last byte of an object's flags
                    buffer[at] = _STAND_INS.get(buffer[at], buffer[at])
            return super().parse_R_object(references, repeats, info_int)

    body = memoryview(content.split(b"X\n", 1)[1])
    return Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP).parse_all()


def _parsed(content: bytes) -> Any:
    from rdata.parser import parse_data

    try:
        return parse_data(content)
    except (ValueError, NotImplementedError):
        if not re.match(rb"(RDX\d\n)?X\n", content):
            raise
    return _parsed_with_stand_ins(content)


def read_r(file: File, options: Options) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Wrong extension|Unknown file type|Tag not implemented")
        parsed = _parsed(file.path.read_bytes())
    objects = _entries(parsed.object) or {file.name: parsed.object}
    frames = {name: node for name, node in objects.items() if "data.frame" in _classes(node)}
    if not frames:
        raise DataError(f"{file.name} holds no data frame; in R, save as.data.frame() of the object")
    if options.sheet is None and len(frames) > 1:
        raise DataError(f"{file.name} has the data frames {listed(frames)}; set sheet to one of them")
    name = next(iter(frames)) if options.sheet is None else options.sheet
    choose("sheet", name, frames)
    native = parsed.extra.encoding
    if native is None or native in ("", "unknown", "ANSI_X3.4-1968", "US-ASCII"):
        native = "utf-8"
    return _Converter(file.name, options, native).table(frames[name])
