import numpy as np
import pytest

import heckzoo as hz
from heckzoo._results.cartesian import cartesian_set
from support.data import reference_model


def patterns(found, included):
    return {
        group.columns: {tuple(row) for row in included[group.labels >= dropped][:, group.columns].astype(int)}
        for group, dropped in zip(found.groups, found.dropped, strict=True)
    }


def test_substitutes_share_a_group():
    """One of terms 0 and 3 is in, and one of 1, 4 and 5. Term 2 always is."""
    rng = np.random.default_rng(0)
    included = np.ones((4000, 6), bool)
    included[:, [0, 3]] = np.eye(2)[rng.integers(0, 2, 4000)]
    included[:, [1, 4, 5]] = np.eye(3)[rng.integers(0, 3, 4000)]
    included[:, [0, 1, 3, 4, 5]] ^= rng.random((4000, 5)) < 0.01
    assert patterns(cartesian_set(included, 0.9), included) == {
        (0, 3): {(0, 1), (1, 0)},
        (1, 4, 5): {(1, 0, 0), (0, 1, 0), (0, 0, 1)},
        (2,): {(1,)},
    }


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("level", [1e-9, 0.5, 0.95, 1.0])
def test_a_set_is_what_dropping_patterns_one_by_one_leaves(seed, level):
    rng = np.random.default_rng(seed)
    size = 1 + seed
    included = rng.standard_normal((1009, 3)) @ rng.standard_normal((3, size)) > rng.normal(0, 2, size)
    found = cartesian_set(included, level)
    assert sorted(j for group in found.groups for j in group.columns) == list(range(size))

    def share(dropped):
        return np.all([g.labels >= d for g, d in zip(found.groups, dropped, strict=True)], axis=0).mean()

    dropped = np.zeros(len(found.groups), int)
    while True:
        left = [group.counts[d:] for group, d in zip(found.groups, dropped, strict=True)]
        ratios = [counts[0] / counts.mean() if len(counts) > 1 else np.inf for counts in left]
        more = dropped + (np.arange(len(dropped)) == np.argmin(ratios))
        if min(ratios) == np.inf or share(more) < level:
            break
        dropped = more
    assert found.dropped == list(dropped)
    assert found.probability == share(dropped) >= level


@pytest.mark.slow
def test_figure_2_of_iqbal_ogundimu_and_rubio():
    fit = reference_model("rand", priors=hz.priors.iqbal_2023()).sample()
    groups = [set(terms) for terms in fit.cartesian_set(0.5).terms]
    for together in (["xage", "child"], ["hlthg", "hlthf"]):
        assert any(group >= {("outcome", term) for term in together} for group in groups)
