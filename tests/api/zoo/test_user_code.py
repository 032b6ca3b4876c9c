"""A new model sees a user's function and prior classes as they are now."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import heckzoo as hz
from support import custom
from support.data import quietly, simulate

RULE, OUTCOME = "s ~ x + z", "y ~ x"
DATA = simulate(200, 0.3, 0)
SETTINGS = {}


def rows(index, mean, y=None):
    sigma = numpyro.sample("sigma", dist.HalfNormal(2))
    numpyro.sample("y", custom.Hurdle(index, dist.Normal(mean, SETTINGS["unit"] * sigma)), obs=y)


class Ridge(hz.priors.GaussianPrior):
    units = "standard"

    def distribution(self):
        return dist.Normal(0.0, SETTINGS["sd"])

    def moments(self, hyper):
        return jnp.zeros(5), jnp.full(5, SETTINGS["sd"] ** -2)


class Narrow(dist.Normal):
    def log_prob(self, value):
        return dist.Normal(0.0, SETTINGS["sd"]).log_prob(value)


def test_a_new_model_reads_a_changed_global_and_an_old_fit_warns():
    fits = []
    for SETTINGS["unit"] in (1.0, 4.0):
        fits.append(hz.Custom(rows, RULE, OUTCOME, DATA).estimate())
    first, second = (fit.summary().estimate["errors", "sigma"] for fit in fits)
    assert first == pytest.approx(4 * second, rel=1e-4)
    assert fits[1].entry.contains(fits[0].entry.function)
    with pytest.warns(hz.FitWarning, match="computes something else than when this model was built"):
        fits[0].simulate()


@pytest.mark.parametrize(
    ("prior", "sampler"),
    [(Ridge(), "gibbs"), pytest.param({"outcome:x": Narrow()}, "auto", marks=pytest.mark.slow)],
)
def test_a_new_model_traces_a_prior_class_afresh(prior, sampler):
    slopes = []
    for SETTINGS["sd"] in (10.0, 1e-3):
        with quietly():
            model = hz.Heckman(RULE, OUTCOME, DATA, priors=hz.Priors(coefficients=prior))
            slopes.append(model.sample(sampler, draws=100, chains=1).summary().estimate["outcome", "x"])
    assert slopes[0] > 0.2
    assert abs(slopes[1]) < 0.01


@dataclass
class Scaled:
    unit: np.ndarray

    def __call__(self, index, mean, y=None):
        sigma = numpyro.sample("sigma", dist.HalfNormal(2))
        numpyro.sample(
            "y",
            custom.Hurdle(index, dist.Normal(mean, (self.unit * jnp.stack([sigma, sigma])).mean())),
            obs=y,
        )


def test_a_dataclass_with_an_array_that_float32_code_has_read():
    function = Scaled(np.ones(2))
    in_float32 = jax.jit(lambda x: x * function.unit)
    assert in_float32(jnp.ones(2)).dtype == np.float32
    sigma = hz.Custom(function, RULE, OUTCOME, DATA).estimate().summary().estimate["errors", "sigma"]
    assert sigma == pytest.approx(
        hz.TwoPart(RULE, OUTCOME, DATA).estimate().summary().estimate["errors", "sigma"]
    )
