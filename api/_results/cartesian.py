"""Cartesian credible sets (Griffin 2024): groups of terms, and for each the patterns of inclusion that it may take."""

from itertools import combinations
from math import lgamma, log
from typing import NamedTuple

import numpy as np
import scipy

_GROUP_COST = log(2)


class Group(NamedTuple):
    """Its patterns run from the rarest to the most frequent."""

    columns: tuple[int, ...]
    labels: np.ndarray  # each draw's pattern
    counts: np.ndarray  # each pattern's draws

    @classmethod
    def of(cls, columns: tuple[int, ...], codes: np.ndarray) -> "Group":
        _, labels, counts = np.unique(codes, return_inverse=True, return_counts=True)
        order = np.argsort(counts, kind="stable")
        return cls(columns, np.argsort(order)[labels], counts[order])

    def joined(self, other: "Group") -> "Group":
        columns = tuple(sorted(self.columns + other.columns))
        return Group.of(columns, self.labels * len(other.counts) + other.labels)


class CartesianSet(NamedTuple):
    groups: list[Group]
    dropped: list[int]  # for each group, how many of its rarest patterns are left out
    probability: float  # the share of draws in the set

    def cost(self) -> float:
        """The log number of models, plus the penalty of a Dirichlet process's partition."""
        return sum(
            log(len(group.counts) - dropped) + _GROUP_COST + lgamma(len(group.columns))
            for group, dropped in zip(self.groups, self.dropped, strict=True)
        )


def _information(first: Group, second: Group) -> float:
    return (
        scipy.stats.entropy(first.counts)
        + scipy.stats.entropy(second.counts)
        - scipy.stats.entropy(first.joined(second).counts)
    )


def _urgency(counts: np.ndarray) -> np.ndarray:
    """Patterns go in the order of their count over the mean of those left, but never before a rarer one."""
    means_left = np.cumsum(counts[::-1])[::-1] / np.arange(len(counts), 0, -1)
    return np.maximum.accumulate(np.append((counts / means_left)[:-1], np.inf))


def _pruned(groups: list[Group], level: float) -> CartesianSet:
    """Drop patterns, one by one, for as long as the set holds ``level`` of the draws."""
    urgency = np.concatenate([_urgency(group.counts) for group in groups])
    order = np.argsort(np.argsort(urgency, kind="stable")).astype(float)
    ends = np.cumsum([len(group.counts) for group in groups])
    turns = np.split(np.where(np.isfinite(urgency), order, np.inf), ends[:-1])
    leaves = np.min([own[group.labels] for own, group in zip(turns, groups, strict=True)], axis=0)
    needed = max(int(np.ceil(level * len(leaves) - 1e-9)), 1)
    stop = np.sort(leaves)[-needed]
    return CartesianSet(groups, [int((own < stop).sum()) for own in turns], float(np.mean(leaves >= stop)))


def cartesian_set(included: np.ndarray, level: float) -> CartesianSet:
    """From (draws, terms) indicators: the cheapest set among those that joining the most dependent groups gives."""
    singles = [Group.of((j,), column) for j, column in enumerate(included.T)]
    settled = [group for group in singles if len(group.counts) == 1]
    groups = {group.columns: group for group in singles if len(group.counts) > 1}
    information = {(a, b): _information(groups[a], groups[b]) for a, b in combinations(groups, 2)}
    best = _pruned(singles, level)
    while information:
        a, b = max(information, key=information.__getitem__)
        joined = groups.pop(a).joined(groups.pop(b))
        information = {pair: value for pair, value in information.items() if not {a, b} & set(pair)}
        information |= {(key, joined.columns): _information(group, joined) for key, group in groups.items()}
        groups[joined.columns] = joined
        found = _pruned(sorted([*settled, *groups.values()], key=lambda group: group.columns), level)
        if found.cost() < best.cost() - 1e-9:
            best = found
    return best
