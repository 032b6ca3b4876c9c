"""Parts of simulation studies, in a module that other processes can import."""

import numpy as np

import heckzoo as hz
from support.data import simulate


def data(seed):
    return simulate(600, 0.3, seed)


def posterior(table, seed):
    return hz.Heckman("s ~ x + z", "y ~ x", table).sample(seed=seed)


def noise(seed, size=10):
    return np.random.default_rng(seed).standard_normal(size)


def mean(values, seed):
    return {"mean": values.mean(), "seed": seed}
