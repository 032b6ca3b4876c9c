"""The exactness checks under priors with hyperparameters."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats

import heckzoo as hz
from heckzoo.models import heckman, two_part
from heckzoo.models.priors import spike_slab
from heckzoo.priors import Horseshoe, Laplace, NormalInverseGamma, SpikeSlab
from heckzoo.samplers import AugmentedGibbs, ConjugateGibbs, SurrogateMetropolis
from heckzoo.samplers.heckman import steps as selection_steps
from heckzoo.samplers.heckman import surrogate
from support import exactness
from support.data import beside, heckman_arguments, reference, reference_model, simulate
from support.priors import Ridge, RidgeOnAll

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
WIDE = {"spike_scale": 0.2, "slab_scale": 0.9, "intercept_scale": 0.7, "rate": (2, 3), "df": 5}
MIXED = {
    "spike": {"selection": "laplace", "outcome": "normal"},
    "slab": {"selection": "student-t", "outcome": "laplace"},
}
PRIORS = {
    "class I, normal": SpikeSlab(**WIDE, scale_outcome=False),
    "class II, normal": SpikeSlab(**WIDE | {"rate": 0.4}, prior_class=2, scale_outcome=False),
    "class I, Laplace": SpikeSlab(**WIDE, spike="laplace", slab="laplace"),
    "class II, Student-t": SpikeSlab(**WIDE, spike="student-t", slab="student-t", prior_class=2, keep=["w2"]),
    "class I, mixed": SpikeSlab(**WIDE, **MIXED),
    "class II, mixed": SpikeSlab(**WIDE, **MIXED, prior_class=2),
    "Laplace": Laplace(),
    "horseshoe": Horseshoe(),
    "a user's": Ridge(),
}


def arguments(rows, name):
    prior = RidgeOnAll(8.0, 2.0) if name == "ridge on all" else PRIORS[name]
    data, ones = simulate(rows, 0.5, 0), np.ones(rows)
    priors = hz.Priors(coefficients=prior, covariance=NormalInverseGamma(3, 2.5, 0.7))
    w = np.c_[ones, data.x, data.z]
    return heckman_arguments(w, w if isinstance(prior, SpikeSlab) else w[:, :2], data.y, priors)


def gap(kernel, name, alone=False):
    """The fast move alone is accepted often enough only where the data say little."""
    return exactness.joint_distribution_gap(
        kernel,
        arguments(4 if alone else 8, name),
        replicates=2000 if alone else 3000,
        rounds=60 if alone else 12,
    )


# The fast kernel holds a sweep of the paper's sampler, so this checks that sweep under every prior.
@slow
@pytest.mark.parametrize("name", PRIORS)
def test_joint_distribution(name):
    assert gap(SurrogateMetropolis(heckman), name) < 1


@slow
@pytest.mark.parametrize(
    ("kernel", "name"),
    [
        (ConjugateGibbs(heckman), "class I, mixed"),
        (AugmentedGibbs(heckman), "class II, mixed"),
        (SurrogateMetropolis(two_part), "class II, normal"),
    ],
)
def test_joint_distribution_of_the_other_kernels(kernel, name):
    assert gap(kernel, name) < 1


@pytest.fixture
def move_alone(monkeypatch):
    """The Gibbs sweep would wash out an error in the fast move, so leave only the prior's own step."""
    monkeypatch.setattr(
        ConjugateGibbs, "step", lambda self, key, p, data, *_: selection_steps.draw_hyper(key, p, data)
    )


@slow
@pytest.mark.parametrize(
    ("model", "name"),
    [(heckman, "class II, mixed"), (heckman, "ridge on all"), (two_part, "class I, normal")],
)
def test_joint_distribution_of_the_fast_move_alone(model, name, move_alone):
    assert gap(SurrogateMetropolis(model), name, alone=True) < 1


@slow
def test_joint_distribution_when_a_move_takes_only_some_coefficients(monkeypatch, move_alone):
    monkeypatch.setattr(surrogate, "_STRONGEST", 2)
    monkeypatch.setattr(surrogate, "_OTHERS", 2)
    assert gap(SurrogateMetropolis(heckman), "class I, normal", alone=True) < 1


@slow
def test_joint_distribution_finds_a_planted_error(monkeypatch, move_alone):
    """The paper's misprint: normal densities without their factor 1 / scale, here in the fast move."""
    right = spike_slab.SpikeSlab.alternatives

    def wrong(self, hyper):
        spike, slab, log_odds = right(self, hyper)
        return spike, slab, log_odds + np.log(0.9 / 0.2)

    monkeypatch.setattr(spike_slab.SpikeSlab, "alternatives", wrong)
    assert gap(SurrogateMetropolis(heckman), "class I, normal", alone=True) > 1


@slow
@pytest.mark.parametrize("name", PRIORS)
def test_agreement_with_nuts(name):
    kwargs = arguments(150, name)
    baseline = exactness.run_nuts(ConjugateGibbs(heckman), kwargs, 1500)
    for kernel, count in ((ConjugateGibbs, 8000), (SurrogateMetropolis, 2500)):
        found = exactness.run(kernel(heckman), kwargs, count)
        assert exactness.disagreement(found, baseline, ["selection", "outcome", "sigma", "rho"]) < 1, kernel


