"""Each stated prior is the one that the model function has: in its density, its draws and its support."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions.transforms import AffineTransform
from numpyro.infer.util import potential_energy
from scipy import integrate, stats

import heckzoo as hz
from heckzoo.models.priors.support import Box
from heckzoo.models.priors.truncated import Truncated
from heckzoo.models.selection.error_priors import OffCenter, OffCenterAtanh, OffCenterVariance
from heckzoo.models.systems.omega import OmegaPrior, OmegaVector
from heckzoo.priors import InverseWishart, Normal, NormalInverseGamma
from heckzoo.samplers.density import Completed, Flattened
from support.data import quietly
from support.priors import correlated
from support.systems import hidden, table

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
DATA = table(30).assign(x=lambda d: 3 + 2 * d.x, y2=lambda d: 5 + 3 * d.y2, y3=lambda d: 4 * d.y3)
LEVEL = 1e-4  # of each Kolmogorov-Smirnov test


def pair(kind=hz.Heckman, errors=None, **priors):
    with quietly():
        return kind("s ~ w", "y2 ~ x", DATA, priors=hz.Priors(**priors), errors=errors)


def system(equations, selection=None, **priors):
    with quietly():
        return hz.System(equations, selection, DATA, priors=hz.Priors(**priors))


def prior_draws(model, count=3000):
    def one(key):
        trace = handlers.trace(handlers.seed(model.function, key)).get_trace(**model.kwargs)
        return {name: site["value"] for name, site in trace.items() if name not in ("y", "row")}

    return jax.tree.map(np.asarray, jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), count)))


def follows(values, expected):
    return stats.kstest(values, expected.cdf).pvalue > LEVEL


def implied(model, quantities, count=4):
    """At random unconstrained points, some functions of the sites and their log prior density.

    That is the density that samplers and marginal likelihoods see, over the Jacobian.
    """
    flat, kwargs = Flattened(model.function), model.kwargs

    def values(vector):
        sites = Completed(model.function)(flat.sites(vector, kwargs), kwargs)
        return jnp.concatenate([jnp.ravel(part) for part in quantities(sites)])

    def at(vector):
        prior_only = handlers.block(model.function, hide=["y"])
        log_prior = -potential_energy(handlers.seed(prior_only, 0), (), kwargs, flat.unravel(vector, kwargs))
        return values(vector), log_prior - jnp.linalg.slogdet(jax.jacfwd(values)(vector))[1]

    size = jax.eval_shape(flat, {}, kwargs).size
    return map(np.array, jax.jit(jax.vmap(at))(np.random.default_rng(0).normal(0, 0.4, (count, size))))


def summary_rows(sites):
    return [sites[name] for name in ("selection", "outcome", "sigma", "rho") if name in sites]


def test_bounded_priors_for_rho_sigma_a_slope_and_an_intercept():
    model = pair(
        coefficients={
            "selection": dist.Laplace(0.2, 1.5),
            "outcome:Intercept": dist.Uniform(20, 23),
            "outcome:x": dist.HalfNormal(0.2),
        },
        rho=dist.Normal(0.3, 0.8),
        sigma=dist.Uniform(1, 4),
    )
    expected = [
        *[stats.laplace(0.2, 1.5)] * 2,
        stats.uniform(20, 3),
        stats.halfnorm(0, 0.2),
        stats.uniform(1, 3),
        stats.truncnorm(-1.3 / 0.8, 0.7 / 0.8, 0.3, 0.8),
    ]
    values, density = implied(model, summary_rows)
    np.testing.assert_allclose(density, sum(map(lambda d, v: d.logpdf(v), expected, values.T)))
    assert all(map(follows, np.column_stack(summary_rows(prior_draws(model))).T, expected))


@slow
@pytest.mark.parametrize("slope", [dist.Normal(1.0, 0.3), dist.Gamma(2.0, 3.0)])
def test_other_terms_keep_their_default(slope):
    draws = prior_draws(pair(coefficients={"x": slope}))
    expected = stats.norm(1, 0.3) if isinstance(slope, dist.Normal) else stats.gamma(2, scale=1 / 3)
    assert follows(draws["outcome"][:, 1], expected)
    assert all(follows(draws["standardized"][:, j], stats.norm(0, sd)) for j, sd in enumerate([10, 5, 10]))


@slow
def test_a_bounded_distribution_for_all_coefficients_and_the_two_part_models_sigma():
    model = pair(hz.TwoPart, coefficients=dist.Exponential(np.arange(1.0, 5)), sigma=dist.Cauchy(0, 2))
    expected = [*(stats.expon(scale=1 / rate) for rate in range(1, 5)), stats.halfcauchy(0, 2)]
    values, density = implied(model, summary_rows)
    np.testing.assert_allclose(density, sum(map(lambda d, v: d.logpdf(v), expected, values.T)))
    assert all(map(follows, np.column_stack(summary_rows(prior_draws(model))).T, expected))


@slow
def test_under_student_errors_the_prior_of_sigma_is_for_the_sd():
    model = pair(
        errors=hz.StudentT((2, 1)), coefficients=Normal(0, 2), rho=dist.LKJ(2, 3.0), sigma=dist.Uniform(1, 4)
    )
    values, density = implied(
        model, lambda s: [s["standardized"][:2], s["outcome"], s["sigma"], s["rho"], s["excess_df"]]
    )
    terms = model.entry.terms
    values[:, :2] = values[:, :2] @ terms.to_data_units()[0][:2, :2].T
    expected = [*[stats.norm(0, 2)] * 4, stats.uniform(1, 3), stats.beta(3, 3, -1, 2), stats.gamma(2)]
    total = sum(map(lambda d, v: d.logpdf(v), expected, values.T)) - np.log(terms.scale[1])
    np.testing.assert_allclose(density, total)
    assert follows(prior_draws(model)["sigma"], stats.uniform(1, 3))


def test_correlated_coefficients_and_a_mean_for_the_covariance():
    mean, cov = np.array([0.1, -0.2, 4, 1]), correlated(4)
    model = pair(coefficients=Normal(mean, cov=cov), covariance=NormalInverseGamma(3, 7, 0.6, mean=-1.5))

    def quantities(s):
        return [s["selection"], s["outcome"], s["sigma"] * s["rho"], s["sigma"] ** 2 * (1 - s["rho"] ** 2)]

    values, density = implied(model, quantities)
    expected = stats.multivariate_normal(mean, cov).logpdf(values[:, :4])
    expected += stats.norm(-1.5, np.sqrt(0.6 * values[:, 5])).logpdf(values[:, 4])
    np.testing.assert_allclose(density, expected + stats.invgamma(3, scale=7).logpdf(values[:, 5]))
    *b, slope, residual = quantities(prior_draws(model))
    white = np.linalg.solve(np.linalg.cholesky(cov), (np.hstack(b) - mean).T)
    assert all(follows(v, stats.norm()) for v in [*white, (slope + 1.5) / np.sqrt(0.6 * residual)])
    assert follows(residual, stats.invgamma(3, scale=7))


@slow
@pytest.mark.parametrize("binary_first", [False, True])
def test_a_mean_for_the_covariance_in_a_system(binary_first):
    equations = ["all ~ x", hz.Equation("d ~ z", kind="binary")][:: -1 if binary_first else 1]
    draws = prior_draws(system(equations, covariance=NormalInverseGamma(3, 7, 0.6, mean=-1.5)))
    slope = draws["omega"][:, 1]
    residual = draws["omega"][:, 2 * binary_first] - slope**2
    assert follows((slope + 1.5) / np.sqrt(0.6 * residual), stats.norm())
    assert follows(residual, stats.invgamma(3, scale=7))


class Within(hz.priors.CoefficientPrior):
    """A user's prior, whose bounds are learnt."""

    def distribution(self):
        return dist.Uniform(1.0, 1 + numpyro.sample("width", dist.Exponential(1.0)))


