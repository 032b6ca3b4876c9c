"""The intercepts of a panel's groups, given all that each group shows."""

import jax
import numpy as np
import pandas as pd

from heckzoo._design.groups import Groups
from heckzoo._errors import NotOffered
from heckzoo._results.chains import Chains, Run
from heckzoo._results.entry import Entry
from heckzoo._results.optimum import Z95
from heckzoo._results.parameter_draws import INTERCEPTS, ParameterDraws
from heckzoo._results.results import Results
from heckzoo._results.simulate import sites_of
from heckzoo.numerics.keys import seed_keys
from heckzoo.samplers.density import GivenGroup, GroupMoments
from heckzoo.samplers.driver import map_draws, with_reported
from heckzoo.samplers.kernel import Draws, Sites

_DRAWS = 1000
_AT_ONCE = 20  # draws for which every row's values are in memory


def _groups(entry: Entry) -> Groups:
    if entry.groups is None:
        raise NotOffered("this model has no group intercepts; a formula asks for them by (1 | id)")
    return entry.groups


def _by_group(entry: Entry, function: object, draws: object, count: int) -> np.ndarray:
    """Of a function that gives (..., rows, 2) for each draw."""
    first, parts = _groups(entry).first_rows, []
    for start in range(0, count, _AT_ONCE):
        some = jax.tree.map(lambda own, start=start: own[start : start + _AT_ONCE], draws)
        with jax.enable_x64(True):
            parts.append(np.asarray(map_draws(function, some, entry.kwargs, size=1))[..., first, :])  # type: ignore[arg-type]
    return np.concatenate(parts)


def table(entry: Entry, results: Results) -> pd.DataFrame:
    """The uncertainty is that given the parameters, together with that of the parameters."""
    groups = _groups(entry)
    parameters = results.parameters(_DRAWS // 4)
    moments = _by_group(entry, GroupMoments(entry.function), sites_of(entry, parameters), len(parameters))
    tables = {}
    for j, design in enumerate(entry.designs):
        if design.formula.groups:
            columns = results.describe(moments[:, 0, :, j], True, False)
            error = np.sqrt(columns["std_error"] ** 2 + moments[:, 1, :, j].mean(0))
            own = pd.DataFrame({"estimate": columns["estimate"], "std_error": error}, groups.labels)
            tables[design.name] = own.assign(
                lower=own["estimate"] - Z95 * error, upper=own["estimate"] + Z95 * error
            )
    return pd.concat(tables, names=["equation"])


def _reported(entry: Entry, parameters: ParameterDraws) -> Sites:
    with jax.enable_x64(True):
        return parameters.sites or with_reported(entry.function, sites_of(entry, parameters), entry.kwargs)


def with_intercepts(entry: Entry, results: Results) -> Chains:
    """Draws of the parameters, each with a draw of every group's intercepts. An estimate's are from its normal curve."""
    _groups(entry)
    sites = _reported(entry, results.drawn(_DRAWS, 0))
    sites[INTERCEPTS] = _by_group(entry, GivenGroup(entry.function), (seed_keys(0, _DRAWS), sites), _DRAWS)
    draws = Draws({name: values[None] for name, values in sites.items()}, {})
    return Chains(
        entry.layout, Run("", "", 1, 0, 1, 0), draws, pd.DataFrame(), [], [], options=results.options
    )
