"""The harness that every kernel passes through: the three checks that prove a sampler exact."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from scipy import stats

from heckzoo._results.arviz_versions import arviz
from heckzoo.numerics.keys import fork, seed_keys
from heckzoo.samplers.density import Pointwise
from heckzoo.samplers.driver import run_chains
from heckzoo.samplers.general.nuts import Nuts
from heckzoo.samplers.kernel import is_latent, take_rows
from support.data import beside

FALSE_ALARMS = 1e-3  # the chance that one check fails for an exact sampler

# Optimising the code that simulates a few rows would take longer than running it.
_compiled = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def limit(comparisons):
    """How many Monte Carlo standard errors the largest of several differences may reach."""
    return stats.norm.isf(FALSE_ALARMS / 2 / comparisons)


def _forward(model, kwargs, key, sites):
    return handlers.trace(handlers.substitute(handlers.seed(model, key), sites)).get_trace(
        **kwargs | {"y": None}
    )


# Compiled apart from the kernel, so that tests of one design share them and no planted error reaches them.


@partial(_compiled, static_argnums=0)
def _from_prior(model, seeds, kwargs):
    """Each replicate's latent sites, and a key for its rounds."""

    def one(seed):
        first, rest = jax.random.split(fork(seed)[1])
        trace = _forward(model, kwargs, first, {})
        z = {name: site["value"] for name, site in trace.items() if is_latent(site) and name != "y"}
        return z, rest

    return jax.lax.map(one, seeds)


@partial(_compiled, static_argnums=0)
def _responses(model, keys, z, kwargs):
    def one(key, z):
        return _forward(model, kwargs, jax.random.split(key)[0], z)["y"]["value"]

    return jax.lax.map(lambda each: one(*each), (keys, z))


@partial(jax.jit, static_argnums=0)
def _log_likelihoods(model, z, y, kwargs):
    return jax.lax.map(lambda each: Pointwise(model)(each[0], kwargs | {"y": each[1]}), (z, y))


class Fault(NamedTuple):
    """A planted error in the function ``owner.attribute``, which no function with its own ``jax.jit`` may call.

    ``arguments`` maps the function's arguments to wrong ones. ``result`` maps its result and its arguments to a
    wrong result.
    """

    name: str
    owner: Any
    attribute: str
    arguments: Callable = lambda *arguments: arguments
    result: Callable = lambda result, *arguments: result

    def planted(self, is_on):
        """A context in which the function has the error if ``is_on``, and else gives just what it gave."""
        function = getattr(self.owner, self.attribute)

        def either(wrong, right):
            if wrong is right:
                return right
            if callable(right):
                return lambda *arguments: either(wrong(*arguments), right(*arguments))
            return jax.tree.map(partial(jnp.where, is_on), wrong, right)

        def faulty(*arguments):
            result = function(*map(either, self.arguments(*arguments), arguments))
            return either(self.result(result, *arguments), result)

        return mock.patch.object(self.owner, self.attribute, faulty)


def with_each_fault(faults, function):
    """``function`` as it is, and then with each fault. One compilation serves them all."""

    @jax.jit
    def switched(number, *arguments):
        with ExitStack() as stack:
            for own, fault in enumerate(faults, 1):
                stack.enter_context(fault.planted(number == own))
            return function(*arguments)

    return [partial(switched, number) for number in range(len(faults) + 1)]


def largest_gap(changes):
    """The largest mean of a column of independent rows, as a share of what chance allows if all are zero."""
    assert np.isfinite(changes).all()
    z = changes.mean(0) / np.maximum(changes.std(0), 1e-12) * np.sqrt(len(changes))
    return np.abs(z).max() / limit(len(z))


def moment_changes(before, after):
    """Each row's change in the normal scores of the columns that vary, and in their squares and products."""
    assert np.isfinite(after).all()
    varies = np.ptp(before, axis=0) > 1e-9
    assert ((before != after).mean(0)[varies] > 0.5).all(), "a kernel that stays put would pass"
    ranks = stats.rankdata(np.vstack([before, after])[:, varies], axis=0)
    scores = stats.norm.ppf(ranks / (len(ranks) + 1))
    i, j = np.triu_indices(scores.shape[1])
    moments = np.hstack([scores, scores[:, i] * scores[:, j]])
    return moments[len(before) :] - moments[: len(before)]


def joint_distribution_gap(kernel, kwargs, *design, **options):
    """``joint_distribution_gaps`` with no planted error."""
    return joint_distribution_gaps(kernel, kwargs, (), *design, **options)[0]


