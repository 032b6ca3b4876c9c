"""What ``errors=`` changes in ``Heckman`` and ``TwoPart`` beyond the model function."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from scipy.special import softmax

from heckzoo import models
from heckzoo._results.layout import Block
from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture, StudentT
from heckzoo.models.selection.mixture import Components, log_weights
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.kernel import Draws, Sites
from heckzoo.samplers.mixtures.steps import count_clusters

if TYPE_CHECKING:
    from heckzoo._zoo.heckman import SelectionModel

Errors = StudentT | NormalMixture | DirichletProcess | None


def function_for(errors: Errors, correlated: bool) -> Callable[..., None]:
    if errors is None:
        return models.heckman if correlated else models.two_part
    if isinstance(errors, StudentT):
        return models.heckman_student if correlated else models.two_part_student
    if isinstance(errors, NormalMixture | DirichletProcess):
        return models.heckman_mixture if correlated else models.two_part_mixture
    raise TypeError(
        f"errors must be None, StudentT(), NormalMixture(k) or DirichletProcess(), not {errors!r}"
    )


def blocks(errors: Errors) -> list[Block]:
    if isinstance(errors, DirichletProcess):
        return [Block.error("clusters", "positive")] + [
            Block.error("concentration", "positive")
        ] * errors.learns_concentration
    return [Block.error("df", "positive")] * isinstance(errors, StudentT)


def with_clusters(model: "SelectionModel", draws: Draws, seed: int) -> Draws:
    """Add the number of clusters, drawing it afterwards for a sampler that has no labels."""
    counts = (
        draws.statistics["clusters"]
        if "clusters" in draws.statistics
        else map_chains(count_clusters, draws.sites, model.kwargs, seed)
    )
    return Draws(
        draws.sites | {"clusters": counts.astype(float)},
        {k: v for k, v in draws.statistics.items() if k != "clusters"},
    )


def outcome_error_density(model: "SelectionModel", sites: Sites, points: np.ndarray) -> np.ndarray:
    """(draws, points): the density of the outcome's error about its mean, in the data's units."""
    sigma = sites["sigma"][:, None]
    if model.errors is None:
        return stats.norm.pdf(points, 0, sigma)
    if isinstance(model.errors, StudentT):
        df = sites["df"][:, None]
        return stats.t.pdf(points, df, 0, sigma * np.sqrt(1 - 2 / df))
    weights, c, spread = (
        softmax(log_weights(sites, np), axis=1),
        Components.of(sites, np),
        model.kwargs["prior"].spread,
    )
    means = c.outcome_mean - (weights * c.outcome_mean).sum(1, keepdims=True)
    return (
        (weights * stats.norm.pdf(points[:, None, None], spread * means, spread * c.outcome_variance**0.5))
        .sum(-1)
        .T
    )
