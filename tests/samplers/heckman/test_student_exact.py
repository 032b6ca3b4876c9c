"""The exactness checks for Student-t errors."""

import numpy as np
import pytest

import heckzoo as hz
from heckzoo.priors import Normal, NormalInverseGamma
from heckzoo.samplers import StudentGibbs, StudentMetropolis
from support import exactness, plans
from support.data import heckman_arguments, simulate

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]


def arguments(rows):
    data, ones = simulate(rows, 0.5, 0), np.ones(rows)
    priors = hz.Priors(coefficients=Normal(0.2, 0.7), covariance=NormalInverseGamma(3, 2.5, 0.7))
    errors = hz.StudentT((3, 0.7))
    return heckman_arguments(np.c_[ones, data.x, data.z], np.c_[ones, data.x], data.y, priors, errors)


@pytest.mark.parametrize(
    ("kernel", "rows", "rounds"),
    [
        (StudentGibbs(hz.models.heckman_student), 8, 12),
        (StudentMetropolis(hz.models.heckman_student), 4, 15),
        (StudentGibbs(hz.models.two_part_student), 8, 12),
    ],
)
def test_joint_distribution(kernel, rows, rounds, monkeypatch):
    plans.force(monkeypatch, "two maps")
    assert exactness.joint_distribution_gap(kernel, arguments(rows), replicates=2500, rounds=rounds) < 1


def test_agreement_with_nuts():
    kwargs = arguments(50)
    kernels = [kind(hz.models.heckman_student) for kind in (StudentGibbs, StudentMetropolis)]
    baseline = exactness.run_nuts(kernels[0], kwargs, 1000)
    for kernel in kernels:
        sites = exactness.run(kernel, kwargs, 10_000)
        assert exactness.disagreement(sites, baseline, ["selection", "outcome", "sigma", "rho"]) < 1, kernel
