"""The harness that every kernel passes through: the three checks that prove a sampler exact."""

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


def limit(comparisons):
    """How many Monte Carlo standard errors the largest of several differences may reach."""
    return stats.norm.isf(FALSE_ALARMS / 2 / comparisons)


def _forward(model, kwargs, key, sites):
    return handlers.trace(handlers.substitute(handlers.seed(model, key), sites)).get_trace(
        **kwargs | {"y": None}
    )


def joint_distribution_gap(
    kernel, kwargs, replicates=4000, rounds=12, tuning_rows=3, view=lambda sites: sites
):
    """Check 1 (Geweke 2004): the largest discrepancy, as a share of what chance allows.

    Each replicate draws parameters from the prior, then alternately simulates data and takes one step.
    An exact kernel leaves the joint distribution as it was. Replicates are independent, so the standard
    errors need no autocorrelation estimates. Proposals are tuned once, on a few fixed rows, so that they
    are wide enough to be accepted for any simulated data.
    """
    by_completeness = np.argsort(np.isnan(kwargs["y"]).reshape(len(kwargs["y"]), -1).sum(1), kind="stable")
    rows = by_completeness[np.arange(-1, tuning_rows - 1)]
    few = take_rows(kwargs, rows)
    model, settings = kernel.model, kernel.tune(few).settings

    def one_round(z, key, kwargs, settings):
        keys = jax.random.split(key, 3)
        now = kwargs | {"y": _forward(model, kwargs, keys[0], z)["y"]["value"]}
        data = kernel.prepare(now)
        state = kernel.first_state(keys[1], z, now, data, settings, 0)
        moved = kernel.next_state(state, kernel.forecast(keys[2], data, settings), data).z
        both = jax.tree.map(lambda *pair: jnp.stack(pair), z, moved)
        return moved, jax.vmap(
            lambda at: jnp.append(ravel_pytree(view(at))[0], Pointwise(model)(at, now).sum())
        )(both)

    def replicate(key, kwargs, settings):
        first, rest = jax.random.split(fork(key)[1])
        z = {
            name: site["value"]
            for name, site in _forward(model, kwargs, first, {}).items()
            if is_latent(site)
        }
        z.pop("y")
        _, record = jax.lax.scan(
            lambda z, key: one_round(z, key, kwargs, settings), z, jax.random.split(rest, rounds)
        )
        return record[0, 0], record[-1, 1]

    run = jax.jit(lambda keys, *shared: jax.lax.map(lambda key: replicate(key, *shared), keys))
    before, after = map(np.asarray, run(seed_keys(1, replicates), kwargs, settings))
    assert np.isfinite(after).all()
    varies = np.ptp(before, axis=0) > 1e-9
    assert ((before != after).mean(0)[varies] > 0.5).all(), "a kernel that stays put would pass"

    ranks = stats.rankdata(np.vstack([before, after])[:, varies], axis=0)
    scores = stats.norm.ppf(ranks / (2 * replicates + 1))
    i, j = np.triu_indices(scores.shape[1])
    moments = np.hstack([scores, scores[:, i] * scores[:, j]])
    gaps = moments[replicates:] - moments[:replicates]
    z = gaps.mean(0) / np.maximum(gaps.std(0), 1e-12) * np.sqrt(replicates)
    return np.abs(z).max() / limit(len(z))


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