def joint_distribution_gaps(
    kernel,
    kwargs,
    faults,
    replicates=4000,
    rounds=12,
    tuning_rows=3,
    view=lambda sites: sites,
    steps=1,
    tune=None,
):
    """Check 1 (Geweke 2004): the largest discrepancy as a share of what chance allows; then that with each fault.

    Each replicate draws parameters from the prior, then alternately simulates data and takes ``steps`` steps.
    Only a second step reads what the first left in the kernel's carry. An exact kernel leaves the joint
    distribution as it was. Replicates are independent, so the standard errors need no autocorrelation estimates.
    Proposals are tuned once, on a few fixed rows, so that they are wide enough to be accepted for any simulated data.
    Or ``tune`` gives the kernel's settings, from the prior's draws.

    The ``view`` of the sites and the log-likelihood are compared between a replicate's start and its end. The
    log-likelihood is also compared across each round's steps, on the same data. That takes out the data's own
    noise, and finds a posterior of the wrong width even where the prior is preserved.
    """
    model = kernel.model
    start, rest = _from_prior(model, seed_keys(1, replicates), kwargs)
    round_keys = _compiled(jax.vmap(lambda key: list(jax.random.split(key, rounds))))(rest)
    settings = tune(start) if tune else kernel.tune(_few_rows(kwargs, tuning_rows)).settings

    def move(key, z, kwargs, settings):
        keys = jax.random.split(key, 2 + steps)
        data = kernel.prepare(kwargs)

        def step(state, key):
            return kernel.next_state(state, kernel.forecast(key, data, settings), data), None

        return jax.lax.scan(step, kernel.first_state(keys[1], z, kwargs, data, settings, 0), keys[2:])[0].z

    def move_all(keys, z, y, kwargs, settings):
        return jax.lax.map(lambda each: move(*each[:2], kwargs | {"y": each[2]}, settings), (keys, z, y))

    @_compiled
    def viewed(z):
        return jax.vmap(lambda at: ravel_pytree(view(at))[0])(z)

    def gap(move_all):
        z = start
        record = []
        for keys in round_keys:
            y = _responses(model, keys, z, kwargs)
            moved = move_all(keys, z, y, kwargs, settings)
            record.append([_by_completeness(_log_likelihoods(model, at, y, kwargs), y) for at in (z, moved)])
            z = moved
        record = np.array(record)
        before = np.column_stack([viewed(start), record[0, 0].sum(1)])
        after = np.column_stack([viewed(z), record[-1, 1].sum(1)])
        gains = (record[:, 1] - record[:, 0]).sum(0)
        return largest_gap(np.column_stack([moment_changes(before, after), gains, gains.sum(1)]))

    return [gap(variant) for variant in with_each_fault(faults, move_all)]


def _few_rows(kwargs, count):
    """The row that lacks most responses, and those that lack fewest."""
    order = np.argsort(np.isnan(kwargs["y"]).reshape(len(kwargs["y"]), -1).sum(1), kind="stable")
    return take_rows(kwargs, order[np.arange(-1, count - 1)])


def _by_completeness(values, y):
    """For each replicate, the sums over the rows that lack a response and over those that do not."""
    lacking = np.isnan(y).reshape(*values.shape, -1).any(2)
    return np.column_stack([np.sum(np.asarray(values), 1, where=rows) for rows in (lacking, ~lacking)])


def run(kernel, kwargs, draws, warmup=500, seed=0):
    """The sites' draws, from four chains."""
    return run_chains(
        kernel, kwargs, kernel.tune(kwargs), chains=4, warmup=warmup, draws=draws, seed=seed
    ).sites


def run_nuts(helper, kwargs, draws=2000):
    return run(Nuts(helper.model, 500, helper, target=0.9), kwargs, draws, seed=1)


def disagreement(first, second, names):
    """Check 2: the largest difference in a mean or an SD, as a share of what chance allows."""
    z = []
    for name in names:
        a, b = (np.reshape(sites[name], (*sites[name].shape[:2], -1)) for sites in (first, second))
        for k in np.flatnonzero(np.ptp(a, axis=(0, 1)) > 1e-9):
            for method, statistic in (("mean", np.mean), ("sd", np.std)):
                error = np.hypot(*(np.ravel(arviz().mcse(v[..., k], method=method))[0] for v in (a, b)))
                z.append((statistic(a[..., k]) - statistic(b[..., k])) / error)
    return np.abs(z).max() / limit(len(z))


def assert_matches_reference(fit, params, means=0.1, sds=0.1):
    """Check 3: means within a share of the reference SD, and SDs within a share of themselves."""
    table = beside(fit, params)
    assert ((table.estimate - table.value).abs() / table.scale).max() < means
    if sds is not None:
        assert (table.std_error / table.scale - 1).abs().max() < sds
