"""Conditional Laplace approximations, whose mixture follows the Heckman posterior along atanh(rho).

Each approximation is a second-order expansion of the log-likelihood and the covariance prior at one value of
z = atanh(rho), times a Gaussian window in z. The windows add up to about one, so the approximations add up
to about the posterior, however skewed or many-peaked it is in z. The coefficient prior is left out of
the expansions, so that a kernel can add the one that its hyperparameters currently give.

Points are theta = (coefficients, log sigma, z); the two-part model has one approximation and no z.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

from heckzoo.models.selection.likelihood import HeckmanLikelihood
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.numerics.newton import Expansion
from heckzoo.samplers.heckman.profile import ProfilePoint, interpolate, point_between, profile_at
from heckzoo.samplers.heckman.screening import sample_of, stretches
from heckzoo.samplers.kernel import Sites

_COUNT = 44  # at least the size of the coarse grid; fixed, so that other data need no new compilation
_ADDED = 12  # on many rows, where each approximation is dear and the posterior is nearly normal
_FURTHEST_SHIFT = 2.0  # posterior SDs, beyond which an expansion is no guide
_DEAREST_SHIFT = 2e9  # multiplications, for a Hessian along each axis


def covariance_log_prior(log_sigma: Any, z: Any, prior: HeckmanPrior, correlated: bool, xp: Any = np) -> Any:
    """The log prior of (log sigma, z), up to a constant."""
    log_cosh = xp.log(xp.cosh(z))
    log_residual = 2 * (log_sigma - log_cosh)
    value = -prior.shape * log_residual - prior.scale * xp.exp(-log_residual)
    if not correlated:
        return value
    gap = xp.sinh(z) if prior.is_centered else xp.sinh(z) - prior.slope_mean * xp.exp(-log_residual / 2)
    return value + log_cosh - gap**2 / (2 * prior.tau)


@dataclass
class LogPosterior:
    """The log posterior of theta, up to a constant, under a normal prior on the coefficients."""

    likelihood: HeckmanLikelihood
    prior: HeckmanPrior
    correlated: bool
    precision: np.ndarray
    linear: np.ndarray
    shift: Any = 0.0  # of theta in the likelihood alone, which takes that to its limit

    def _log_prior(self, theta: np.ndarray) -> Any:
        b = theta[..., :-2]
        errors = covariance_log_prior(theta[..., -2], theta[..., -1], self.prior, self.correlated)
        return errors + (b * (self.linear - b @ self.precision / 2)).sum(-1)

    def values(self, points: np.ndarray) -> np.ndarray:
        """At each row of ``points``, which for the two-part model have no z."""
        theta = points if self.correlated else np.pad(points, ((0, 0), (0, 1)))
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                self.likelihood.value(theta + self.shift) + self._log_prior(theta),
                nan=-np.inf,
                neginf=-np.inf,
            )

    def __call__(self, theta: np.ndarray) -> Expansion:
        _, value, gradient, hessian = self.likelihood(theta + self.shift)
        gradient[:-2] += self.linear - self.precision @ theta[:-2]
        hessian[:-2, :-2] -= self.precision
        z = theta[-1]
        shape = self.prior.shape
        tau = self.prior.tau
        scale = self.prior.scale + self.prior.slope_mean**2 / (2 * tau)
        pull = scale * np.cosh(z) ** 2 * np.exp(-2 * theta[-2])
        tanh = np.tanh(z)
        gradient[-2:] += [2 * (pull - shape), (2 * shape + 1 - 2 * pull) * tanh - np.sinh(2 * z) / (2 * tau)]
        bend = (2 * shape + 1) * (1 - tanh**2) - 2 * pull * (1 + tanh**2) - np.cosh(2 * z) / tau
        hessian[-2:, -2:] += [[-4 * pull, 4 * pull * tanh], [4 * pull * tanh, bend]]
        if not self.prior.is_centered:  # the cross term of the slope's square, which is ``odd``
            lean = self.prior.slope_mean * np.exp(-theta[-2]) / tau
            odd = lean * np.sinh(2 * z) / 2
            even = lean * np.cosh(2 * z)
            gradient[-2:] += [-odd, even]
            hessian[-2:, -2:] += [[odd, -even], [-even, 4 * odd]]
        return Expansion(theta, value + self._log_prior(theta), gradient, hessian)


class Laplaces(NamedTuple):
    """Approximation a is exp(constant + linear @ theta - theta @ precision @ theta / 2), window included."""

    point: np.ndarray  # (approximations, size)
    constant: np.ndarray  # (approximations,)
    linear: np.ndarray  # (approximations, size)
    precision: np.ndarray  # (approximations, size, size)
    width: np.ndarray  # (approximations,) the SD of the window
    height: np.ndarray  # (approximations,) its log at the approximation


class Mixture(NamedTuple):
    """The approximations under one normal prior, normalised."""

    log_weight: np.ndarray  # (approximations,)
    mean: np.ndarray  # (approximations, size)
    whitener: np.ndarray  # (approximations, size, size); whitener @ (theta - mean) is standard normal
    factor: np.ndarray  # its inverse

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws whose approximations are stratified, in an order that spreads any first few of them."""
        levels = (0.3 + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1
        laplaces = np.searchsorted(np.cumsum(np.exp(self.log_weight)), levels).clip(max=len(self.mean) - 1)
        return np.array(
            [self.mean[a] + self.factor[a] @ rng.standard_normal(self.mean.shape[1]) for a in laplaces]
        )

    @property
    def log_peak(self) -> np.ndarray:
        return self.log_weight + np.log(np.diagonal(self.whitener, axis1=1, axis2=2)).sum(1)


def _refine(objective: LogPosterior, profile: list[ProfilePoint], count: int) -> list[ProfilePoint]:
    """Halve the gaps that are widest and hold most mass, until there are ``count`` points."""
    while len(profile) < count:
        gaps = np.array([np.linspace(left.z, right.z, 17) for left, right in pairwise(profile)])
        heights = interpolate(profile)(gaps).max(1)
        j = int(np.argmax(heights / 6 + np.log(gaps[:, -1] - gaps[:, 0])))
        profile.insert(j + 1, profile_at(objective, point_between(profile[j], profile[j + 1], gaps[j, 8])))
    return profile


def _windows(profile: list[ProfilePoint]) -> tuple[np.ndarray, np.ndarray]:
    z, slope = np.array([(stop.z, stop.slope) for stop in profile]).T
    gap = np.minimum(np.diff(z, prepend=-np.inf), np.diff(z, append=np.inf))
    convexity = np.array([stop.tangent @ stop.at.hessian @ stop.tangent for stop in profile])
    # Narrow a window where the profile is steep or convex, so that its approximation stays where it is accurate.
    width = np.maximum.reduce([(0.7 * gap) ** -2, np.abs(slope) / gap, 3 * convexity]) ** -0.5
    return width, -np.log(np.exp(-(((z[:, None] - z) / width) ** 2) / 2).sum(1))


def fit_laplaces(objective: LogPosterior, start: np.ndarray) -> Laplaces:
    """Place the approximations where ``objective`` has its mass."""
    if objective.correlated:
        likelihood = objective.likelihood
        sample = sample_of(likelihood)
        runs = stretches(likelihood, sample, start, 5.0, lambda rows: replace(objective, likelihood=rows))
        profile = [stop for run in runs for stop in run]
        profile = _refine(objective, profile, _COUNT if sample is likelihood else len(profile) + _ADDED)
        width, height = _windows(profile)
        keep = slice(None)
    else:
        profile = [profile_at(objective, np.append(start[:-1], 0.0))]
        width = np.ones(1)
        height = np.zeros(1)
        keep = slice(None, -1)
    parts = []
    for stop, sd, log_height in zip(profile, width, height, strict=True):
        point, value, gradient, hessian = stop.at
        b = point[:-2]
        gradient = gradient.copy()
        precision = -hessian
        gradient[:-2] -= objective.linear - objective.precision @ b
        value += log_height - b @ (objective.linear - objective.precision @ b / 2)
        precision[:-2, :-2] -= objective.precision
        precision[-1, -1] += sd**-2
        point = point[keep]
        gradient = gradient[keep]
        precision = positive_definite(precision[keep, keep])
        linear = gradient + precision @ point
        parts.append((point, value - point @ (linear + gradient) / 2, linear, precision))
    point, constant, linear, precision = (np.array(part) for part in zip(*parts, strict=True))
    return Laplaces(point, constant, linear, precision, width, height)


def positive_definite(matrix: np.ndarray) -> np.ndarray:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(np.abs(values), 1e-12 * np.abs(values).max())) @ vectors.T
    return matrix


