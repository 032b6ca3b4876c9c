"""Exactness under the default prior of a smooth, and of the move that only that prior takes."""

import jax
import numpy as np
import pytest

import heckzoo as hz
from heckzoo.priors import InverseWishart, Normal
from heckzoo.samplers import BlockedGibbs, CollapsedOmegaGibbs
from heckzoo.samplers.systems import tails
from support import exactness
from support.data import quietly
from support.systems import hidden, table

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow


class OnlyTails(BlockedGibbs):
    def step(self, key, p, data, settings, adapting):
        return tails.bend_tails(key, p, data)


def arguments(outcome):
    """Uneven knots, of which one is far out, in the selection equation and in a selected-only one."""
    data = table(40).assign(v=lambda d: d.v.replace(3, 9))
    priors = hz.Priors(coefficients=Normal(0.1, 0.5), covariance=InverseWishart(9, 6.0))
    with quietly():
        kwargs = hz.System([outcome], "s ~ s(v)", data, priors=priors).kwargs
    rows = [np.flatnonzero(data.v == v)[:2] for v in np.unique(data.v)]
    return exactness.take_rows(kwargs, np.concatenate(rows))


def moved(sites):
    return {name: sites[name] for name in ("standardized", "innovations_0", "innovations_1")}


def gap_of_tails():
    kwargs = arguments(hidden("spend ~ s(v)", "censored"))
    return exactness.joint_distribution_gap(OnlyTails(hz.models.system), kwargs, rounds=30, view=moved)


@slow
@pytest.mark.parametrize("kernel", [BlockedGibbs, CollapsedOmegaGibbs])
def test_joint_distribution(kernel):
    kwargs = arguments(hidden("y1 ~ s(v)"))
    gap = exactness.joint_distribution_gap(kernel(hz.models.system), kwargs, rounds=10)
    assert gap < 1


@slow
def test_the_tails_move_alone():
    gap = gap_of_tails()
    assert gap < 1


@slow
def test_a_tails_move_that_ignores_one_bound_is_found(monkeypatch):
    right = tails._room
    monkeypatch.setattr(tails, "_room", lambda *arguments: (right(*arguments)[0], np.inf))
    jax.clear_caches()
    gap = gap_of_tails()
    assert gap > 2
