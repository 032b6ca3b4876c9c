"""A posterior as ArviZ's own object, with named coordinates."""

import re
from typing import Any

import jax
import numpy as np

from heckzoo._results import arviz_versions
from heckzoo._results.chains import Chains
from heckzoo._results.entry import Entry
from heckzoo._results.layout import variable_name
from heckzoo._results.model_space import ModelSpace


def _labels(names: Any) -> list[str]:
    """netCDF ends a string at its first null character."""
    return [re.sub("\0", " ", name) for name in names]


def to_idata(entry: Entry, chains: Chains, space: ModelSpace | None) -> Any:
    sites = chains.draws.sites
    vectors = [block for block in entry.layout.blocks if block.labels is not None]
    coords: dict[str, Any] = {f"{block.name}_term": _labels(block.labels) for block in vectors}
    dims = {block.name: [f"{block.name}_term"] for block in vectors}
    posterior = entry.layout.variables(sites)
    with jax.enable_x64(True):
        hyper = jax.eval_shape(lambda prior: prior.hyper({}), entry.kwargs["prior"].coefficients)
    posterior |= {name: sites[name] for name in hyper}
    if space is not None:
        posterior["included"] = space.included.reshape(*chains.shape, -1).astype(np.int8)
        coords["candidate"] = _labels(":".join(term) for term in space.candidates)
        dims["included"] = ["candidate"]
    posterior |= chains.extras.get("posterior", {})
    for term in entry.smooths:
        name = variable_name(f"{term.equation}:{term.name}")
        posterior[name] = term.draws(sites)
        coords[f"{name}_knot"] = term.smooth.knots
        dims[name] = [f"{name}_knot"]
    coords["equation"] = _labels(design.name for design in entry.designs)
    dims |= {
        "response": ["row"],
        entry.observed_name: list(entry.observed_dims),
        "latent": list(entry.observed_dims),
    }
    groups = {
        "posterior": posterior,
        "sample_stats": chains.draws.statistics,
        "observed_data": {entry.observed_name: entry.kwargs["y"]},
        "log_likelihood": chains.extras.get("log_likelihood", {}),
    }
    return arviz_versions.from_groups(groups, coords, dims)
