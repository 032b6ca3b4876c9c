"""A user's own function or prior class, whose meaning can change while its identity does not.

JAX keeps a function's trace for as long as the function is the same object, whatever becomes of the globals
that it reads. So each model with such code gets a mark that no earlier trace has, and notices a later change.
"""

import hashlib
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from heckzoo._errors import FitWarning, warn
from heckzoo.samplers.density import Flattened, LogJoint
from heckzoo.samplers.kernel import Arguments, take_rows

# JAX keeps each model's traces and compiled code, some 30 MB, though none is used again.
_MOST_KEPT = 25
_marked = itertools.count(1)


class _Mark:
    """Equal to no other, though all look alike."""

    def __repr__(self) -> str:
        return "afresh"


def marked(prior: Any) -> Any:
    """A copy of a model function's ``prior``, for which JAX traces every function anew.

    Its arrays are copies too, since JAX remembers the precision in which it met an array.
    """
    if next(_marked) % _MOST_KEPT == 0:
        jax.clear_caches()
    prior = jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, prior)
    mark = (_Mark(),)
    return prior.replace(mark=mark, coefficients=prior.coefficients.replace(mark=mark))


def digest(function: Callable[..., None], kwargs: Arguments) -> str:
    """Of the program that the model's density is now."""

    def density(kwargs: Arguments) -> Any:
        return LogJoint(function)(Flattened(function)({}, kwargs), kwargs)

    try:
        with jax.enable_x64(True):
            program = jax.make_jaxpr(density)(take_rows(kwargs, np.arange(2)))
    except Exception as error:  # which a fit reports better
        return type(error).__name__
    numbers = [each for each in program.consts if not jax.dtypes.issubdtype(each.dtype, jax.dtypes.prng_key)]
    return hashlib.sha256(
        b"".join([str(program).encode(), *(np.asarray(each).tobytes() for each in numbers)])
    ).hexdigest()


def warn_if_changed(function: Callable[..., None], kwargs: Arguments, built: str) -> None:
    if digest(function, kwargs) != built:
        warn(
            "your function or prior computes something else than when this model was built, as after a change to a "
            "global that it reads, so this result may mix the two; restore that value, or build the model again",
            FitWarning,
        )