@slow
def test_the_bounds_of_a_users_own_prior_may_depend_on_its_hyperparameters():
    model = pair(hz.TwoPart, coefficients=Within(), sigma=dist.Uniform(1, 2))
    values, density = implied(model, lambda s: [s["width"], *summary_rows(s)])
    assert ((values[:, 1:5] > 1) & (values[:, 1:5] < 1 + values[:, :1])).all()
    np.testing.assert_allclose(density, -values[:, 0] - 4 * np.log(values[:, 0]))


@slow
def test_heckmans_inverse_wishart_with_a_full_scale():
    scale = np.array([[2.0, -3.0], [-3.0, 9.0]])
    model = pair(coefficients=hz.priors.Laplace(), covariance=InverseWishart(5, scale))
    usual = pair(coefficients=hz.priors.Laplace(), covariance=InverseWishart(4, 1.0))

    def quantities(s):
        first = s["selection_variance"]
        return [first, s["rho"] * s["sigma"] * first**0.5, s["sigma"] ** 2, s["standardized"]]

    (values, density), (_, other) = implied(model, quantities), implied(usual, quantities)
    matrices = values[:, [[0, 1], [1, 2]]].T
    expected = stats.invwishart(5, scale).logpdf(matrices) - stats.invwishart(4, np.eye(2)).logpdf(matrices)
    np.testing.assert_allclose(density - other, expected)


