"""A panel against the pooled fit, and against NUTS on a model that samples the intercepts. speed.py runs this."""

import json
import statistics
import sys
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from specifications import rand_panel, rand_years
from timing import peak_gb, timed

from heckzoo.models.selection.distributions import SelectedNormal


def sampled_intercepts(w: Any, x: Any, y: Any, group: Any, prior: Any, groups: int) -> None:
    """The same posterior. The intercepts are standard normals times their root, which suits groups of few rows."""
    b = prior.coefficients.sample()
    z = prior.sample_atanh_rho(1.0)
    sigma = prior.spread * jnp.sqrt(prior.sample_variance(1.0, z))
    of_rule = numpyro.sample("sd_selection", dist.HalfNormal(2.0))
    of_outcome = numpyro.sample("sd_outcome", dist.HalfNormal(2.0 * prior.spread))
    between = numpyro.sample("atanh_rho_intercepts", dist.Logistic(0.0, 0.5))
    first, second = numpyro.sample("normals", dist.Normal(0, 1).expand((2, groups)).to_event(2))
    own = of_outcome * (jnp.tanh(between) * first + second / jnp.cosh(between))
    index = w @ b[: w.shape[1]] + (of_rule * first)[group]
    mean = prior.center + prior.spread * (x @ b[w.shape[1] :]) + own[group]
    numpyro.sample("y", SelectedNormal(index, mean, sigma, z), obs=y)


def _nuts(model: Any, near: dict[str, Any]) -> float:
    """The lowest ESS of the parameters. Two chains of the default length start at a draw of the posterior."""
    numpyro.enable_x64()
    latent = ("standardized", "atanh_rho", "variance", "sd_selection", "sd_outcome", "atanh_rho_intercepts")
    groups = len(model.entry.groups.labels)
    start = {name: near[name] for name in latent} | {"normals": np.zeros((2, groups))}
    kernel = numpyro.infer.NUTS(
        lambda: sampled_intercepts(**model.kwargs, groups=groups),
        init_strategy=numpyro.infer.init_to_value(values=start),
        dense_mass=[latent],
    )
    mcmc = numpyro.infer.MCMC(
        kernel, num_warmup=500, num_samples=1000, num_chains=2, chain_method="sequential", progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples(group_by_chain=True)
    return min(float(np.min(effective_sample_size(np.asarray(draws[name])))) for name in latent)


def estimates() -> dict[str, Any]:
    """Warm, with the building of the model. A tenth of the groups is timed before and after all of them."""
    data = rand_years()
    tenth = data[data.zper % 10 == 0]

    def seconds(rows: pd.DataFrame, is_panel: bool = True) -> float:
        return timed(lambda: rand_panel(rows, is_panel).estimate())[0]

    seconds(tenth)
    before, few_gb = seconds(tenth), peak_gb()
    pooled = [seconds(data, False) for _ in range(3)]
    whole = seconds(data)
    pooled += [seconds(data, False) for _ in range(3)]
    few = (before + seconds(tenth)) / 2
    return {"pooled": statistics.median(pooled), "whole": whole, "tenth": few, "gb": [few_gb, peak_gb()]}


def posteriors() -> dict[str, Any]:
    """Cold."""
    model = rand_panel(rand_years())
    seconds, fit = timed(model.sample)
    near = {name: values[0] for name, values in fit.results.pooled().items()}
    nuts_seconds, nuts_ess = timed(lambda: _nuts(model, near))
    return {"auto": [seconds, fit.summary().ess.min()], "nuts": [nuts_seconds, nuts_ess]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({"estimates": estimates, "posteriors": posteriors}[json.loads(sys.argv[1])[0]]()))
