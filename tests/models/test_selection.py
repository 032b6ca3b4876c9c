import jax
import numpy as np
import pytest
from numpyro.infer import Predictive, log_likelihood
from numpyro.infer.util import log_density
from scipy import integrate, stats

import heckzoo as hz
from heckzoo.models import heckman, two_part
from heckzoo.models.selection.distributions import SelectedNormal
from heckzoo.models.selection.likelihood import HeckmanLikelihood
from support.data import heckman_arguments, simulate

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture
def arrays():
    data = simulate(40, 0.5, 0)
    return np.c_[np.ones(40), data.x, 5 + 3 * data.z], np.c_[np.ones(40), data.x - 2], 10 * data.y.values


def test_density_is_the_integral_of_a_bivariate_normal():
    index, loc, sigma, rho, y = 0.4, 1.0, 2.0, -0.7, 2.5
    joint = stats.multivariate_normal([index, loc], [[1, rho * sigma], [rho * sigma, sigma**2]])
    expected = [integrate.quad(lambda s: joint.pdf([s, y]), 0, 20)[0], stats.norm.cdf(-index)]
    found = SelectedNormal(np.full(2, index), np.full(2, loc), sigma, np.arctanh(rho)).log_prob(
        np.array([y, np.nan])
    )
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_closed_form_derivatives_match_autodiff(arrays, seed):
    w, x, y = arrays
    rng = np.random.default_rng(seed)
    theta, weights = rng.normal(0, 0.5, 7) + np.eye(7)[5] * 2, rng.uniform(0, 2, 40)

    def rows(t):
        return weights * SelectedNormal(w @ t[:3], x @ t[3:5], jax.numpy.exp(t[5]), t[6]).log_prob(y)

    likelihood = HeckmanLikelihood(w, x, y, weights)
    scores, hessian = jax.jit(lambda t: (jax.jacfwd(rows)(t), jax.hessian(lambda t: rows(t).sum())(t)))(theta)
    found = likelihood(theta)
    assert found.value == pytest.approx(float(rows(theta).sum())) == likelihood.value(theta)
    np.testing.assert_allclose(likelihood.scores(theta), scores, atol=1e-9)
    np.testing.assert_allclose(found.gradient, scores.sum(0), atol=1e-8)
    np.testing.assert_allclose(found.hessian, hessian, atol=1e-7)


def test_a_users_prior_holds_in_the_datas_units(arrays):
    priors = hz.Priors(
        coefficients=hz.priors.Normal(1, {"selection": 0.5, "outcome": 3}),
        covariance=hz.priors.NormalInverseGamma(4, 9, 2),
    )
    kwargs = heckman_arguments(*arrays, priors) | {"y": None}
    prior = Predictive(heckman, num_samples=4000)(jax.random.key(0), **kwargs)
    residual = prior["sigma"] ** 2 * (1 - prior["rho"] ** 2)
    for values, expected in [
        (prior["selection"][:, 0], stats.norm(1, 0.5)),
        (prior["outcome"][:, 0], stats.norm(1, 3)),
        (prior["outcome"][:, 1], stats.norm(1, 3)),
        (residual, stats.invgamma(4, scale=9)),
        (prior["sigma"] * prior["rho"] / np.sqrt(2 * residual), stats.norm()),
    ]:
        assert stats.kstest(values, expected.cdf).pvalue > 2e-4
    assert 0 < np.isnan(prior["y"]).mean() < 1


def test_inverse_wishart_prior_is_scipys(arrays):
    kwargs = heckman_arguments(*arrays, hz.Priors(covariance=hz.priors.InverseWishart(5, [2, 30])))
    prior = Predictive(heckman, num_samples=4000)(jax.random.key(0), **kwargs)
    oracle = stats.invwishart(5, np.diag([2, 30])).rvs(4000, random_state=0)
    first, second = oracle[:, 0, 0], oracle[:, 1, 1]
    for name, expected in [
        ("selection_variance", first),
        ("sigma", second**0.5),
        ("rho", oracle[:, 0, 1] / np.sqrt(first * second)),
    ]:
        assert stats.ks_2samp(prior[name], expected).pvalue > 3e-4


def test_two_part_likelihood_is_heckmans_at_rho_zero(arrays):
    kwargs = heckman_arguments(*arrays)
    sites = {"standardized": np.full((1, 5), 0.3), "variance": np.array([0.8]), "atanh_rho": np.zeros(1)}
    first, second = (log_likelihood(model, sites, **kwargs) for model in (heckman, two_part))
    assert list(first) == ["y"]
    assert first["y"].shape == (1, 40)
    np.testing.assert_allclose(first["y"], second["y"])
    assert np.isfinite(log_density(heckman, (), kwargs, {name: v[0] for name, v in sites.items()})[0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: hz.priors.Normal(0, -1),
        lambda: hz.priors.Normal(np.nan),
        lambda: hz.priors.NormalInverseGamma(tau=0),
    ],
)
def test_bad_prior_settings_are_refused(make):
    with pytest.raises(ValueError, match=r"must be (positive|finite)"):
        make()
