"""Every model has the densities and the estimates that 3b6d2ca gave it."""

import numpy as np
import pytest

from support import recorded
from support.data import quietly, reference

RECORDED = reference("recorded")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if "three" in n else n for n in RECORDED]
)
def test_densities_and_estimates_are_as_recorded(name):
    with quietly():
        model = recorded.MODELS[name](recorded.table())
        densities, estimates = recorded.densities(model), recorded.estimates(model)
    assert densities.keys() == RECORDED[name]["densities"].keys()
    for site, values in RECORDED[name]["densities"].items():
        np.testing.assert_allclose(densities[site], values, 1e-8, 1e-10, err_msg=site)
    for kind, then in RECORDED[name]["estimates"].items():
        now = estimates[kind]
        assert (now["loglik"], now["converged"]) == (
            pytest.approx(then["loglik"], abs=1e-4),
            then["converged"],
        )
        assert (
            np.abs(np.subtract(now["estimate"], then["estimate"])) < 1e-3 * np.array(then["std_error"])
        ).all()
        np.testing.assert_allclose(now["std_error"], then["std_error"], 1e-3)
