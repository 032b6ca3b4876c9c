import jax
import numpy as np
import numpyro
import pytest
from numpyro.distributions import LKJ
from scipy import stats

import heckzoo as hz
from heckzoo.models.systems.likelihood import bounds
from heckzoo.models.systems.omega import OmegaPrior, OmegaVector
from heckzoo.samplers.density import Pointwise
from support.data import quietly, simulate
from support.systems import SYSTEMS

pytestmark = pytest.mark.usefixtures("x64")
SCALE = np.array([1.5, 0.7, 2.0, 3.0, 0.4])


@pytest.mark.parametrize(("units", "free"), [([], [2, 0, 1]), ([1, 3, 4], [0, 2])])
def test_omega_density_is_its_description_times_the_jacobian(units, free):
    size = len(units + free)
    prior, u, f = OmegaPrior(units, free, 5.5, SCALE[:size], 1.7), np.array(units, int), np.array(free)

    def parts(vector):
        omega = prior.matrix(vector)
        slopes = jax.numpy.linalg.solve(omega[np.ix_(u, u)], omega[np.ix_(u, f)])
        return omega[np.ix_(u, u)], slopes, omega[np.ix_(f, f)] - omega[np.ix_(f, u)] @ slopes

    def elements(vector):
        correlation, slopes, residual = parts(vector)
        return jax.numpy.concatenate(
            [correlation[np.triu_indices(len(u), 1)], slopes.ravel(), residual[np.triu_indices(len(f))]]
        )

    vector = np.random.default_rng(0).normal(0, 0.5, len(prior.entries[0]))
    (correlation, slopes, residual), jacobian = jax.jit(lambda v: (parts(v), jax.jacfwd(elements)(v)))(vector)
    expected = stats.invwishart(5.5, np.diag(SCALE[f])).logpdf(residual) + np.linalg.slogdet(jacobian)[1]
    if units:
        expected += jax.jit(lambda r: LKJ(3, 1.7).log_prob(r))(correlation)
        expected += stats.matrix_normal(rowcov=np.diag(1 / SCALE[u]), colcov=residual).logpdf(slopes)
    assert jax.jit(prior.log_density)(vector) == pytest.approx(expected)
    np.testing.assert_allclose(prior.vector(prior.matrix(vector, np), np), vector)


def test_omega_draws_have_the_stated_marginals():
    prior = OmegaPrior([0, 1, 2], [3, 4], 5.5, SCALE, 1.7)
    omega = np.asarray(
        jax.jit(lambda key: jax.vmap(prior.matrix)(OmegaVector(prior).sample(key, (4000,))))(
            jax.random.key(0)
        )
    )
    slopes = np.linalg.solve(omega[:, :3, :3], omega[:, :3, 3:])
    residual = omega[:, 3:, 3:] - omega[:, 3:, :3] @ slopes
    for values, expected in [
        (omega[:, 0, 1], stats.beta(2.2, 2.2, -1, 2)),
        (omega[:, 1, 2], stats.beta(2.2, 2.2, -1, 2)),
        (residual[:, 0, 0], stats.invgamma(2.25, scale=1.5)),
        (residual[:, 1, 1], stats.invgamma(2.25, scale=0.2)),
        (slopes[:, 1, 1] / np.sqrt(residual[:, 1, 1] / 0.7), stats.norm()),
    ]:
        assert stats.kstest(values, expected.cdf).pvalue > 2e-4


def test_one_pair_has_the_posterior_density_of_heckman():
    data = simulate(60, 0.5, 0)
    pair, heckman = hz.Multivariate([("s ~ x + z", "y ~ x")], data), hz.Heckman("s ~ x + z", "y ~ x", data)
    b, sigma, rho = np.linspace(-0.5, 0.5, 5), 0.8, -0.6
    omega = pair.kwargs["prior"].omega.vector(np.array([[sigma**2, rho * sigma], [rho * sigma, 1]]), np)
    first = jax.jit(Pointwise(pair.function))(
        {"standardized": np.roll(b, 2), "omega_factor": omega}, pair.kwargs
    )
    second = jax.jit(Pointwise(heckman.function))(
        {"standardized": b, "variance": sigma**2, "atanh_rho": np.arctanh(rho)}, heckman.kwargs
    )
    np.testing.assert_allclose(first, second, atol=1e-10)
    own, other = pair.kwargs["prior"].omega, heckman.kwargs["prior"]
    np.testing.assert_allclose(
        [own.df / 2, own.scale[0] / 2, 1 / own.scale[1]], [other.shape, other.scale, other.tau]
    )


def test_a_transformed_endogenous_regressor_cannot_be_simulated():
    with quietly():
        model = hz.System(["y3 ~ z", "y1 ~ I(y3**2)"], data=SYSTEMS["conjugate"](40).entry.table.dropna())
    with pytest.raises(NotImplementedError, match="transformed or interacted"):
        jax.eval_shape(lambda: numpyro.handlers.seed(model.function, 0)(**model.kwargs | {"y": None}))


def row_by_row(responses, y):
    """Each row's log density from SciPy, given the distribution's means and bounds."""
    prior, omega = responses.prior, np.asarray(responses.omega)
    means = np.asarray(responses.covariates.given(y, prior).means(responses.b, responses.functions, prior))
    limits = {j: np.array(bounds(j, y, responses.log_gaps, prior)) for j in prior.structure.latent}
    for i, row in enumerate(y):
        bounded = [j for j in limits if limits[j][0, i]]
        exact = [j for j in np.flatnonzero(~np.isnan(row)) if j not in bounded]
        errors = ((row - prior.center) / prior.spread - means[:, i])[exact]
        block, cross, total = omega[np.ix_(exact, exact)], omega[np.ix_(exact, bounded)], 0.0
        if exact:
            total += stats.multivariate_normal(cov=block).logpdf(errors) - np.log(prior.spread[exact]).sum()
        if bounded:
            slopes = np.linalg.solve(block, cross)
            rest = stats.multivariate_normal(
                means[bounded, i] + errors @ slopes, omega[np.ix_(bounded, bounded)] - cross.T @ slopes
            )
            lower, upper = np.array([limits[j][1:, i] for j in bounded]).T
            total += np.log(rest.cdf(upper, lower_limit=lower))
        yield total, len(bounded)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "ordered" else pytest.mark.slow) for n in SYSTEMS]
)
def test_one_compiled_likelihood_serves_responses_of_any_pattern(name):
    model, traced = SYSTEMS[name](80), []
    kwargs = model.kwargs

    @jax.jit
    def draw(key):
        trace = numpyro.handlers.trace(numpyro.handlers.seed(model.function, key))
        site = trace.get_trace(**kwargs | {"y": None})["y"]
        return site["fn"], site["value"]

    @jax.jit
    def log_prob(responses, y):
        traced.append(y)
        return responses.log_prob(y)

    for seed in range(2):
        responses, y = jax.tree.map(np.asarray, draw(jax.random.key(seed)))
        expected, sizes = np.array(list(row_by_row(responses, y))).T
        errors = np.abs(log_prob(responses, y) - expected)
        assert (errors < np.where(sizes > 2, 0.1, 1e-6)).all()
    assert len(traced) == 1
