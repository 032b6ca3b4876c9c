"""Designs for the joint-distribution tests of the mixture kernels."""

import jax.numpy as jnp
import numpy as np

import heckzoo as hz
from heckzoo.priors import InverseWishart, Normal
from support.data import heckman_arguments, simulate
from support.exactness import joint_distribution_gaps

FINITE = hz.NormalMixture(2, 2.0, hierarchical=True)
PROCESS = hz.DirichletProcess((4, 3), 7, hierarchical=True)  # more sticks than the Hamiltonian move takes
ROOMY = hz.DirichletProcess((4, 8), 12, hierarchical=True)  # for the urn, which knows no truncation
TIGHT = hz.DirichletProcess(0.8, 3)


def arguments(rows, errors, coefficients=None):
    data = simulate(rows, 0.5, 0)
    ones = np.ones(rows)
    priors = hz.Priors(
        coefficients=coefficients or Normal(0.2, 0.7), covariance=InverseWishart(9, [3.0, 4.0])
    )
    return heckman_arguments(np.c_[ones, data.x, data.z], np.c_[ones, data.x], data.y, priors, errors)


def only(*prefixes, first=None):
    """A view of the sites that a move changes, and of those perhaps only the first components."""
    return lambda sites: {
        name: jnp.atleast_1d(values)[: first if name.startswith(("component", "breaks")) else None]
        for name, values in sites.items()
        if name.startswith(prefixes or "")
    }


def gaps(kind, errors, faults=(), correlated=True, coefficients=None, rows=6, **design):
    kernel = kind(hz.models.heckman_mixture if correlated else hz.models.two_part_mixture)
    design = {"replicates": 2000, "rounds": 6, "tune": lambda sites: None} | design
    return joint_distribution_gaps(kernel, arguments(rows, errors, coefficients), faults, **design)
