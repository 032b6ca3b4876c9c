"""Fit a mixture of maps to a posterior, by following its profile along each coordinate in which it is far from normal.

The coordinate is stepped out from a peak until the mass has fallen by e^10. At each step the other coordinates get a
conditional Laplace approximation, and splines through those give a layer. The next layer is traced with the
earlier coordinates held at their medians.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, ndtri

from heckzoo.numerics.quasi_newton import Mode, climb, holding, square_root
from heckzoo.samplers.general.maps import Layer, MapMixture, TransportMap, whiten
from heckzoo.samplers.general.surface import Surface

_DEPTH = 10.0  # how far the log mass falls before a profile ends, or a peak is left out
_MOST_MAPS = 4
_MOST_LAYERS = 6
_MOST_LAYERED = 120  # parameters; above it a map is affine, since a layer holds a matrix for each knot
_MOST_REFITTED = 40  # parameters; above it each conditional normal gets one round of gradients
_MOST_LAPLACES = 20  # tried on each side
_TEMPERING = 0.9  # the power of the mass that a layer follows, which thickens its tails
_KNOTS = 6  # between two approximations
_FINE = 8  # points between two knots, at which the mass is summed


class Normal(NamedTuple):
    """The posterior over the span of ``basis`` is about mean + basis @ (a standard normal vector)."""

    mode: np.ndarray
    mean: np.ndarray
    basis: np.ndarray
    log_mass: float  # by Laplace's approximation, with the volume measured in the last basis given
    height: float  # the log posterior at the mode


def _fit_normal(surface: Surface, guess: np.ndarray, basis: np.ndarray, rounds: int = 3) -> Normal | None:
    """From gradients a standard deviation either side of the mode, which see past a kink and measure skew.

    The new basis is the old one times a lower triangular matrix. There is none if the posterior is not finite.
    """
    log_volume = 0.0
    for _ in range(rounds):
        at = climb(surface.gradient, guess, basis @ basis.T, 0.005, 100)
        if not np.isfinite(at.value):
            return None
        if not basis.size:
            return Normal(at.point, at.point, basis, at.value, at.value)
        guess = at.point
        sides = [[surface.gradient(at.point + sign * column) for column in basis.T] for sign in (1, -1)]
        if not (finite := np.isfinite([[value for value, _ in side] for side in sides]).all(0)).all():
            shrink = np.where(finite, 1.0, 0.25)
            basis = basis * shrink
            log_volume += np.log(shrink).sum()
            continue
        ahead, behind = (np.array([gradient for _, gradient in side]) @ basis for side in sides)
        if not np.abs([ahead, behind]).max() < 1e100:
            return None
        curvature, axes = np.linalg.eigh((behind - ahead + (behind - ahead).T) / 4)
        covariance = (axes / np.abs(curvature).clip(1e-2, 1e6)) @ axes.T
        here = at.gradient @ basis
        mean_gradient = here + ((ahead + behind) / 2 - here).sum(0)
        root = np.linalg.cholesky(covariance)
        basis = basis @ root
        log_volume += np.log(np.diag(root)).sum()
        mean = at.point + basis @ (mean_gradient @ root).clip(-1, 1)
        found = Normal(at.point, mean, basis, at.value + log_volume, at.value)
        if curvature[0] > 0.4 and curvature[-1] < 2.5:
            return found
    return found if finite.all() else None


def _misfit(surface: Surface, normal: Normal, covariance: np.ndarray, free: list[int]) -> np.ndarray:
    """For each coordinate, how far the posterior three SDs along it is from the normal's, as a share of its fall."""
    steps = 3 * covariance[free] / np.sqrt(np.diag(covariance)[free])[:, None]
    falls = normal.height - surface.values(np.vstack([normal.mode + steps, normal.mode - steps]))
    return np.abs(falls / 4.5 - 1).reshape(2, -1).max(0)


def _awkward(surface: Surface, normal: Normal) -> list[int]:
    """The coordinates that get a layer, in order.

    Independent proposals miss a long tail without any sign in the diagnostics. Such tails belong to dependence and
    to lone parameters, such as degrees of freedom, so those get one unless they are very nearly normal.
    """
    size = surface.coordinates.size
    covariance = normal.basis @ normal.basis.T
    chosen: list[int] = []
    tiers = (surface.coordinates.dependent, 0.08), (surface.coordinates.lone, 0.08), (range(size), 0.2)
    for candidates, allowed in tiers:
        while (
            size <= _MOST_LAYERED
            and len(chosen) < _MOST_LAYERS
            and (free := [k for k in candidates if k not in chosen])
        ):
            misfit = _misfit(surface, normal, covariance, free)
            if misfit.max() < allowed:
                break
            chosen.append(free[misfit.argmax()])
            covariance = holding(covariance, chosen[-1:])
    return chosen


