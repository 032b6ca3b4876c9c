"""NumPyro distributions and full conjugate priors, as a user meets them: refusals, float32, fits and files."""

import dataclasses
import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.distributions.transforms import AffineTransform
from scipy import stats

import heckzoo as hz
from heckzoo._results.records import from_json, to_json
from heckzoo.priors import InverseWishart, Normal, NormalInverseGamma
from heckzoo.samplers import ConjugateGibbs
from support.data import quietly, reference_model, simulate
from support.priors import correlated, full_priors
from support.systems import hidden, pairs, table

slow = pytest.mark.slow
DATA = simulate(200, -0.5, 0)
UNIT = dist.Uniform(0, 1)
MEAN = NormalInverseGamma(2, 1, 0.5, mean=0.3)


class Mine(dist.HalfNormal):
    """A class that a file cannot hold."""


def heckman(kind=hz.Heckman, errors=None, outcome="y ~ x", data=DATA, **priors):
    return kind("s ~ x + z", outcome, data, priors=hz.Priors(**priors), errors=errors)


def system(equations, **priors):
    return hz.System(equations, data=table(40), priors=hz.Priors(**priors))


PROBITS = [hz.Equation("d ~ z", kind="binary"), hz.Equation("s ~ w", kind="binary")]
REFUSED = [
    (lambda: heckman(rho=dist.Bernoulli(0.5)), "discrete"),
    (lambda: heckman(rho=dist.Delta(0.5)), "point mass"),
    (lambda: heckman(rho=dist.Uniform(2, 3)), "only 0 of its mass"),
    (lambda: heckman(rho=dist.Normal(0, np.ones(2))), "for one number"),
    (lambda: heckman(sigma=dist.Normal(-9, 1)), "sigma lies between 0 and inf"),
    (lambda: heckman(sigma=dist.ImproperUniform(dist.constraints.positive, (), ())), "improper"),
    (lambda: heckman(sigma={"selection": UNIT}), "equations with a sigma are"),
    (lambda: heckman(rho=UNIT, covariance=MEAN), "not both"),
    (lambda: heckman(hz.TwoPart, rho=UNIT), "independent"),
    (lambda: heckman(hz.TwoPart, covariance=MEAN), "independent"),
    (lambda: heckman(hz.TwoPart, covariance=InverseWishart(4, correlated(2))), "independent"),
    (lambda: heckman(errors=hz.NormalMixture(), sigma=UNIT), "follow from all the components"),
    (
        lambda: heckman(errors=hz.NormalMixture(), coefficients={"Intercept": dist.HalfNormal()}),
        "would not hold",
    ),
    (lambda: heckman(errors=hz.StudentT(), coefficients={"z": dist.Uniform(1, 2)}), "selection:z would not"),
    (lambda: heckman(covariance=InverseWishart(), coefficients={"z": UNIT}), "selection:z would not"),
    (lambda: heckman(coefficients={"q": UNIT}), "names no equation or term"),
    (lambda: heckman(coefficients={"z": dist.Poisson(1.0)}), "discrete"),
    (lambda: heckman(coefficients={"z": UNIT, "selection:z": UNIT}), "override the prior of 'z'"),
    (lambda: heckman(coefficients={"outcome": UNIT.expand([3])}), "for 2 coefficients"),
    (lambda: heckman(coefficients={"outcome": UNIT.expand([2]), "x": UNIT}), "for a vector"),
    (lambda: heckman(coefficients=dist.Dirichlet(np.ones(5))), "must cover an interval"),
    (lambda: heckman(coefficients=Normal(cov=np.eye(4))), "4 rows, for 5 coefficients"),
    (lambda: heckman(covariance=InverseWishart(4, np.eye(3))), "2 by 2 matrix"),
    (lambda: Normal(0, 10.0, cov=np.eye(2)), "sd or cov"),
    (lambda: Normal(cov=[[1, 0.5], [0, 1]]), "symmetric"),
    (lambda: InverseWishart(4, [[1, 2], [2, 1]]), "positive definite"),
    (lambda: NormalInverseGamma(mean=[1, 2]), "one number"),
    (lambda: system(["all ~ x"], rho=UNIT), "no rho"),
    (lambda: system(PROBITS, sigma=UNIT), "no sigma"),
    (lambda: system(PROBITS, covariance=InverseWishart(4, correlated(2))), "cannot centre"),
    (lambda: system([*PROBITS, "all ~ x"], rho=UNIT), r"LKJ\(3, concentration\)"),
]


