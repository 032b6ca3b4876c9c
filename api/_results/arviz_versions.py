"""Everything that differs between ArviZ 0.23 and ArviZ 1."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np


@cache
def arviz() -> Any:
    """ArviZ, imported on first use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def is_legacy() -> bool:
    return arviz().__version__.startswith("0.")


def from_groups(
    groups: dict[str, dict[str, np.ndarray]], coords: dict[str, Any], dims: dict[str, list[str]]
) -> Any:
    """An InferenceData or a DataTree."""
    groups = {name: group for name, group in groups.items() if group}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*[Mm]ore chains")
        if not is_legacy():
            return arviz().from_dict(groups, coords=coords, dims=dims)
        warnings.filterwarnings("ignore", ".*log_prior group is not defined")
        log_prior = groups.pop("log_prior", None)  # which from_dict does not know
        idata = arviz().from_dict(**groups, coords=coords, dims=dims)
        if log_prior is not None:
            idata.add_groups(log_prior=arviz().dict_to_dataset(log_prior))
        return idata


def joined(first: Any, *others: Any) -> Any:
    """``first``, with the groups of the others added."""
    for other in others:
        for name, dataset in datasets(other).items():
            if is_legacy():
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", ".*log_prior.* is not defined")
                    first.add_groups({name: dataset})
            else:
                first[name] = dataset
    return first


@contextmanager
def silenced() -> Iterator[None]:
    """Within it ArviZ gives no warnings, and may run on several threads: it restores the filters that they share."""
    arviz()  # whose import may set filters of its own
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def loo(log_likelihood: np.ndarray, relative_ess: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Pointwise elpd and Pareto k, and the highest reliable k."""
    data = from_groups(
        {"posterior": {"_": log_likelihood[..., 0]}, "log_likelihood": {"y": log_likelihood}}, {}, {}
    )
    with silenced():  # the caller warns once, for all rows
        result = arviz().loo(data, pointwise=True, reff=relative_ess)
    pointwise = result.loo_i if is_legacy() else result.elpd_i
    return np.asarray(pointwise), np.asarray(result.pareto_k), float(result.good_k)


def plot_trace(idata: Any, names: list[str]) -> Any:
    """A matplotlib figure of the chains and their densities."""
    if is_legacy():
        figure = arviz().plot_trace(idata, var_names=names).ravel()[0].figure
        figure.tight_layout()
        return figure
    return arviz().plot_trace_dist(idata, var_names=names, backend="matplotlib").viz["figure"].item()


def datasets(idata: Any) -> dict[str, Any]:
    """The groups as xarray datasets."""
    if is_legacy():
        return {name: idata[name] for name in idata.groups()}
    return {name: node.to_dataset() for name, node in idata.children.items()}
