"""A base class that lets small objects, such as priors, pass through ``jax.jit``."""

import copy
from typing import Any, Self

import jax
import numpy as np

_STATIC = (str, bool, int, tuple, type(None))


class Node:
    """Strings, booleans, integers and tuples are fixed at compile time; other attributes are data.

    So two priors that differ only in their floats and arrays share one compiled sampler.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], Any]:
        static = {name: value for name, value in vars(self).items() if isinstance(value, _STATIC)}
        dynamic = {name: value for name, value in vars(self).items() if name not in static}
        return list(dynamic.values()), (tuple(dynamic), tuple(static.items()))

    @classmethod
    def _unflatten(cls, structure: Any, values: Any) -> Self:
        names, static = structure
        node = object.__new__(cls)
        vars(node).update(zip(names, values, strict=True))
        vars(node).update(static)
        return node

    def replace(self, **changes: Any) -> Self:
        """A copy with some attributes changed or added."""
        node = copy.copy(self)
        vars(node).update(changes)
        return node

    def __repr__(self) -> str:
        shown = {name: value for name, value in vars(self).items() if value is not None}
        with np.printoptions(precision=4, threshold=8):
            return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"


def positive(name: str, value: Any) -> Any:
    """``value`` as a float or an array, or an error that names it."""
    number = finite(name, value)
    if not np.all(number > 0):
        raise ValueError(f"{name} must be positive, not {value!r}")
    return number


def finite(name: str, value: Any) -> Any:
    """``value`` as a float or an array, or an error that names it."""
    try:
        number = np.array(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number, not {value!r}") from None
    if not np.isfinite(number).all():
        raise ValueError(f"{name} must be finite, not {value!r}")
    return float(number) if number.ndim == 0 else number


def covariance_matrix(name: str, value: Any) -> np.ndarray:
    """``value`` as a symmetric, positive definite array, or an error that names it."""
    matrix = finite(name, value)
    if np.ndim(matrix) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {np.shape(matrix)}")
    root = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(root, root)).any():
        raise ValueError(f"{name} must be symmetric")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None
    return matrix