@pytest.mark.parametrize(("make", "message"), REFUSED)
def test_what_cannot_apply_is_refused_with_the_reason(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("parts", [{"rho": 0.5}, {"rho": {"a": UNIT}}, {"coefficients": {"x": Normal()}}])
def test_only_distributions_are_taken(parts):
    with pytest.raises(TypeError, match="istribution"):
        hz.Priors(**parts)


def test_gibbs_samplers_take_the_normal_priors_and_refuse_the_rest():
    for normal in (
        dist.Normal(0, 1),
        dist.MultivariateNormal(0, correlated(5)),
        {"outcome": dist.MultivariateNormal(0, correlated(2)), "z": dist.Normal(1, 1)},
    ):
        assert heckman(coefficients=normal).samplers == ("auto", "nuts", "gibbs", "augmented")
    for model, reason in [
        (heckman(rho=UNIT), "rho or sigma gives only a density"),
        (heckman(hz.TwoPart, sigma=UNIT), "rho or sigma"),
        (heckman(errors=hz.StudentT(), sigma=UNIT), "rho or sigma"),
        (heckman(outcome="y ~ s(x)", rho=UNIT), "rho or sigma"),
        (heckman(coefficients={"z": dist.HalfNormal()}), "normal given its hyperparameters"),
    ]:
        assert model.samplers == ("auto", "nuts")
        with pytest.raises(ValueError, match=reason):
            model.sample("gibbs")


def test_the_more_specific_key_wins_in_any_order():
    data = DATA.assign(f=np.resize(list("abc"), len(DATA)))
    given = {"f[T.c]": dist.Uniform(0, 4), "f": dist.Uniform(0, 3), "outcome": dist.Uniform(0, 2)}
    for keys in (list(given), list(given)[::-1]):
        model = heckman(outcome="y ~ f + x", data=data, coefficients={key: given[key] for key in keys})
        assert model.kwargs["prior"].coefficients.prior.high.tolist() == [np.inf] * 3 + [2, 3, 4, 2]


def g_prior(data):
    x = np.vander(data.age.to_numpy(float), 4)
    cov = np.linalg.inv(x.T @ x)
    return len(x) * (cov + cov.T) / 2


def test_a_g_prior_built_in_float32_is_rebuilt_or_warned_of(mroz):
    cov = g_prior(mroz)
    given = dist.MultivariateNormal(0, cov)
    exact = np.linalg.cholesky(cov)
    assert not np.allclose(given.scale_tril, exact, rtol=1e-3, atol=0), "float32 must do harm here"
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(hz.Priors(coefficients=given).coefficients.scale_tril, exact, rtol=1e-6)
    with pytest.warns(UserWarning, match="rounded to float32"):
        hz.Priors(coefficients=dist.MultivariateNormal(0, jnp.asarray(cov)))
    with pytest.warns(UserWarning, match="rounded to float32"):
        Normal(cov=jnp.asarray(cov))
    with pytest.warns(UserWarning, match="cannot rebuild a Mine") as caught:
        hz.Priors(sigma=Mine(jnp.array(0.3)))
    assert caught[0].filename == __file__


def test_typed_numbers_survive_float32():
    rho = hz.Priors(rho=dist.Beta(2.1, 0.3)).rho
    with jax.enable_x64(True):
        assert rho.log_prob(0.4) == pytest.approx(stats.beta(2.1, 0.3).logpdf(0.4), rel=1e-13)


def standard_distributions():
    for name in ("Exponential", "HalfCauchy", "HalfNormal", "Chi2"):
        yield getattr(dist, name)(0.7)
    two = "Beta Cauchy Gamma Gompertz Gumbel InverseGamma Kumaraswamy Laplace Levy LogNormal LogUniform Logistic"
    for name in [*two.split(), "Normal", "Pareto", "SoftLaplace", "Uniform", "Weibull"]:
        yield getattr(dist, name)(0.3, 1.7)
    for name in ("AsymmetricLaplace", "Dagum", "StudentT"):
        yield getattr(dist, name)(2.1, 0.3, 1.7)
    for bounds in ({"low": 0.1}, {"high": 0.9}, {"low": 0.1, "high": 0.9}):
        yield dist.TruncatedNormal(0.3, 1.7, **bounds)
        yield dist.TruncatedGamma(1.3, 1.7, **bounds)
    yield dist.FoldedDistribution(dist.StudentT(3, 0, 1.7))
    yield dist.TransformedDistribution(dist.Beta(2, 3), AffineTransform(-1, 2))
    yield dist.MixtureSameFamily(dist.Categorical(np.array([0.3, 0.7])), dist.Normal(np.array([0, 0.5]), 0.2))
    yield dist.Laplace(0.3, 1.7).expand([2]).to_event(1)
    yield dist.MultivariateNormal(0.1, precision_matrix=correlated(2))
    yield dist.MultivariateStudentT(3, 0.1, np.linalg.cholesky(correlated(2)))
    yield dist.LowRankMultivariateNormal(np.zeros(2), np.ones((2, 1)), np.ones(2))
    yield dist.LKJ(3, 1.7)


@slow
@pytest.mark.usefixtures("x64")
def test_standard_distributions_are_recorded_exactly():
    for given in standard_distributions():
        record = json.loads(json.dumps(to_json(hz.Priors(coefficients=given))))
        restored = from_json(record).coefficients
        value = given.sample(jax.random.key(0))
        assert type(restored) is type(given)
        np.testing.assert_allclose(restored.log_prob(value), given.log_prob(value), rtol=1e-13)
        assert json.loads(json.dumps(to_json(hz.Priors(coefficients=restored)))) == record


def test_priors_that_use_nothing_new_are_recorded_as_the_first_release_did():
    arguments = to_json(hz.Priors(coefficients=Normal(), covariance=NormalInverseGamma()))["arguments"]
    assert list(arguments) == ["coefficients", "covariance", "smoothness"]
    assert list(arguments["coefficients"]["arguments"]) == ["mean", "sd"]
    assert list(arguments["covariance"]["arguments"]) == ["shape", "scale", "tau"]


BOUNDED = {
    "coefficients": {"x": dist.Uniform(-3, -1), "Intercept": dist.TruncatedNormal(0, 3, low=0.0)},
    "rho": dist.Uniform(0.2, 0.3),
    "sigma": dist.Uniform(3, 4),
}


def bounded(name, **priors):
    if name == "system":
        return hz.System([hidden("y ~ x")], "s ~ x + z", DATA, priors=hz.Priors(**priors))
    if name == "smooth":
        return heckman(outcome="y ~ x + s(v)", data=DATA.assign(v=np.resize(range(5), len(DATA))), **priors)
    if name == "student":
        if priors:
            priors["coefficients"] = {f"outcome:{key}": item for key, item in priors["coefficients"].items()}
        return heckman(errors=hz.StudentT(), data=DATA.assign(y=lambda d: np.sinh(d.y)), **priors)
    return heckman(**priors)


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("heckman", "nuts"),
        *(pytest.param(name, "auto", marks=slow) for name in ("heckman", "system", "smooth", "student")),
        *(pytest.param(name, "nuts", marks=slow) for name in ("system", "student")),
    ],
)
def test_bounds_that_exclude_the_likelihoods_maximum_hold_and_survive_saving(name, sampler, tmp_path):
    fit = bounded(name, **BOUNDED).sample(sampler)
    sites = fit.results.draws.sites
    outcome = sites["outcome"] if "outcome" in sites else sites["coefficients"][..., 3 * (name == "smooth") :]
    assert (outcome[..., 0] > 0).all()
    for values, low, high in [(outcome[..., 1], -3, -1), (sites["rho"], 0.2, 0.3)]:
        assert ((low < values) & (values < high)).all()
    sigma = sites["sigma"][sites["sigma"] != 1]
    assert ((sigma > 3) & (sigma < 4)).all()
    fit.save(tmp_path / "fit.nc")
    loaded = hz.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.extend(8).summary(), fit.extend(8).summary())


