"""A posterior as ArviZ's own object, with named coordinates."""

import re
from typing import Any, NamedTuple

import jax
import numpy as np

from heckzoo._results import arviz_versions
from heckzoo._results.chains import Chains
from heckzoo._results.entry import Entry
from heckzoo._results.layout import variable_name
from heckzoo._results.model_space import ModelSpace
from heckzoo.samplers.kernel import Sites


def _labels(names: Any) -> list[str]:
    """netCDF ends a string at its first null character."""
    return [re.sub("\0", " ", name) for name in names]


class Variables(NamedTuple):
    values: dict[str, np.ndarray]
    coords: dict[str, Any]
    dims: dict[str, list[str]]


def parameters(entry: Entry, sites: Sites) -> Variables:
    """The reported quantities that ``sites`` has, in the data's units."""
    vectors = [block for block in entry.layout.blocks if block.labels is not None]
    coords: dict[str, Any] = {f"{block.name}_term": _labels(block.labels) for block in vectors}
    dims = {block.name: [f"{block.name}_term"] for block in vectors}
    values = {b.name: b.values(sites) for b in entry.layout.blocks if b.source is not None or b.name in sites}
    with jax.enable_x64(True):
        hyper = jax.eval_shape(lambda prior: prior.hyper({}), entry.kwargs["prior"].coefficients)
    values |= {name: sites[name] for name in hyper}
    for term in entry.smooths:
        name = variable_name(f"{term.equation}:{term.name}")
        values[name] = term.draws(sites)
        coords[f"{name}_knot"] = term.smooth.knots
        dims[name] = [f"{name}_knot"]
    return Variables(values, coords, dims)


def posterior_variables(entry: Entry, chains: Chains, space: ModelSpace | None) -> Variables:
    values, coords, dims = parameters(entry, chains.draws.sites)
    if space is not None:
        values["included"] = space.included.reshape(*chains.shape, -1).astype(np.int8)
        coords["candidate"] = _labels(":".join(term) for term in space.candidates)
        dims["included"] = ["candidate"]
    coords["equation"] = _labels(design.name for design in entry.designs)
    dims["latent"] = list(entry.observed_dims)
    return Variables(values | chains.extras.get("posterior", {}), coords, dims)


def to_idata(entry: Entry, chains: Chains, space: ModelSpace | None) -> Any:
    posterior, coords, dims = posterior_variables(entry, chains, space)
    dims |= {
        "response": ["row" if entry.groups is None else "group"],
        entry.observed_name: list(entry.observed_dims),
    }
    groups = {
        "posterior": posterior,
        "sample_stats": chains.draws.statistics,
        "observed_data": {entry.observed_name: entry.kwargs["y"]},
        "log_likelihood": chains.extras.get("log_likelihood", {}),
    }
    return arviz_versions.from_groups(groups, coords, dims)
