import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import MCMC
from scipy.stats import binom

import heckzoo as hz
from heckzoo.samplers import PXMCEM
from support.data import MROZ, beside, quietly, reference, reference_model, simulate
from support.exactness import limit
from support.systems import pairs

slow = pytest.mark.slow
TOBACCO = reference("multivariate")


@pytest.fixture(scope="module")
def tobacco():
    return hz.Multivariate(TOBACCO["pairs"], hz.datasets.tobacco())


def gaps(table):
    return ((table.estimate - table.value).abs() / table.scale).max(), (
        table.std_error / table.scale - 1
    ).abs().max()


def against(fit, other):
    return gaps(fit.summary().assign(value=other.summary().estimate, scale=other.summary().std_error))


def test_maximum_likelihood(tobacco):
    fit = tobacco.estimate("ml")
    assert fit.loglik == pytest.approx(TOBACCO["loglik"], abs=0.001)
    assert max(gaps(beside(fit, TOBACCO["params"]))) < 0.01


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=slow), pytest.param(2, marks=slow)])
def test_px_mcem(tobacco, seed):
    fit = tobacco.estimate("px-mcem", seed=seed)
    table = beside(fit, TOBACCO["params"])
    print(seed, gaps(table))
    assert np.less(gaps(table), (0.25, 0.15)).all()
    assert ((table.estimate - table.value).abs() < 5 * table.mc_error + 0.01 * table.scale).all()
    assert len(hz.plots.path(fit).lines) == len(fit.summary())
    assert not hasattr(fit, "idata")


def test_running_out_of_iterations(tobacco):
    with pytest.warns(hz.FitWarning, match="had not converged after 2 iterations"):
        assert not tobacco.estimate("px-mcem", max_iterations=2).converged


def test_one_pair_agrees_with_heckman_and_finds_both_maxima():
    model = reference_model("mroz_two_maxima")
    exact, fit = model.estimate("ml"), model.estimate("px-mcem")
    assert np.less(against(fit, exact), (0.25, 0.15)).all()
    np.testing.assert_allclose(fit.maxima.loglik, exact.maxima.loglik, atol=0.2)


def test_direct_maximum_for_one_pair(mroz):
    fit, exact = (
        hz.Multivariate([tuple(MROZ.values())], mroz).estimate(cov="robust"),
        reference_model("mroz").estimate(cov="robust"),
    )
    assert fit.loglik == pytest.approx(exact.loglik, abs=1e-5)
    np.testing.assert_allclose(
        fit.summary().loc["inlf"].iloc[:, :2], exact.summary().loc["selection"].iloc[:, :2], rtol=1e-3
    )


@pytest.mark.parametrize("method", ["ml", pytest.param("px-mcem", marks=slow)])
def test_a_singular_covariance_warns(method):
    with pytest.warns(hz.FitWarning, match="nearly singular|had not converged"):
        assert not hz.Multivariate([("s ~ x + z", "y ~ x")], simulate(200, 1.0, 0)).estimate(method).converged


def test_outcomes_never_seen_together():
    formulas, data, _ = pairs(300, 2, 0)
    with pytest.warns(hz.DataWarning, match=r"cannot identify rho\[y0,y1\]"):
        model = hz.Multivariate(formulas, data.assign(s1=data.s1 & ~data.s0))
    with pytest.raises(hz.DataError, match="'y0' and 'y1' are never observed together"):
        model.estimate()


@slow
def test_the_kernels_path_under_numpyro_reaches_the_maximum(x64):
    model = hz.Multivariate(*pairs(500, 2, 0)[:2])
    mcmc = MCMC(PXMCEM(model.function), num_warmup=300, num_samples=20, progress_bar=False)
    mcmc.run(jax.random.key(0), **model.kwargs)
    exact = model.estimate().summary()
    assert (
        np.abs(model.entry.layout.flatten(mcmc.get_samples()).mean(0) - exact.estimate)
        < 0.25 * exact.std_error
    ).all()


@slow
def test_four_outcomes():
    model = hz.Multivariate(*pairs(1000, 4, 0)[:2])
    found = against(model.estimate("px-mcem"), model.estimate("ml"))
    print(found)
    assert np.less(found, (0.3, 0.15)).all()


@slow
def test_intervals_cover():
    covered = []
    for seed in range(100):
        formulas, data, truth = pairs(1000, 2, seed)
        with quietly():
            table = hz.Multivariate(formulas, data).estimate("px-mcem", seed=seed).summary().loc[truth.index]
        covered.append((table.lower < truth) & (truth < table.upper))
    covered = pd.DataFrame(covered)
    print(covered.mean().round(2).to_dict(), covered.values.mean())
    assert (binom.cdf(covered.sum(), 100, 0.95) > 1e-3 / len(truth)).all()
    assert abs(covered.values.mean() - 0.95) < limit(1) * covered.mean(axis=1).sem()


@slow
def test_posterior_under_a_wide_prior_is_near_the_reference_maximum():
    priors = hz.Priors(covariance=hz.priors.InverseWishart(2, 0.01))
    with quietly(hz.FitWarning):  # a short run
        fit = hz.Multivariate(TOBACCO["pairs"], hz.datasets.tobacco(), priors=priors).sample(
            chains=2, warmup=150, draws=400
        )
    print(fit.sampler, gaps(beside(fit, TOBACCO["params"])), fit.summary().inefficiency.max())
    assert np.less(gaps(beside(fit, TOBACCO["params"])), (1, 0.2)).all()
