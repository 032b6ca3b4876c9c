"""A posterior with every group that ArviZ's checks read.

ArviZ cannot compare NaNs. So each response is a variable of its own, over the rows where it was seen. Its
replicates and its log-likelihood are conditional on that, and a row's log-likelihoods add up to its whole. A panel
has one log-likelihood, of its groups.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from heckzoo._errors import FitWarning, NotOffered, warn
from heckzoo._limits import check_stored
from heckzoo._results import arviz_versions
from heckzoo._results.chains import Chains
from heckzoo._results.entry import Entry
from heckzoo._results.idata import parameters, posterior_variables
from heckzoo._results.layout import variable_name
from heckzoo._results.loo import by_unit
from heckzoo._results.model_space import ModelSpace
from heckzoo._results.simulate import prior_sites, replicates
from heckzoo.samplers.density import LogPrior
from heckzoo.samplers.driver import map_draws
from heckzoo.samplers.kernel import Draws

_PRIOR_DRAWS = 500
Group = dict[str, np.ndarray]


def _row_labels(entry: Entry) -> np.ndarray:
    """The table's index, with any repeated label numbered, since ArviZ selects by label."""
    index = entry.table.index
    if index.nlevels > 1:
        index = index.map(lambda levels: ", ".join(map(str, levels)))
    if not index.is_unique:
        repeat = index.to_series().groupby(index.factorize()[0]).cumcount()
        return np.array([f"{label} #{k + 1}" for label, k in zip(index, repeat, strict=True)])
    return np.asarray(index) if index.dtype.kind in "iufM" else np.asarray(index.astype(str), str)


def _by_response(entry: Entry, names: list[str], values: list[np.ndarray]) -> Group:
    """Discrete responses are whole numbers, by which ArviZ knows them."""
    discrete = [design.is_discrete for design in entry.designs]
    return {
        name: own.astype(int) if is_discrete and np.isfinite(own).all() else own
        for name, own, is_discrete in zip(names, values, discrete, strict=True)
    }


def _simulated(entry: Entry, chains: Chains, names: list[str], seed: int) -> dict[str, Group]:
    groups = {}
    try:
        prior = prior_sites(entry, _PRIOR_DRAWS, seed)
        groups["prior"] = parameters(entry, {name: values[None] for name, values in prior.items()}).values
        seen = replicates(entry, prior, seed, from_prior=True).seen
        groups["prior_predictive"] = _by_response(entry, names, [values[None] for values in seen])
    except NotOffered as error:
        warn(f"the prior predictive group is left out: {error}", FitWarning)
    try:
        seen = replicates(entry, chains.pooled(), seed + 1).seen
        groups["posterior_predictive"] = _by_response(
            entry, names, [v.reshape(*chains.shape, -1) for v in seen]
        )
    except NotOffered as error:
        warn(f"the posterior predictive group is left out: {error}", FitWarning)
    return groups


def with_all_groups(entry: Entry, chains: Chains, space: ModelSpace | None, thin: int, seed: int) -> Any:
    entry.need_prior()
    posterior, coords, dims = posterior_variables(entry, chains, space)
    posterior = {name: values[:, ::thin] for name, values in posterior.items()}
    chains = replace(chains, draws=Draws(*jax.tree.map(lambda values: values[:, ::thin], chains.draws)))
    check_stored(chains.count + _PRIOR_DRAWS, 2 * entry.n_obs * len(entry.designs), "keep fewer, with thin")

    names = [variable_name(design.label) for design in entry.designs]
    names = [f"{n}_{d.name}" if names.count(n) > 1 else n for n, d in zip(names, entry.designs, strict=True)]
    names = [f"{name}_response" if name in ("chain", "draw", "row") else name for name in names]
    labels = _row_labels(entry)
    response_dims = {}
    for name, design in zip(names, entry.designs, strict=True):
        dim = "row" if design.used.all() else f"{name}_row"
        coords[dim] = labels[design.used]
        response_dims[name] = [dim]

    if entry.groups is None:
        parts = entry.split_log_likelihood(chains.parameters(chains.count)).reshape(
            *chains.shape, entry.n_obs, -1
        )
        log_likelihood = {name: parts[:, :, entry.designs[j].used, j] for j, name in enumerate(names)}
    else:
        name = "groups" if "groups" not in names else "all_groups"
        log_likelihood = {name: by_unit(entry, chains.pooled()).reshape(*chains.shape, -1)}
        coords["group_label"], response_dims[name] = (
            np.asarray(entry.groups.labels.astype(str), str),
            ["group_label"],
        )
    with jax.enable_x64(True):
        log_prior = map_draws(LogPrior(entry.function), chains.pooled(), entry.kwargs)
    log_prior = {name: values.reshape(chains.shape) for name, values in log_prior.items()}
    simulated = _simulated(entry, chains, names, seed)
    of_parameters: dict[str, Any] = {
        "posterior": posterior,
        "prior": simulated.pop("prior", {}),
        "sample_stats": chains.draws.statistics
        | {"lp": sum(own.sum(2) for own in log_likelihood.values()) + sum(log_prior.values())},
    }
    of_responses = simulated | {
        "observed_data": _by_response(entry, names, [d.response[d.used] for d in entry.designs]),
        "log_likelihood": log_likelihood,
    }
    # A response may have the name of its equation's coefficients, so each kind of group has dimensions of its own.
    return arviz_versions.joined(
        arviz_versions.from_groups(of_parameters, coords, dims),
        arviz_versions.from_groups(of_responses, coords, response_dims),
        arviz_versions.from_groups({"log_prior": log_prior}, {}, {}),
    )