@slow
@pytest.mark.parametrize("name", ["heckman", "system", "student"])
def test_maximum_likelihood_is_not_confined(name):
    found, expected = bounded(name, **BOUNDED).estimate(), bounded(name).estimate()
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    pd.testing.assert_frame_equal(found.simulate(), expected.simulate())


@slow
def test_px_mcem_is_not_confined():
    formulas, data, _ = pairs(150, 1, 0, rho=-0.5)
    found, expected = (
        hz.Multivariate(formulas, data, priors=priors).estimate("px-mcem")
        for priors in (hz.Priors(rho=UNIT, coefficients=UNIT), None)
    )
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_full_conjugate_priors_survive_saving(tmp_path):
    fit = hz.Heckman("s ~ x + z", "y ~ x", DATA, priors=full_priors(5, MEAN)).sample()
    fit.save(tmp_path / "fit.nc")
    assert hz.load(tmp_path / "fit.nc").log_marginal_likelihood() == fit.log_marginal_likelihood()


@slow
def test_a_distribution_of_ones_own_is_given_again(tmp_path):
    path, priors = tmp_path / "fit.nc", hz.Priors(sigma=Mine(2.0), rho=UNIT, coefficients={"z": Mine(1.0)})
    fit = hz.Heckman("s ~ x + z", "y ~ x", DATA, priors=priors).sample()
    fit.save(path)
    hz.load(path).save(path)
    bare = hz.load(path)
    with quietly():
        assert bare.loo().elpd == pytest.approx(fit.loo().elpd)
    pd.testing.assert_frame_equal(bare.simulate(), fit.simulate())
    with pytest.raises(ValueError, match="cannot hold your Mine"):
        bare.extend(10)
    with pytest.raises(ValueError, match=r"prior=hz.Priors\(sigma="):
        hz.load(path, prior=hz.Priors(coefficients=priors.coefficients))
    with pytest.raises(ValueError, match="differs from the prior of rho"):
        hz.load(path, prior=dataclasses.replace(priors, rho=dist.Uniform(0, 0.5)))
    assert hz.load(path, prior=priors).log_marginal_likelihood() == fit.log_marginal_likelihood()


