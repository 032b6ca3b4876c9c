"""The kernels under NumPyro's own MCMC."""

import os
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS

import heckzoo as hz
from heckzoo._results.arviz_versions import arviz
from heckzoo.models import heckman, two_part
from heckzoo.samplers import AugmentedGibbs, ConjugateGibbs, GridMetropolis
from support.data import simulate

slow = pytest.mark.slow
KERNELS = [ConjugateGibbs, pytest.param(AugmentedGibbs, marks=slow), pytest.param(GridMetropolis, marks=slow)]


@pytest.fixture(scope="module")
def model():
    return hz.Heckman("s ~ x + z", "y ~ x", simulate(400, 0.4, 0))


def assert_near_maximum(model, samples):
    ml = model.estimate().summary()
    assert np.all(
        np.abs(samples["outcome"].mean(0) - ml.estimate["outcome"].values) < ml.std_error["outcome"].values
    )


@pytest.mark.parametrize("method", [pytest.param("sequential", marks=slow), "vectorized"])
@pytest.mark.parametrize("kernel", [*KERNELS, pytest.param(NUTS, marks=slow)])
def test_chains_thinning_and_arviz(model, kernel, method, x64):
    mcmc = MCMC(
        kernel(model.function),
        num_warmup=200,
        num_samples=600,
        thinning=3,
        num_chains=2,
        chain_method=method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), **model.kwargs)
    rho = mcmc.get_samples(group_by_chain=True)["rho"]
    assert rho.shape == (2, 200)
    assert not np.array_equal(*rho)
    assert_near_maximum(model, mcmc.get_samples())
    idata = arviz().from_numpyro(mcmc, log_likelihood=True)
    assert idata.log_likelihood["y"].shape == (2, 200, 400)
    assert np.isfinite(idata.log_likelihood["y"]).all()


@pytest.mark.parametrize("kernel", KERNELS)
def test_warm_up_then_resume(model, kernel, x64):
    mcmc = MCMC(
        pickle.loads(pickle.dumps(kernel(model.function))),
        num_warmup=100,
        num_samples=300,
        progress_bar=False,
    )
    mcmc.warmup(jax.random.PRNGKey(0), **model.kwargs)
    mcmc.run(mcmc.post_warmup_state.rng_key, **model.kwargs)
    first = mcmc.get_samples()
    mcmc.post_warmup_state = mcmc.last_state
    mcmc.run(mcmc.last_state.rng_key, **model.kwargs)
    assert not np.array_equal(first["rho"], mcmc.get_samples()["rho"])
    assert mcmc.last_state.warmup_left == -600
    assert_near_maximum(model, mcmc.get_samples())


PARALLEL = """
import sys, jax, numpyro, heckzoo as hz
numpyro.set_host_device_count(2)
numpyro.enable_x64()
model = hz.Heckman("inlf ~ educ + kidslt6", "lwage ~ educ", hz.datasets.mroz())
mcmc = numpyro.infer.MCMC(getattr(hz.samplers, sys.argv[1])(model.function), num_warmup=100, num_samples=400,
                          num_chains=2, chain_method="parallel", progress_bar=False)
mcmc.run(jax.random.key(0), **model.kwargs)
ml = model.estimate().summary().loc["outcome", "educ"]
means = mcmc.get_samples(group_by_chain=True)["outcome"][..., 1].mean(1)
print(jax.local_device_count(), *(means - ml.estimate) / ml.std_error)
"""


@pytest.mark.parametrize(
    "kernel", ["GridMetropolis", *(pytest.param(k, marks=slow) for k in ("ConjugateGibbs", "AugmentedGibbs"))]
)
def test_parallel_chains(kernel):
    result = subprocess.run(
        [sys.executable, "-c", PARALLEL, kernel], capture_output=True, text=True, env=os.environ
    )
    assert result.returncode == 0, result.stderr
    devices, *means = map(float, result.stdout.split())
    assert devices == 2
    assert means[0] != means[1]
    assert np.abs(means).max() < 1


@slow
def test_gibbs_runs_inside_jit(model, x64):
    @jax.jit
    def fit(kwargs):
        mcmc = MCMC(ConjugateGibbs(heckman), num_warmup=200, num_samples=500, progress_bar=False)
        mcmc.run(jax.random.key(0), **kwargs)
        return mcmc.get_samples()

    assert_near_maximum(model, fit(model.kwargs))


def test_float32_is_refused_with_the_remedy(model):
    with pytest.raises(RuntimeError, match="enable_x64"):
        MCMC(ConjugateGibbs(heckman), num_warmup=1, num_samples=1).run(jax.random.key(0), **model.kwargs)


@pytest.mark.parametrize("function", [two_part, lambda **kwargs: heckman(**kwargs)])
def test_unknown_model_functions_are_refused(function):
    with pytest.raises(ValueError, match=r"conditionals of heckzoo\.models\.heckman only"):
        AugmentedGibbs(function)
