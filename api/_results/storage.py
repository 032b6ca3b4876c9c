"""A fit as one netCDF file. docs/saving.md describes the format."""

import hashlib
import io
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._errors import DataError
from heckzoo._files import write_whole
from heckzoo._formats import FORMAT, NEWEST
from heckzoo._results import arviz_versions
from heckzoo._results.chains import Chains, Run
from heckzoo._results.entry import Entry
from heckzoo._results.layout import Block, Layout
from heckzoo._results.optimum import Optimum
from heckzoo._results.records import record_model
from heckzoo.samplers.kernel import Draws

_GROUP = "heckzoo"
Arrays = dict[str, np.ndarray]


class Contents(NamedTuple):
    record: dict[str, Any]
    arrays: Arrays
    groups: dict[str, Any]  # ArviZ's, which are written for ArviZ alone


def _frame(table: pd.DataFrame | None) -> Any:
    return None if table is None else {"name": table.index.name} | table.to_dict("split")


def _unframe(record: Any) -> pd.DataFrame | None:
    if record is None:
        return None
    return pd.DataFrame(record["data"], record["index"], record["columns"]).rename_axis(record["name"])


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": values for name, values in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {
        name[len(prefix) + 1 :]: values for name, values in arrays.items() if name.startswith(f"{prefix}.")
    }


def of_chains(entry: Entry, chains: Chains, idata: Any) -> Contents:
    model, data = record_model(entry, chains)
    record = {
        "run": asdict(chains.run),
        "columns": list(chains.summary.columns),
        "extras": list(chains.extras),
        "model": model,
        "problems": chains.problems,
        "notes": chains.notes,
        "options": chains.options,
        "design": chains.design,
    }
    arrays = _prefixed("data", data) | {"summary": chains.summary.to_numpy()}
    for group, values in {
        "site": chains.draws.sites,
        "statistic": chains.draws.statistics,
        "unscaled": chains.unscaled or {},
        **chains.extras,
    }.items():
        arrays |= _prefixed(group, values)
    return Contents(record, arrays, arviz_versions.datasets(idata))


def to_chains(layout: Layout, record: dict[str, Any], arrays: Arrays) -> Chains:
    return Chains(
        layout=layout,
        run=Run(**record["run"]),
        draws=Draws(under("site", arrays), under("statistic", arrays)),
        summary=pd.DataFrame(arrays["summary"], layout.index, record["columns"]),
        problems=record["problems"],
        notes=record["notes"],
        extras={group: under(group, arrays) for group in record["extras"]},
        options=record.get("options", {}),
        design=record.get("design"),
        unscaled=under("unscaled", arrays) or None,
    )


def of_optimum(entry: Entry, optimum: Optimum) -> Contents:
    model, data = record_model(entry, optimum)
    record = {
        "method": optimum.method,
        "cov": optimum.cov,
        "loglik": optimum.loglik,
        "options": optimum.options,
        "included": optimum.included,
        "rows": list(optimum.layout.index),
        "supports": optimum.layout.supports.tolist(),
        "maxima": _frame(optimum.maxima),
        "rho_test": _frame(optimum.rho_test),
        "model": model,
        "problems": optimum.problems,
        "notes": optimum.notes,
        "design": optimum.design,
        "df": optimum.df,
    }
    own = {name: getattr(optimum, name) for name in ("point", "covariance", "path", "mc_error", "limit")}
    arrays = {name: np.asarray(values) for name, values in own.items() if values is not None}
    return Contents(record, arrays | _prefixed("data", data), {})


def to_optimum(layout: Layout, record: dict[str, Any], arrays: Arrays) -> Optimum:
    if [tuple(row) for row in record["rows"]] != list(layout.index):  # an estimator may have rows of its own
        rows = zip(record["rows"], record["supports"], strict=True)
        layout = Layout([Block(row[1], [tuple(row)], None, support) for row, support in rows])
    return Optimum(
        method=record["method"],
        layout=layout,
        point=arrays["point"],
        covariance=arrays["covariance"],
        cov=record["cov"],
        loglik=record["loglik"],
        maxima=_unframe(record["maxima"]),
        rho_test=_unframe(record["rho_test"]),
        included=None if record["included"] is None else [tuple(term) for term in record["included"]],
        path=arrays.get("path"),
        mc_error=arrays.get("mc_error"),
        limit=arrays.get("limit"),
        problems=record["problems"],
        notes=record["notes"],
        options=record["options"],
        design=record.get("design"),
        df=record.get("df"),
    )


def _digest(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name], "<f8").tobytes())
    return digest.hexdigest()


def save(contents: Contents, path: str | os.PathLike[str]) -> None:
    import xarray as xr

    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: the folder {target.parent} does not exist")
    text = json.dumps(contents.record, default=lambda value: value.tolist())
    arrays = contents.arrays | {"record": np.frombuffer(text.encode(), np.uint8)}
    own = {name: ([f"{name}.{axis}" for axis in range(v.ndim)], v) for name, v in arrays.items()}
    has_codebook = any("codebook" in encoding for encoding in contents.record["model"]["encodings"])
    has_design = contents.record["design"] or ("run" in contents.record and contents.record["options"])
    has_new_rule = bool({"nodes", "seen", "sequential"} & contents.record["model"]["arguments"].keys())
    attributes = {
        "heckzoo_format": NEWEST
        if has_codebook or has_design or has_new_rule or "limit" in arrays
        else FORMAT,
        "heckzoo_sha256": _digest(text, contents.arrays),
    }
    groups = contents.groups | {_GROUP: xr.Dataset(own), "/": xr.Dataset(attrs=attributes)}
    content = io.BytesIO()  # HDF5 ends the process after a write of its own has failed
    xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf")
    write_whole(target, content.getbuffer())


def read(path: Path) -> tuple[int, dict[str, Any], Arrays]:
    """The file's format, its record and its arrays."""
    import xarray as xr

    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    try:
        with path.open("rb") as file:  # given a path, xarray may answer from a file that stood there before
            attributes = xr.load_dataset(file, engine="h5netcdf").attrs
            version = int(attributes.get("heckzoo_format", 0))
            if 0 < version <= NEWEST:
                group = xr.load_dataset(file, group=_GROUP, engine="h5netcdf")
                arrays = {str(name): values.to_numpy() for name, values in group.items()}
                text = arrays.pop("record").tobytes().decode()
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(f"{path} is damaged, or is not a netCDF file: {error}") from error
    if version < 1:
        raise DataError(f"{path} was not saved by heckzoo")
    if version > NEWEST:
        raise DataError(
            f"{path} has format {version}, and this heckzoo reads up to {NEWEST}; upgrade heckzoo"
        )
    if _digest(text, arrays) != attributes.get("heckzoo_sha256"):
        raise DataError(f"{path} is damaged: its contents do not match their checksum")
    return version, json.loads(text), arrays
