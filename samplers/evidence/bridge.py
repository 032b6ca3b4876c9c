"""The log marginal likelihood by bridge sampling (Meng and Wong 1996), from any sampler's draws."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import ImproperUniform, MaskedDistribution
from scipy.optimize import brentq
from scipy.special import expit

from heckzoo.samplers.density import Flattened, LogJoint
from heckzoo.samplers.driver import map_draws, pool_chains
from heckzoo.samplers.evidence.normals import Normals
from heckzoo.samplers.kernel import Arguments, Sites, is_latent, trace_sites

_MOST = 4000  # evaluations of the likelihood on each side of the bridge


class MarginalLikelihood(NamedTuple):
    """A log marginal likelihood's ``value`` and its Monte Carlo ``std_error``."""

    value: float
    std_error: float


def variance_of_mean(values: np.ndarray) -> float:
    """The Monte Carlo variance of the mean of (chains, draws) correlated values."""
    if not values.std() > 0:
        return 0.0
    return float(values.var() / np.clip(effective_sample_size(values), 1, values.size))


def _is_improper(distribution: Any) -> bool:
    """Whether it is flat, or wraps a flat one."""
    if isinstance(distribution, ImproperUniform | MaskedDistribution):
        return True
    inner = getattr(distribution, "base", getattr(distribution, "base_dist", None))
    return inner is not None and _is_improper(inner)


def refuse_improper_priors(model: Callable[..., None], kwargs: Arguments) -> None:
    def check(kwargs: Arguments) -> None:
        for name, site in trace_sites(model, kwargs, {}).items():
            if is_latent(site) and _is_improper(site["fn"]):
                raise ValueError(
                    f"the prior of the site {name!r} is improper, so there is no marginal likelihood"
                )

    jax.eval_shape(check, kwargs)


def halves(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (chains, draws, size) points, the first halves pooled, and some of the second halves by chain."""
    chains, length, size = points.shape
    fitting = points[:, : length // 2].reshape(-1, size)
    if len(fitting) < 4 * size or length < 20:
        raise ValueError(
            f"a marginal likelihood over {size} parameters needs {max(8 * size, 20 * chains)} draws or more"
        )
    return fitting, points[:, length // 2 :: max(1, len(fitting) // _MOST)]


def log_joint(density: Callable[..., Any], vectors: np.ndarray, kwargs: Arguments) -> np.ndarray:
    """``density`` at each vector, with NaN taken as no density at all."""
    block = int(np.clip(2_000_000 // len(kwargs["y"]), 4, 100))
    joint = map_draws(density, vectors, kwargs, size=block)
    return np.where(np.isnan(joint), -np.inf, joint)


def solve(by_chain: np.ndarray, proposed: np.ndarray) -> MarginalLikelihood:
    """From the log ratios of the joint density to the known one, at (chains, draws) and at its own draws."""
    posterior = by_chain.ravel()
    odds = np.log(len(posterior) / len(proposed))

    def sides(value: float) -> tuple[np.ndarray, np.ndarray]:
        return expit(proposed - value + odds), expit(value - posterior - odds)

    value = brentq(
        lambda v: sides(v)[0].sum() - sides(v)[1].sum(), posterior.min() - 600, posterior.max() + 600
    )
    first, second = sides(value)  # the error is that of Fruehwirth-Schnatter (2004)
    variance = first.var() / len(first) / first.mean() ** 2
    variance += variance_of_mean(second.reshape(by_chain.shape)) / second.mean() ** 2
    return MarginalLikelihood(float(value), float(np.sqrt(variance)))


def bridge(model: Callable[..., None], kwargs: Arguments, sites: Sites, seed: int) -> MarginalLikelihood:
    """A normal is fitted to the first half of each chain, and bridged to the second half."""
    refuse_improper_priors(model, kwargs)
    chains, length = next(iter(sites.values())).shape[:2]
    points = map_draws(Flattened(model), pool_chains(sites), kwargs)
    fitting, held = halves(points.reshape(chains, length, -1))
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(fitting.T)))
    normal = Normals(np.ones(1), fitting.mean(0)[None], factor[None])

    def log_ratio(vectors: np.ndarray) -> np.ndarray:
        return log_joint(LogJoint(model), vectors, kwargs) - normal.log_density(vectors)

    posterior = log_ratio(held.reshape(-1, points.shape[1])).reshape(chains, -1)
    return solve(posterior, log_ratio(normal.draw(np.random.default_rng(seed), _MOST)))