def _conditional_laplaces(surface: Surface, parent: Normal) -> list[tuple[float, Normal]]:
    """Normals at steps along the parent's first basis vector, with those steps, in increasing order."""
    first = _fit_normal(surface, parent.mode, parent.basis[:, 1:])
    if first is None:
        return []
    laplaces = [(0.0, first)]
    for sign in (1, -1):
        z, last = laplaces[0]
        tangent = parent.basis[:, 0]
        step = 1.2
        for _ in range(_MOST_LAPLACES):
            guess = last.mode + sign * step * tangent
            new = _fit_normal(surface, guess, last.basis, 2 if len(guess) <= _MOST_REFITTED else 1)
            if new is not None:
                new = new._replace(log_mass=new.log_mass + last.log_mass - last.height)
                fall = last.log_mass - new.log_mass
                surprise = np.linalg.norm(np.linalg.lstsq(new.basis, new.mode - guess)[0])
            if new is None or (step > 0.05 and (abs(fall) > 7 or surprise > 4)):
                step /= 2
                continue
            tangent = (new.mode - last.mode) / (sign * step)
            z += sign * step
            last = new
            laplaces.append((z, new))
            if new.log_mass < max(normal.log_mass for _, normal in laplaces) - _DEPTH:
                break
            if abs(fall) < 1.5 and surprise < 1.5 and abs(z) > 2:
                step *= 1.5
    return sorted(laplaces, key=lambda laplace: laplace[0])


def _subdivided(points: np.ndarray, parts: int) -> np.ndarray:
    return np.interp(np.arange((len(points) - 1) * parts + 1) / parts, np.arange(len(points)), points)


def _layer(parent: Normal, laplaces: list[tuple[float, Normal]]) -> tuple[Layer, Normal, float]:
    """The layer in the parent's coordinates, the approximation nearest its median, and the log of its mass."""
    steps = np.array([z for z, _ in laplaces])
    normals = [normal for _, normal in laplaces]
    inverse = np.linalg.pinv(parent.basis)
    centers = np.array([inverse @ (normal.mean - parent.mean) for normal in normals])
    factors = np.array([inverse[1:] @ normal.basis for normal in normals])
    log_diagonals = np.log(np.diagonal(factors, 0, 1, 2))
    log_masses = np.array([normal.log_mass for normal in normals])

    log_density = CubicSpline(steps, _TEMPERING * (log_masses - log_masses.max()))
    fine = _subdivided(steps, _KNOTS * _FINE)
    density = np.exp(log_density(fine).clip(-2 * _DEPTH, 1))
    tails = density[[0, -1]] / (log_density(steps[[0, -1]], 1) * [1, -1]).clip(1 / np.ptp(steps))
    below = tails[0] + cumulative_trapezoid(density, fine, initial=0)
    knots = ndtri(below[::_FINE] / (below[-1] + tails[1]))

    at = fine[::_FINE]
    log_diagonal = CubicSpline(steps, log_diagonals)
    factor = np.tril(CubicSpline(steps, factors)(at), -1) + np.exp(log_diagonal(at))[:, None] * np.eye(
        factors.shape[1]
    )
    pull = log_diagonal(at, 1).sum(1) - log_density(at, 1)
    median = normals[np.abs(knots[::_KNOTS]).argmin()]
    mass = np.trapezoid(density ** (1 / _TEMPERING), fine) / np.sqrt(2 * np.pi)
    return (
        Layer(knots, CubicSpline(steps, centers)(at), factor, pull),
        median,
        log_masses.max() + np.log(mass),
    )


def _transport_map(surface: Surface, peak: Mode) -> TransportMap | None:
    """A map whose ``log_share`` is the log of the mass that it covers, up to a constant."""
    normal = _fit_normal(surface, peak.point, square_root(peak.covariance), 8)
    if normal is None:
        return None
    layered = _awkward(surface, normal)
    order = layered + [k for k in range(len(peak.point)) if k not in layered]
    triangle = np.linalg.qr(normal.basis[order].T).R.T
    factor = (triangle * np.sign(np.diag(triangle)))[np.argsort(order)]
    log_determinant = np.log(np.abs(np.diag(triangle))).sum()

    parent = normal._replace(basis=factor)
    log_mass = normal.height + log_determinant
    layers = []
    for _ in layered:
        # In the parent's coordinates, rounding can leave a normal no width.
        inverse = np.linalg.pinv(parent.basis)[1:]
        laplaces = [
            own
            for own in _conditional_laplaces(surface, parent)
            if (np.diag(inverse @ own[1].basis) > 0).all()
        ]
        if len(laplaces) < 3:
            break
        layer, median, log_layer = _layer(parent, laplaces)
        layers.append(layer)
        log_mass += log_layer - parent.height
        parent = median
    return TransportMap(tuple(layers), normal.mean, factor, np.linalg.inv(factor), log_determinant, log_mass)


def _covers(transport: TransportMap, peak: Mode) -> bool:
    """Whether the map's normal density at the peak is at least a twentieth of the posterior's."""
    white, log_determinant = whiten(transport, peak.point, np)
    return bool(transport.log_share - white @ white / 2 - log_determinant > peak.value - 3)


def fit_maps(surface: Surface, peaks: list[Mode]) -> MapMixture:
    """Maps for those of the ``peaks``, highest first, that hold any mass. There are none if no normal fits."""
    transports: list[TransportMap] = []
    for peak in peaks:
        if peak.value < peaks[0].value - 2 * _DEPTH or len(transports) == _MOST_MAPS:
            break
        if not any(_covers(transport, peak) for transport in transports) and (
            transport := _transport_map(surface, peak)
        ):
            transports.append(transport)
    most = max((transport.log_share for transport in transports), default=0.0)
    transports = [transport for transport in transports if transport.log_share > most - _DEPTH]
    # A light peak is still visited.
    log_shares = np.array([max(transport.log_share - most, -4.0) for transport in transports])
    return tuple(
        transport._replace(log_share=log_share - logsumexp(log_shares))
        for transport, log_share in zip(transports, log_shares, strict=True)
    )
