"""What ``errors=`` changes in ``Heckman`` and ``TwoPart`` beyond the model function."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy import stats
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from heckzoo import models
from heckzoo._estimate import Estimate, chi_square_tests
from heckzoo._heckman_estimates import checked_likelihood
from heckzoo._inference import Inference
from heckzoo._layout import Block
from heckzoo._system_estimates import direct_fit
from heckzoo.models.coefficients import Coefficients
from heckzoo.models.error_models import DirichletProcess, NormalMixture, StudentT
from heckzoo.models.mixture import Components, log_weights
from heckzoo.samplers.driver import map_chains
from heckzoo.samplers.kernel import Draws, Sites
from heckzoo.samplers.mixture_steps import count_clusters
from heckzoo.samplers.optimize import Surface
from heckzoo.samplers.student import student_starts

if TYPE_CHECKING:
    from heckzoo._heckman import SelectionModel

Errors = StudentT | NormalMixture | DirichletProcess | None
_EFFECTIVELY_NORMAL = 500  # degrees of freedom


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


def mixture_doubts(model: "SelectionModel", sites: Sites) -> list[str]:
    notes, weights, c = [], np.exp(log_weights(sites, np)), Components.of(sites, np)
    if isinstance(model.errors, DirichletProcess):
        crowded = (sites["clusters"] >= model.errors.components - 1) | (weights[..., -1] * model.n_obs > 2)
        if crowded.mean() > 0.02:
            notes.append(
                f"{crowded.mean():.0%} of draws come near the cap of {model.errors.components} clusters, which may bias them; raise max_clusters"
            )
    if (scale := np.median(np.sqrt((weights * c.variance).sum(-1)))) > 4:
        notes.append(
            f"the coefficient prior has stretched the selection equation to {scale:.0f} times the scale of the components' "
            "prior, which favours one component; narrow the prior on the selection coefficients"
        )
    return notes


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


@threadpool_limits.wrap(limits=1)
def student_ml(
    model: "SelectionModel", cov: str | None = None, cluster: str | None = None, weights: str | None = None
) -> Estimate:
    inference = Inference.read(model._data, cov, cluster, weights)
    checked_likelihood(model, inference.relative_weights)
    kwargs = model.kwargs | {
        "prior": model.kwargs["prior"].replace(coefficients=Coefficients(None, model._terms))
    }

    def edge(z: dict[str, Any]) -> str | None:
        if abs(z.get("atanh_rho", 0)) > 3.8:
            return f"the likelihood is highest at rho = {np.sign(z['atanh_rho']):+.0f}"
        if z["excess_df"] > _EFFECTIVELY_NORMAL:
            return "the likelihood rises with df towards the normal model; fit that instead"
        return (
            "the likelihood is highest at df = 2 or below, where errors have no variance"
            if z["excess_df"] < 0.01
            else None
        )

    with jax.enable_x64(True):
        surface = Surface(
            model.function, kwargs, np.ones(model.n_obs) if weights is None else inference.relative_weights
        )
        fit = direct_fit(model, surface, student_starts(kwargs, model._correlated), inference, edge)
    if model._correlated:
        rho, error = fit.summary().loc["errors", "rho"][["estimate", "std_error"]]
        fit.rho_test = chi_square_tests({"Wald": (np.arctanh(rho) * (1 - rho**2) / error) ** 2})
    return fit