@pytest.mark.parametrize(
    ("data", "sampler", "count", "tolerance"),
    [
        ("meps", "auto", 2000, 0.06),
        pytest.param("rand", "auto", 3000, 0.15, marks=slow),
        pytest.param("meps", "gibbs", 30_000, 0.06, marks=slow),
        pytest.param("rand", "gibbs", 30_000, 0.15, marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore::heckzoo.FitWarning")
def test_published_inclusion_probabilities(data, sampler, count, tolerance):
    expected = reference("spike_slab")[data]
    fit = reference_model(data, priors=hz.priors.iqbal_2023()).sample(sampler, draws=count)
    table = beside(fit, {term: (pip, np.nan) for term, pip in expected["pip"].items()})
    errors = beside(fit, {f"errors:{name}": expected[name] for name in ("rho", "sigma")})
    gaps = (
        (table.pip - table.value).abs().max(),
        ((errors["median"] - errors.value).abs() / errors.scale).max(),
    )
    print(data, sampler, gaps)
    assert gaps[0] < tolerance
    assert gaps[1] < 0.25


def enumerate_models(w, x, y, spike, slab, rng):
    """Log marginal likelihoods of the 64 models by importance sampling, sharing no code with heckzoo."""
    seen = ~np.isnan(y)

    def log_joint(t, sd):  # t: coefficients, log conditional variance, covariance
        t = np.atleast_2d(t)
        residual, covariance = np.exp(t[:, 8:9]), t[:, 9:]
        variance, error, index = residual + covariance**2, y[seen] - t[:, 4:8] @ x[seen].T, t[:, :4] @ w.T
        rows = special.log_ndtr(
            (index[:, seen] + covariance / variance * error) * np.sqrt(variance / residual)
        )
        rows -= error**2 / (2 * variance) + np.log(variance) / 2
        prior = -t[:, 8:9] - 1 / residual - covariance**2 / (10 * residual) - t[:, 8:9] / 2
        return (
            rows.sum(1)
            + special.log_ndtr(-index[:, ~seen]).sum(1)
            + prior[:, 0]
            - ((t[:, :8] / sd) ** 2 / 2 + np.log(sd)).sum(1)
        )

    for pattern in itertools.product([False, True], repeat=6):
        sd = np.insert(np.where(pattern, slab, spike), [0, 3], 10.0)
        mode = optimize.minimize(lambda t, sd=sd: -log_joint(t, sd)[0], np.zeros(10)).x
        proposal = stats.multivariate_t(
            mode, np.linalg.inv(hessian(lambda t, sd=sd: -log_joint(t, sd), mode)), df=8, seed=rng
        )
        points = proposal.rvs(4000)
        weights = log_joint(points, sd) - proposal.logpdf(points)
        yield pattern, special.logsumexp(weights), np.sqrt((special.softmax(weights) ** 2).sum())


def hessian(f, at, h=1e-4):
    a, b = np.eye(len(at))[:, None] * h, np.eye(len(at))[None] * h
    corners = [i * j * f((at + i * a + j * b).reshape(-1, len(at))) for i in (1, -1) for j in (1, -1)]
    return sum(corners).reshape(len(at), -1) / (4 * h * h)


@slow
def test_inclusion_agrees_with_enumerating_64_models():
    rng = np.random.default_rng(0)
    data = simulate(300, 0.4, 1).assign(**dict(zip("abc", rng.standard_normal((3, 300)), strict=True)))
    data["y"] += 0.15 * data.b + 0.08 * data.c
    priors = hz.priors.iqbal_2023(spike_scale=0.03, slab_scale=0.5, rate=(1, 1))
    model = hz.Heckman("s ~ x + z + a", "y ~ x + b + c", data, priors=priors)
    found = list(enumerate_models(*(model.kwargs[part] for part in "wxy"), 0.03, 0.5, rng))
    patterns, evidence, noise = (np.array(part) for part in zip(*found, strict=True))
    weights = special.softmax(evidence + special.betaln(1 + patterns.sum(1), 7 - patterns.sum(1)))
    expected = weights @ patterns
    assert ((expected > 0.1) & (expected < 0.9)).sum() >= 2
    for sampler, count in (("auto", 5000), ("gibbs", 20_000), ("nuts", 5000)):
        fit = model.sample(sampler, draws=count)
        included = np.asarray(fit.idata.posterior["included"], float)
        ess = np.array([exactness.arviz().ess(included[..., j], method="mean") for j in range(6)])
        error = np.sqrt(
            expected * (1 - expected) / ess + (weights * noise) ** 2 @ (patterns - expected) ** 2 + 1e-8
        )
        print(sampler, fit.summary().pip.dropna().values.round(3), expected.round(3))
        assert (np.abs(fit.summary().pip.dropna().values - expected) < exactness.limit(18) * error).all()
