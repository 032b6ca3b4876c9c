"""Saving a fit as one netCDF file, and opening it again. docs/saving.md describes the format."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from heckzoo._errors import DataError
from heckzoo._files import replacing
from heckzoo._results import arviz_versions as _arviz
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit
from heckzoo._results.layout import Block, Layout
from heckzoo._results.posterior import Posterior
from heckzoo._results.records import record_model, restore_model
from heckzoo._zoo.base import Run
from heckzoo.samplers.kernel import Draws

FORMAT = 1
_GROUP = "heckzoo"
Arrays = dict[str, np.ndarray]


def _frame(table: pd.DataFrame | None) -> Any:
    return None if table is None else {"name": table.index.name} | table.to_dict("split")


def _unframe(record: Any) -> pd.DataFrame | None:
    return (
        None
        if record is None
        else pd.DataFrame(record["data"], record["index"], record["columns"]).rename_axis(record["name"])
    )


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": values for name, values in arrays.items()}


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {
        name[len(prefix) + 1 :]: values for name, values in arrays.items() if name.startswith(f"{prefix}.")
    }


def _record_posterior(fit: Posterior) -> tuple[dict[str, Any], Arrays]:
    record = {"run": asdict(fit._run), "columns": list(fit._table.columns), "extras": list(fit._extras)}
    arrays = (
        _prefixed("site", fit._draws.sites)
        | _prefixed("statistic", fit._draws.statistics)
        | {"summary": fit._table.to_numpy()}
    )
    for group, extra in fit._extras.items():
        arrays |= _prefixed(group, extra)
    return record, arrays


def _record_estimate(fit: Estimate) -> tuple[dict[str, Any], Arrays]:
    record = {
        "method": fit.method, "cov": fit._cov, "loglik": fit.loglik, "options": fit._options, "included": fit.included,
        "rows": list(fit._layout.index), "supports": fit._layout.supports.tolist(),
        "maxima": _frame(fit.maxima), "rho_test": _frame(fit.rho_test),
    }  # fmt: skip
    arrays = {"point": fit._point, "covariance": fit.covariance, "path": fit.path, "mc_error": fit._mc_error}
    return record, {name: np.asarray(values) for name, values in arrays.items() if values is not None}


def _restore_estimate(model: Any, record: dict[str, Any], arrays: Arrays) -> Estimate:
    layout = Layout(
        [
            Block(row[1], [tuple(row)], None, support)
            for row, support in zip(record["rows"], record["supports"], strict=True)
        ]
    )
    fit = Estimate(
        model, record["method"], layout, arrays["point"], arrays["covariance"], cov=record["cov"], loglik=record["loglik"],
        maxima=_unframe(record["maxima"]), rho_test=_unframe(record["rho_test"]),
    )  # fmt: skip
    fit._options, fit._mc_error = record["options"], arrays.get("mc_error")
    fit.included = None if record["included"] is None else [tuple(term) for term in record["included"]]
    fit.path = (
        pd.DataFrame(arrays["path"], columns=layout.index).rename_axis("iteration")
        if "path" in arrays
        else None
    )
    return fit


def _digest(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name], "<f8").tobytes())
    return digest.hexdigest()


def save(fit: Any, path: str | os.PathLike[str]) -> None:
    import xarray as xr

    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: the folder {target.parent} does not exist")
    record, arrays = _record_posterior(fit) if isinstance(fit, Posterior) else _record_estimate(fit)
    options = record.get("options", {})
    record["model"], data = record_model(fit.model, options.get("weights"), options.get("cluster"))
    arrays |= _prefixed("data", data)
    text = json.dumps(
        record | {"problems": fit.problems, "notes": fit._notes}, default=lambda value: value.item()
    )
    own = {
        name: ([f"{name}.{axis}" for axis in range(values.ndim)], values) for name, values in arrays.items()
    }
    groups = _arviz.datasets(fit.idata) if isinstance(fit, Posterior) else {}
    groups[_GROUP] = xr.Dataset(own | {"record": ("record.0", np.frombuffer(text.encode(), np.uint8))})
    groups["/"] = xr.Dataset(attrs={"heckzoo_format": FORMAT, "heckzoo_sha256": _digest(text, arrays)})
    with replacing(target) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    import xarray as xr

    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    try:
        with path.open("rb") as file:  # given a path, xarray may answer from a file that stood there before
            attributes = xr.load_dataset(file, engine="h5netcdf").attrs
            version = int(attributes.get("heckzoo_format", 0))
            group = xr.load_dataset(file, group=_GROUP, engine="h5netcdf") if 0 < version <= FORMAT else None
        if group is not None:
            arrays = {str(name): values.to_numpy() for name, values in group.items()}
            text = arrays.pop("record").tobytes().decode()
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(f"{path} is damaged, or is not a netCDF file: {error}") from error
    if version < 1:
        raise DataError(f"{path} was not saved by heckzoo")
    if version > FORMAT:
        raise DataError(
            f"{path} has format {version}, and this heckzoo reads up to {FORMAT}; upgrade heckzoo"
        )
    if _digest(text, arrays) != attributes.get("heckzoo_sha256"):
        raise DataError(f"{path} is damaged: its contents do not match their checksum")
    return json.loads(text), arrays


def load(path: str | os.PathLike[str], *, trusted: bool = False, prior: Any = None) -> Fit:
    """Open a fit that ``fit.save`` wrote.

    Its formulas may use only arithmetic and known transforms, unless the file is ``trusted``; then they
    run as Python and see your functions. A file cannot hold a coefficient prior of your own: pass it
    again as ``prior`` to extend the run or to compute a marginal likelihood.
    """
    record, arrays = _read(Path(path))
    model = restore_model(record["model"], _under("data", arrays), trusted, prior)
    fit: Fit
    if "run" in record:
        draws, extras = (
            Draws(_under("site", arrays), _under("statistic", arrays)),
            {group: _under(group, arrays) for group in record["extras"]},
        )
        fit = Posterior(
            model,
            Run(**record["run"]),
            draws,
            extras,
            pd.DataFrame(arrays["summary"], model._layout.index, record["columns"]),
        )
    else:
        fit = _restore_estimate(model, record, arrays)
    fit.problems, fit._notes = record["problems"], record["notes"]
    return fit
