"""The coordinates in which a system's correlations are searched and proposed."""

import jax
import numpy as np
import pytest

from heckzoo.models.systems.omega import OmegaPrior
from heckzoo.samplers.systems.partial_correlations import FromPartialCorrelations


@pytest.mark.parametrize(("units", "free"), [([0, 1], []), ([], [0, 1, 2]), ([3, 1, 4], [0, 2])])
def test_it_is_a_bijection_from_partial_correlations_and_log_sds(units, free, x64):
    prior = OmegaPrior(units, free, 9.0, np.ones(len(units + free)), 1.0)
    transform = FromPartialCorrelations(*prior.entries)
    x = np.random.default_rng(0).standard_normal(len(prior.entries[0]))

    @jax.jit
    def everything(x):
        y = transform(x)
        return y, transform.inv(y), transform.log_abs_det_jacobian(x, y), jax.jacfwd(transform)(x)

    y, back, log_determinant, jacobian = map(np.asarray, everything(x))
    assert back == pytest.approx(x)
    assert log_determinant == pytest.approx(np.linalg.slogdet(jacobian)[1])
    omega = prior.matrix(y, np)[np.ix_(prior.order, prior.order)]
    for value, i, j in zip(x, *prior.entries, strict=True):
        if i == j:
            assert np.exp(2 * value) == pytest.approx(omega[i, i])
        else:
            kept = [*range(j + 1), i]
            precision = np.linalg.inv(omega[np.ix_(kept, kept)])
            partial = -precision[-1, -2] / np.sqrt(precision[-1, -1] * precision[-2, -2])
            assert np.tanh(value) == pytest.approx(partial)