def normalize(laplaces: Laplaces, objective: LogPosterior) -> Mixture:
    """Multiply the approximations by the coefficient prior of ``objective``."""
    k = len(objective.linear)
    parts = []
    for constant, linear, precision in zip(
        laplaces.constant, laplaces.linear, laplaces.precision, strict=True
    ):
        linear = linear.copy()
        precision = precision.copy()
        linear[:k] += objective.linear
        precision[:k, :k] += objective.precision
        whitener = np.linalg.cholesky(precision).T
        factor = solve_triangular(whitener, np.eye(len(linear)))
        white = factor.T @ linear
        parts.append(
            (constant + white @ white / 2 - np.log(np.diag(whitener)).sum(), factor @ white, whitener, factor)
        )
    log_mass, mean, whitener, factor = (np.array(part) for part in zip(*parts, strict=True))
    return Mixture(np.maximum(log_mass - np.logaddexp.reduce(log_mass), -700), mean, whitener, factor)


def moved_to_mean(mixture: Mixture, objective: LogPosterior) -> Mixture:
    """Shift the approximations from the posterior's modes towards its means, given z.

    The shift is the second-order Laplace correction, from third derivatives at the heaviest approximation.
    """
    free = len(objective.linear) + 1
    if len(objective.likelihood.selected) * free**3 > _DEAREST_SHIFT:
        return mixture
    best = mixture.log_weight.argmax()
    center = np.append(mixture.mean[best, :free], mixture.mean[best, -1] if objective.correlated else 0.0)
    # The factor is upper triangular, so its first columns hold z fixed.
    axes = np.pad(mixture.factor[best, :free, :free].T, ((0, 0), (0, 1)))
    with threadpool_limits(1):
        hessian = objective(center).hessian
        pull = sum((objective(center + axis).hessian - hessian) @ axis for axis in axes) / 2
    white = axes @ pull
    if not np.linalg.norm(white) < _FURTHEST_SHIFT:
        return mixture
    return mixture._replace(mean=mixture.mean + (white @ axes)[: mixture.mean.shape[1]])


def theta_sites(theta: Any, correlated: bool, xp: Any = np) -> Sites:
    """The model's sites at theta, which may have leading axes."""
    k = theta.shape[-1] - 1 - correlated
    sites = {"standardized": theta[..., :k], "variance": xp.exp(2 * theta[..., k])}
    return sites | {"atanh_rho": theta[..., -1]} if correlated else sites
