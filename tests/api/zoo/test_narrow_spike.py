"""A narrow spike gives the right inclusion probabilities, or is refused."""

import numpy as np
import pytest
from numpyro.infer import NUTS

import heckzoo as hz
from heckzoo._results.arviz_versions import arviz
from heckzoo.priors import SpikeSlab
from support.data import quietly, simulate
from support.exactness import limit

slow = pytest.mark.slow
DATA = simulate(600, 0.4, 0).assign(
    **dict(zip("ab", np.random.default_rng(1).standard_normal((2, 600)), strict=True))
)
DATA["y"] += 0.1 * DATA.a + 0.08 * DATA.b
RULE = "s ~ x + z + a"
OUTCOME = "y ~ x + a + b"


def heckman(scale, errors=None, **settings):
    priors = hz.Priors(coefficients=SpikeSlab(spike_scale=scale, **settings))
    return hz.Heckman(RULE, OUTCOME, DATA, priors=priors, errors=errors)


def system(scale):
    priors = hz.Priors(coefficients=SpikeSlab(spike_scale=scale))
    return hz.System([hz.Equation(OUTCOME, selected_only=True)], RULE, DATA, priors=priors)


def inclusion(fit):
    """Each candidate's share of the draws, and the variance of that estimate."""
    included = np.asarray(fit.idata.posterior["included"], float)
    shares = included.mean((0, 1))
    ess = [arviz().ess(own, method="mean") if np.ptp(own) else 1 for own in np.moveaxis(included, 2, 0)]
    return shares, shares * (1 - shares) / ess + 1e-7


def assert_same_inclusion(first, second):
    (mine, my_variance), (theirs, their_variance) = inclusion(first), inclusion(second)
    assert ((theirs > 0.05) & (theirs < 0.95)).any()
    assert (np.abs(mine - theirs) < limit(len(mine)) * np.sqrt(my_variance + their_variance)).all()


@pytest.mark.parametrize(
    "model",
    [
        heckman,
        pytest.param(system, marks=slow),
        pytest.param(
            lambda scale: heckman(scale, spike="laplace", slab="student-t", prior_class=2), marks=slow
        ),
    ],
    ids=["Heckman", "System", "class II, mixed"],
)
def test_auto_reaches_the_limit_of_a_point_mass(model):
    """At 1e-3 the spike's variance is already under a thousandth of the coefficients'."""
    wanted = model(1e-3).sample()
    for scale in (1e-9, 1e-12):
        assert_same_inclusion(model(scale).sample(), wanted)


@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        *((heckman, sampler) for sampler in ("gibbs", "augmented", "nuts")),
        *((system, sampler) for sampler in ("gibbs", "augmented", "nuts")),
        (lambda scale: heckman(scale, hz.StudentT()), "auto"),
        (lambda scale: heckman(scale, hz.NormalMixture(2)), "auto"),
        (heckman, NUTS(hz.models.heckman)),
    ],
)
def test_samplers_that_cannot_cross_refuse(model, sampler):
    with pytest.raises(ValueError, match=r"spike of \w+:\w+ is so narrow that \w+ would need"):
        model(1e-5).sample(sampler)


def test_a_spike_under_rounding_error_is_refused():
    with pytest.raises(ValueError, match="outcome:b is lost in rounding error"):
        heckman({"outcome:b": 1e-20}).sample()


def with_one_doubtful_term(scale):
    """outcome:a is in nine draws of ten, so chains that never leave its slab show no other sign."""
    return heckman(scale, keep=["selection:a", "outcome:b"], rate=0.5)


@slow
def test_too_few_crossings_are_not_convergence():
    with quietly():
        fit = with_one_doubtful_term(1.1e-4).sample("gibbs")
    assert any("inclusion probabilities need" in problem for problem in fit.problems)


@slow
@pytest.mark.parametrize(("sampler", "scale"), [("gibbs", 1e-3), ("nuts", 7.5e-3)])
def test_the_narrowest_spike_that_passes_gives_the_right_inclusion(sampler, scale):
    model = with_one_doubtful_term(scale)
    with quietly():
        fit = model.sample(sampler)
    assert not any("narrow" in problem for problem in fit.problems)
    assert_same_inclusion(fit, model.sample())