@slow
@pytest.mark.parametrize(
    "prior", [(3, 2, 0.8, 0.5), (0.5, 0.25, -2, 0.01), (0.05, 1, 1, 5), (200, 30, 1, 1e-3)]
)
def test_each_site_of_the_off_center_prior_is_normalised(prior):
    prior = OffCenter(*map(float, prior))
    z = np.asarray(OffCenterAtanh(prior).sample(jax.random.key(0), (2000,)))
    grid = np.linspace(z.min() - 1, z.max() + 1, 4001)
    cdf = integrate.cumulative_trapezoid(np.exp(OffCenterAtanh(prior).log_prob(grid)), grid, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest(z, lambda x: np.interp(x, grid, cdf)).pvalue > LEVEL

    given, grid = OffCenterVariance(prior, np.median(z)), np.linspace(-20, 400, 400_001)
    cdf = integrate.cumulative_trapezoid(np.exp(given.log_prob(np.exp(grid)) + grid), grid, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-5)
    logs = np.log(given.sample(jax.random.key(1), (2000,)))
    assert stats.kstest(logs, lambda x: np.interp(x, grid, cdf)).pvalue > LEVEL


@slow
@pytest.mark.parametrize(("units", "free"), [([], [2, 0, 1]), ([3, 1], [2, 0])])
def test_a_systems_inverse_wishart_with_a_full_scale(units, free):
    """The regression on the unit equations, and its residual, are distributed as SciPy's inverse Wishart has them."""
    scale = correlated(len(units + free))
    prior, plain = (
        OmegaPrior(units, free, 6.0, scale, 2.0),
        OmegaPrior(units, free, 6.0, np.ones(len(scale)), 2.0),
    )

    def conditional(omega, scale):
        block = np.ix_(units, units)
        whole = stats.invwishart(6, scale).logpdf(omega)
        return whole - stats.invwishart(6 - len(free), scale[block]).logpdf(omega[block]) if units else whole

    vector = np.random.default_rng(0).normal(0, 0.5, len(prior.entries[0]))
    omega = prior.matrix(vector, np)
    found = jax.jit(lambda v: prior.log_density(v) - plain.log_density(v))(vector)
    assert found == pytest.approx(conditional(omega, scale) - conditional(omega, np.eye(len(scale))))

    draw = jax.jit(lambda key: jax.vmap(prior.matrix)(OmegaVector(prior).sample(key, (3000,))))
    both = draw(jax.random.key(0)), stats.invwishart(6, scale).rvs(3000, random_state=0)
    ours, theirs = (np.linalg.inv(omegas)[:, free].reshape(3000, -1) for omegas in both)
    assert stats.ks_2samp(ours, theirs).pvalue.min() > LEVEL


BINARY = hz.Equation("d ~ z", kind="binary")
STRETCHED = dist.TransformedDistribution(dist.Beta(2.0, 3.0), AffineTransform(-0.2, 0.9))


@slow
@pytest.mark.parametrize(
    ("equations", "selection", "free"),
    [
        ([hidden("y2 ~ x")], "s ~ w", [0]),
        (["all ~ x", "y3 ~ z"], None, [0, 1]),
        ([hidden("yes ~ x", "binary")], "s ~ w", []),
    ],
)
def test_rho_and_sigma_in_each_kind_of_two_equation_system(equations, selection, free):
    sigma = dist.Uniform(1, 4) if free else None
    model = system(equations, selection, coefficients=Normal(0, 2), rho=STRETCHED, sigma=sigma)
    expected = [stats.beta(2, 3, -0.2, 0.9), *[stats.uniform(1, 3)] * len(free), *[stats.norm(0, 2)] * 4]

    def quantities(s):
        return [s["rho"], s["sigma"][..., np.array(free, int)], s["coefficients"]]

    values, density = implied(model, quantities)
    np.testing.assert_allclose(density, sum(map(lambda d, v: d.logpdf(v), expected, values.T)))
    assert all(map(follows, np.hstack(quantities(prior_draws(model))).T, expected))


def _three(s):
    return [s["rho"], s["sigma"][..., :2], s["coefficients"]]


@slow
def test_lkj_and_a_sigma_for_each_equation():
    sigma = {"all": dist.HalfNormal(2), "y3": dist.LogUniform(1, 9)}
    model = system(
        ["all ~ x", "y3 ~ z", BINARY], coefficients=Normal(0, 2), rho=dist.LKJ(3, 2.5), sigma=sigma
    )
    expected = [stats.halfnorm(0, 2), stats.loguniform(1, 9), *[stats.norm(0, 2)] * 6]
    values, density = implied(model, _three)
    matrices = np.append(values, np.ones((4, 1)), 1)[:, [[-1, 0, 1], [0, -1, 2], [1, 2, -1]]]
    total = dist.LKJ(3, 2.5).log_prob(matrices) + sum(map(lambda d, v: d.logpdf(v), expected, values.T[3:]))
    np.testing.assert_allclose(density, total)
    expected = [stats.beta(3, 3, -1, 2)] * 3 + expected
    assert all(map(follows, np.hstack(_three(prior_draws(model))).T, expected))


@slow
def test_a_prior_of_sigma_leaves_the_correlations_their_default_marginal():
    equations = ["all ~ x", "y3 ~ z", BINARY]
    model = system(equations, coefficients=Normal(0, 2), sigma=dist.HalfNormal(2))
    usual = system(equations, coefficients=Normal(0, 2)).kwargs["prior"]
    values, density = implied(model, _three, count=1)
    rest = stats.halfnorm(0, 2).logpdf(values[0, 3:5]).sum() + stats.norm(0, 2).logpdf(values[0, 5:]).sum()
    correlation = np.append(values[0], 1)[[[-1, 0, 1], [0, -1, 2], [1, 2, -1]]]

    def default_density(logs):
        """Of the correlations and the log SDs."""

        def site(x):
            matrix = jnp.append(x, 1)[np.array([[-1, 0, 1], [0, -1, 2], [1, 2, -1]])]
            sd = jnp.append(jnp.exp(x[3:]), 1)
            return usual.omega.vector(matrix * jnp.outer(sd, sd))

        x = jnp.append(correlation[np.triu_indices(3, 1)], logs)
        return jnp.exp(usual.omega.log_density(site(x))) * jnp.abs(jnp.linalg.det(jax.jacfwd(site)(x)))

    grid = np.stack(np.meshgrid(*[np.arange(-4, 9, 0.1)] * 2), -1).reshape(-1, 2)
    marginal = jax.jit(jax.vmap(default_density))(grid).sum() * 0.01
    assert density[0] - rest == pytest.approx(np.log(marginal), abs=1e-5)


@slow
@pytest.mark.parametrize("given", [{"rho": dist.Uniform(0, 1)}, {"sigma": dist.HalfNormal(2)}])
def test_heckman_and_its_system_have_the_same_prior_for_the_part_left_out(given):
    first = implied(pair(**given), lambda s: [s["standardized"], s["sigma"], s["rho"]])
    model = system([hidden("y2 ~ x")], "s ~ w", **given)
    prior, spread = model.kwargs["prior"], model.kwargs["prior"].spread[0]

    def site(x):
        cross = x[0] * x[1] / spread
        return prior.omega.vector(jnp.array([[(x[0] / spread) ** 2, cross], [cross, 1.0]]))

    for values, density in zip(*first, strict=True):
        found = prior.separate.log_density(site(values[4:]))
        found += np.linalg.slogdet(jax.jacfwd(site)(values[4:]))[1]
        assert found + stats.norm(0, [10, 5, 10, 5]).logpdf(values[:4]).sum() == pytest.approx(density)


def test_a_distribution_without_a_cdf_is_renormalised_by_quadrature():
    prior = Truncated("rho", dist.FoldedDistribution(dist.Normal(0.9, 0.3)), -1.0, 1.0)
    assert prior.log_mass == pytest.approx(stats.foldnorm(3, scale=0.3).logcdf(1))


def test_a_boxs_coordinates_invert_have_their_jacobian_and_take_any_start_inside():
    low = np.array([0, -np.inf, -np.inf, 5, -1e3, 0.3])
    high = np.array([np.inf, -2, np.inf, 5.001, 1e3, 0.9])
    transform = dist.biject_to(Box(low, high))

    @jax.jit
    @jax.vmap
    def check(x):
        y = transform(x)
        log_jacobian = jnp.log(jnp.diag(jax.jacfwd(transform)(x))).sum()
        moved = transform(transform.inv(100 * x))
        return y, moved, transform.inv(y), transform.log_abs_det_jacobian(x, y) - log_jacobian

    x = np.vstack([np.zeros(6), np.random.default_rng(0).normal(0, 0.7, (200, 6))])
    y, moved, back, gap = check(x)
    assert ((low < y) & (y < high) & (low < moved) & (moved < high)).all()
    np.testing.assert_allclose(back, x, atol=1e-6)
    np.testing.assert_allclose(gap, 0, atol=1e-8)
