"""The exactness checks for the kernels of the treatment and switching models."""

import numpy as np
import pytest

import heckzoo as hz
from heckzoo.models import treatment
from heckzoo.models.selection.regimes import TreatmentPrior
from heckzoo.samplers import ConjugateGibbs, GridMetropolis, SurrogateMetropolis
from heckzoo.samplers.kernel import take_rows
from support import exactness, plans
from support.data import quietly, simulate_regimes

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]
NORMAL = hz.priors.Normal(0.3, 0.6)
SPIKE = hz.priors.SpikeSlab(spike_scale=0.1, slab_scale=0.7, intercept_scale=0.5, rate=(2, 2))
IDENTIFIED = hz.priors.NormalInverseGamma(3, 2.5, 0.7)
KERNELS = {
    "gibbs": (ConjugateGibbs(treatment), NORMAL, IDENTIFIED),
    "gibbs, inverse Wishart": (ConjugateGibbs(treatment), NORMAL, hz.priors.InverseWishart(7, [4.0, 6.0])),
    "grid": (GridMetropolis(treatment), NORMAL, IDENTIFIED),
    "surrogate": (SurrogateMetropolis(treatment), SPIKE, IDENTIFIED),
}


def model(kind, outcome, coefficients, covariance):
    priors = hz.Priors(coefficients=coefficients, covariance=covariance)
    return kind("d ~ z", outcome, simulate_regimes(60, 0), priors=priors)


def gap(name):
    kernel, *priors = KERNELS[name]
    kwargs = model(hz.Treatment, "y ~ d * x", *priors).kwargs
    if name == "grid":  # one fixed proposal must suit every simulated data set, so those say little
        return exactness.joint_distribution_gap(kernel, take_rows(kwargs, np.arange(3)), tuning_rows=1)
    return exactness.joint_distribution_gap(kernel, take_rows(kwargs, np.arange(8)), rounds=20)


@pytest.mark.parametrize("name", KERNELS)
def test_joint_distribution(name, monkeypatch):
    plans.without_nuts(monkeypatch)
    assert gap(name) < 1


def test_joint_distribution_finds_a_planted_error(monkeypatch):
    """The untreated rows' outcomes are reflected about zero, and not about their center."""
    right = TreatmentPrior.selection_form
    monkeypatch.setattr(
        TreatmentPrior, "selection_form", lambda self, kwargs: right(self.replace(center=0.0), kwargs)
    )
    assert gap("gibbs") > 1


@pytest.mark.parametrize("name", KERNELS)
def test_agreement_with_nuts_on_60_rows(name):
    kernel, *priors = KERNELS[name]
    kwargs = model(hz.Treatment, "y ~ d * x", *priors).kwargs
    baseline = exactness.run_nuts(ConjugateGibbs(treatment), kwargs)
    names = ["selection", "outcome", "sigma", "rho"]
    assert exactness.disagreement(exactness.run(kernel, kwargs, 10_000), baseline, names) < 1


def test_switching_agrees_with_nuts_on_60_rows():
    switching = model(hz.Switching, "y ~ x", NORMAL, IDENTIFIED)
    with quietly():  # on so few rows the likelihood is highest at an edge
        fits = [switching.sample(name, draws=2500).results.draws.sites for name in ("auto", "nuts")]
    assert exactness.disagreement(*fits, [block.name for block in switching.entry.layout.blocks]) < 1