def test_a_standard_distribution_may_still_be_given_again(tmp_path):
    heckman(coefficients=dist.Normal(0, 2)).estimate().save(tmp_path / "fit.nc")
    assert hz.load(tmp_path / "fit.nc", prior=dist.Normal(0, 2)).model.priors.coefficients.scale == 2
    with pytest.raises(ValueError, match="the file holds that one"):
        hz.load(tmp_path / "fit.nc", prior=dist.Normal(0, 3))


@slow
def test_notes_blame_only_the_defaults_that_remain(mroz):
    def notes(outcome, data, selection="s ~ x + z", **priors):
        with quietly():
            return " ".join(
                hz.Heckman(selection, outcome, data, priors=hz.Priors(**priors)).sample().results.notes
            )

    strong = simulate(300, 0.995, 0)
    assert "default covariance prior" in notes("y ~ x", strong)
    assert "default covariance prior" in notes("y ~ x", strong, sigma=dist.HalfNormal(2))
    assert "default" not in notes("y ~ x", strong, rho=dist.Uniform(-1, 1))
    rare = ("lwage ~ educ", mroz.assign(rare=1.0 * (mroz.index < 6)), "inlf ~ educ + kidslt6 + rare")
    assert "selection:rare" in notes(*rare, coefficients={"educ": dist.Normal(0, 1)})
    assert "default" not in notes(*rare, coefficients={"rare": dist.Normal(0, 50)})


@pytest.mark.usefixtures("x64")
def test_chains_start_at_the_highest_mode_that_the_prior_of_rho_allows():
    def starts(**priors):
        model = reference_model("mroz_two_maxima", priors=hz.Priors(**priors))
        return np.tanh(ConjugateGibbs(model.function).starts(model.kwargs)["atanh_rho"])

    assert starts().min() > 0.9
    assert np.median(starts(rho=dist.Uniform(-1, 0.3))) < 0.1
