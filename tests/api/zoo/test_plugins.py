"""Users' own kernels and runs give ordinary fits, if they are on this model's function and data."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import AIES, MCMC, NUTS, SA, BarkerMH

import heckzoo as hz
from heckzoo.samplers import PXMCEM, ConjugateGibbs, GridMetropolis
from support.data import quietly, simulate
from support.exactness import limit
from support.scripts import from_the_manual

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    return hz.Heckman("s ~ x + z", "y ~ x", simulate(300, 0.4, 0))


def assert_is_the_posterior(fit):
    mine, auto = fit.summary(), fit.model.sample(draws=5000).summary()
    error = auto.std_error * np.sqrt(1 / mine.ess + 1 / auto.ess)
    assert mine.ess.min() > 30
    assert ((mine.estimate - auto.estimate).abs() < limit(len(mine)) * error).all()


def run(kernel, kwargs, **options):
    mcmc = MCMC(kernel, num_warmup=100, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), **options, **kwargs)
    return mcmc


def test_a_numpyro_kernel_gives_an_ordinary_fit(model, tmp_path):
    with quietly():
        fit = model.sample(BarkerMH(model.function), draws=1000, thin=3, chains=1)
        assert (fit.sampler, fit.idata.posterior.sizes["draw"]) == ("BarkerMH", 1000)
        assert_is_the_posterior(fit)
        assert abs(hz.compare({"mine": fit, "auto": model.sample()}).elpd_diff.min()) < 1
        longer = fit.extend(100)
    np.testing.assert_array_equal(longer.idata.posterior["rho"][:, :1000], fit.idata.posterior["rho"])
    assert not jax.config.jax_enable_x64
    longer.save(tmp_path / "fit.nc")
    loaded = hz.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(), longer.predict())
    with pytest.raises(ValueError, match="cannot hold your BarkerMH"):
        loaded.extend(100)


@slow
@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        (NUTS, {"chains": 2}),
        (AIES, {"chains": 20, "thin": 10, "draws": 300}),
        (
            lambda f: from_the_manual("extending.md", "RandomWalk")["RandomWalk"](f),
            {"chains": 2, "thin": 20},
        ),
    ],
)
def test_other_kernels(model, kernel, options):
    with quietly():
        fit = model.sample(kernel(model.function), **options)
        assert_is_the_posterior(fit)
        assert_is_the_posterior(fit.extend(50))


@slow
def test_a_kernel_that_does_not_mix_warns(model):
    # SA has not found this posterior after 5,000 steps, under plain NumPyro either.
    with quietly(), pytest.warns(hz.FitWarning, match="R-hat"):
        model.sample(SA(model.function), chains=1, warmup=5000, thin=20)


def test_one_of_our_kernels_as_an_object_gives_the_draws_of_its_name(model):
    fit = model.sample(GridMetropolis(model.function))
    pd.testing.assert_frame_equal(fit.summary(), model.sample().summary())


def test_a_finished_run_with_statistics_by_plain_names(model, x64):
    mcmc = run(GridMetropolis(model.function), model.kwargs, extra_fields=("accepted",))
    accepted = mcmc.get_extra_fields()["accepted"]
    np.testing.assert_array_equal(accepted[1:], np.diff(mcmc.get_samples()["rho"]) != 0)
    with quietly():
        fit = model.from_numpyro(mcmc, log_likelihood=True)
    np.testing.assert_allclose(fit.idata.posterior["rho"][0], mcmc.get_samples()["rho"])
    np.testing.assert_array_equal(fit.idata.sample_stats["accepted"][0], accepted)
    assert_is_the_posterior(fit)

    data = simulate(300, 0.4, 0)
    twin = hz.Heckman("s ~ x + z", "y ~ x", data)
    with quietly():
        assert twin.from_numpyro(mcmc).n_obs == 300
    for other, message in [
        (hz.Heckman("s ~ x + z", "y ~ x", data.assign(y=data.y * (1 + 1e-9))), "other data"),
        (hz.Heckman("s ~ x + z", "y ~ x", data[1:]), "other data"),
        (
            hz.Heckman("s ~ x + z", "y ~ x", data, priors=hz.Priors(coefficients=hz.priors.Normal())),
            "other priors",
        ),
        (hz.TwoPart("s ~ x + z", "y ~ x", data), "another function"),
    ]:
        with pytest.raises(ValueError, match=message):
            other.from_numpyro(mcmc)


@slow
def test_a_run_in_float32_warns_and_leaves_ours_in_float64(model):
    model.sample()
    with quietly(), pytest.warns(hz.FitWarning, match="float32"):
        assert_is_the_posterior(model.from_numpyro(run(NUTS(model.function), model.kwargs)))
    with quietly():
        assert_is_the_posterior(model.sample("nuts", chains=1))


@pytest.mark.parametrize("collect_warmup", [False, True])
@pytest.mark.parametrize("kernel", [BarkerMH, GridMetropolis])
def test_a_run_that_has_only_warmed_up_is_refused(model, x64, kernel, collect_warmup):
    mcmc = MCMC(kernel(model.function), num_warmup=20, num_samples=20, progress_bar=False)
    mcmc.warmup(jax.random.key(0), collect_warmup=collect_warmup, **model.kwargs)
    with pytest.raises(ValueError, match="has only warmed up"):
        model.from_numpyro(mcmc)
    if collect_warmup:
        mcmc.run(jax.random.key(1), **model.kwargs)
        mcmc.post_warmup_state = mcmc.last_state
        with quietly():
            assert model.from_numpyro(mcmc).results.shape == (1, 20)


@pytest.mark.parametrize("kernel", [GridMetropolis, pytest.param(NUTS, marks=slow)])
@pytest.mark.parametrize("method", ["vectorized", "sequential"])
def test_an_adopted_run_of_several_chains_is_extended(model, x64, method, kernel):
    mcmc = MCMC(
        kernel(model.function),
        num_warmup=200,
        num_samples=20,
        num_chains=2,
        chain_method=method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), **model.kwargs)
    with quietly():
        longer = model.from_numpyro(mcmc).extend(500)
    assert longer.results.shape == (2, 520)
    assert_is_the_posterior(longer)


def test_what_is_not_this_posterior_is_refused(model):
    fixed = handlers.condition(model.function, {"atanh_rho": 0.0})
    for kernel in (NUTS(fixed), NUTS(hz.models.two_part), ConjugateGibbs(hz.models.two_part)):
        with pytest.raises(ValueError, match="another function"):
            model.sample(kernel)
    with pytest.raises(ValueError, match="does not say which model"):
        model.sample(NUTS(potential_fn=abs))
    with pytest.raises(ValueError, match="does not draw from the posterior"):
        model.sample(PXMCEM(hz.models.multivariate))
    with pytest.raises(TypeError, match=r"NUTS\(model.function\)"):
        model.sample(NUTS)
    with pytest.raises(ValueError, match="has not been run"):
        model.from_numpyro(MCMC(NUTS(model.function), num_warmup=1, num_samples=1))
