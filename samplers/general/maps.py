"""Maps that carry a standard normal vector to about the posterior. They run in NumPy or in JAX, as ``xp`` says.

A map is triangular. Each of its layers gives one coordinate a distribution of any shape, and lets the means
and the covariance of all later coordinates follow that one. A mixture of maps is for peaks that no
one layer joins.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from heckzoo.samplers.general.one_sided import OneSided, backward, forward, pulled_back

# A few proposals are drawn wider, which keeps a chain from sticking in the posterior's tails.
SCALES = np.array([1.0, 1.25, 2.0, 5.0])
SHARES = np.array([0.93, 0.05, 0.015, 0.005])


class Layer(NamedTuple):
    """Takes (u, rest) to center(u) + (0, factor(u) @ rest), by linear interpolation between knots in u."""

    knots: Any  # (knots,)
    center: Any  # (knots, size), increasing in its first column
    factor: Any  # (knots, size - 1, size - 1), lower triangular
    pull: Any  # (knots,) the derivative of log det(factor) less the log density, in the first coordinate


class TransportMap(NamedTuple):
    """Layer i acts on the coordinates from i on. The last layer acts first, and the affine map last."""

    layers: tuple[Layer, ...]
    mean: Any
    factor: Any
    whitener: Any  # the inverse of ``factor``
    log_determinant: Any  # of ``factor``
    log_share: Any  # in the mixture
    one_sided: OneSided | None = None  # acts after the affine map


MapMixture = tuple[TransportMap, ...]


class _Cell(NamedTuple):
    """The interval between two knots in which a value lies. Beyond the ends, only the center moves on."""

    index: Any
    position: Any  # 0 at the left knot and 1 at the right

    @classmethod
    def of(cls, knots: Any, value: Any, xp: Any) -> "_Cell":
        index = xp.searchsorted(knots[1:-1], value)
        return cls(index, (value - knots[index]) / (knots[index + 1] - knots[index]))

    def change(self, table: Any) -> Any:
        return table[self.index + 1] - table[self.index]

    def center(self, layer: Layer) -> Any:
        return layer.center[self.index] + self.position[..., None] * self.change(layer.center)

    def factor(self, layer: Layer) -> Any:
        return layer.factor[self.index] + self.position.clip(0, 1)[..., None, None] * self.change(
            layer.factor
        )

    def log_determinant(self, layer: Layer, factor: Any, xp: Any) -> Any:
        slope = self.change(layer.center[:, 0]) / self.change(layer.knots)
        return xp.log(slope) + xp.log(xp.diagonal(factor, 0, -2, -1)).sum(-1)


def _through_layer(x: Any, i: int, center: Any, factor: Any, xp: Any) -> Any:
    rest = center[..., 1:] + (factor @ x[..., i + 1 :, None])[..., 0]
    return xp.concatenate([x[..., :i], center[..., :1], rest], -1)


def place(transport: TransportMap, white: Any, xp: Any) -> tuple[Any, Any]:
    """The point at ``white``, which may have leading axes, and the map's log determinant there."""
    x = white
    log_determinant = transport.log_determinant
    for i, layer in reversed(list(enumerate(transport.layers))):
        cell = _Cell.of(layer.knots, x[..., i], xp)
        factor = cell.factor(layer)
        x = _through_layer(x, i, cell.center(layer), factor, xp)
        log_determinant = log_determinant + cell.log_determinant(layer, factor, xp)
    point, log_last = forward(transport.one_sided, transport.mean + x @ transport.factor.T, xp)
    return point, log_determinant + log_last


def whiten(transport: TransportMap, point: Any, xp: Any) -> tuple[Any, Any]:
    """The inverse of ``place``, with the same log determinant."""
    point, log_last = backward(transport.one_sided, point, xp)
    x = (point - transport.mean) @ transport.whitener.T
    log_determinant = transport.log_determinant + log_last
    for i, layer in enumerate(transport.layers):
        cell = _Cell.of(layer.center[:, 0], x[..., i], xp)
        factor = cell.factor(layer)
        u = layer.knots[cell.index] + cell.position * cell.change(layer.knots)
        rest = xp.linalg.solve(factor, (x[..., i:] - cell.center(layer))[..., 1:, None])[..., 0]
        x = xp.concatenate([x[..., :i], u[..., None], rest], -1)
        log_determinant = log_determinant + cell.log_determinant(layer, factor, xp)
    return x, log_determinant


def white_gradient(transport: TransportMap, gradient: Callable[[Any], Any], white: Any, xp: Any) -> Any:
    """The gradient in ``white`` of the log posterior plus the log determinant, with the latter's steps smoothed."""
    x = white
    passed = []
    for i, layer in reversed(list(enumerate(transport.layers))):
        cell = _Cell.of(layer.knots, x[i], xp)
        factor = cell.factor(layer)
        passed.append((i, layer, cell, factor, x))
        x = _through_layer(x, i, cell.center(layer), factor, xp)
    pulled = (
        pulled_back(transport.one_sided, gradient, transport.mean + transport.factor @ x, xp)
        @ transport.factor
    )
    for i, layer, cell, factor, x in reversed(passed):
        within = cell.position.clip(0, 1)
        shift = cell.change(layer.center)
        stretch = (within == cell.position) * (cell.change(layer.factor) @ x[i + 1 :])
        pull = layer.pull[cell.index] + within * cell.change(layer.pull)
        along = (pulled[i:] @ shift + pulled[i + 1 :] @ stretch + pull * shift[0]) / cell.change(layer.knots)
        along -= x[i].clip(layer.knots[0], layer.knots[-1])
        pulled = xp.concatenate([pulled[:i], along[None], pulled[i + 1 :] @ factor])
    return pulled


def _log_sum(terms: Any, xp: Any) -> Any:
    top = terms.max(0)
    return top + xp.log(xp.exp(terms - top).sum(0))


def widened_terms(square: Any, size: int, xp: Any) -> Any:
    """On a new first axis, each scale's term in ``log_widened``, from a vector's squared length and its size."""
    heights = np.log(SHARES) - size * np.log(SCALES)
    return xp.stack([height - square / (2 * scale**2) for height, scale in zip(heights, SCALES, strict=True)])


def log_widened(white: Any, xp: Any) -> Any:
    """The density of a standard normal vector times one of ``SCALES``, up to a constant."""
    return _log_sum(widened_terms((white**2).sum(-1), white.shape[-1], xp), xp)


def log_part(transport: TransportMap, white: Any, log_determinant: Any, xp: Any) -> Any:
    """One map's term in the log density of the mixture's proposals."""
    return transport.log_share + log_widened(white, xp) - log_determinant


def propose(maps: MapMixture, k: int, white: Any, xp: Any) -> tuple[Any, Any]:
    """The point at ``white`` in map k, and the log density with which the whole mixture proposes it."""
    point, log_determinant = place(maps[k], white, xp)
    parts = [log_part(maps[k], white, log_determinant, xp)]
    parts += [
        log_part(transport, *whiten(transport, point, xp), xp) for j, transport in enumerate(maps) if j != k
    ]
    return point, _log_sum(xp.stack(parts), xp)
