import numpy as np
import pytest
from scipy.optimize import minimize

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.samplers.heckman import search
from support.data import simulate


@pytest.mark.parametrize("seed", range(12))
def test_search_is_never_beaten_by_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    data = simulate(int(rng.choice([60, 150, 400])), rng.uniform(-0.95, 0.95), seed, instrument=0)
    design = np.c_[np.ones(len(data)), data.x]
    likelihood = HeckmanLikelihood(design, design, data.y.values)
    found = search.search(likelihood, likelihood.start())
    best = max(at.value for at in [*found.maxima, found.edge or found.best])
    for z in (-2, -1, 0, 1, 2):
        start, bounds = np.append(found.independent.point[:-1], z), [(None, None)] * 5 + [(-4, 4)]
        assert -minimize(lambda t: -likelihood.value(t), start, bounds=bounds).fun < best + 0.01
    for at in found.maxima:
        assert np.abs(at.gradient).max() < 1e-3
