"""A model function made from a function of the two linear predictors.

That inner function, ``rows(index, mean, y=None)``, declares the errors' parameters with ``numpyro.sample``,
and last the site ``y``, with one value for each row that is NaN where the row is not selected.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from jax import Array
from numpyro import handlers

from heckzoo.models.coefficients import Coefficients, feasible
from heckzoo.models.node import Node
from heckzoo.models.terms import Terms

RowsFunction = Callable[..., None]


class LinearPrior(Node):
    """The coefficients' prior, the outcome's standardisation, and points near the likely maxima."""

    def __init__(
        self, coefficients: Coefficients, center: float, spread: float, guesses: list[dict[str, Any]]
    ) -> None:
        self.coefficients = coefficients
        self.center = center
        self.spread = spread
        self.guesses = guesses

    def for_likelihood(self, terms: Terms) -> Self:
        """Without a prior that would confine a search for the maximum, or add hyperparameters to it."""
        return self.replace(coefficients=Coefficients(None, terms))


@dataclass(frozen=True, eq=False)
class Afresh:
    """A user's function as one that JAX has never traced, since the globals that it reads may have changed."""

    function: RowsFunction

    def __call__(self, index: Any, mean: Any, y: Any = None) -> None:
        self.function(index, mean, y=y)


@dataclass(frozen=True)
class LinearModel:
    """Its arguments are those of ``heckman``."""

    rows: Afresh

    def __call__(self, w: Array, x: Array, y: Array | None = None, *, prior: LinearPrior) -> None:
        b = prior.coefficients.sample()
        q = w.shape[1]
        prior.coefficients.report_pair(b, q)
        self.rows(w @ b[:q], prior.center + prior.spread * (x @ b[q:]), y=y)


def is_same_model(first: Callable[..., None], second: Callable[..., None]) -> bool:
    """Whether two model functions are equal, or were made from one function of the user's."""
    if not (isinstance(first, LinearModel) and isinstance(second, LinearModel)):
        return first == second
    try:
        return first.rows.function is second.rows.function or bool(
            first.rows.function == second.rows.function
        )
    except ValueError:  # from a dataclass that holds an array
        return False


def trace_rows(rows: RowsFunction, sites: dict[str, Any], index: Any, mean: Any, y: Any) -> dict[str, Any]:
    """The trace of ``rows`` at ``sites``; latent sites not among them get feasible values."""
    filled = handlers.substitute(handlers.substitute(rows, sites), None, feasible)
    with handlers.block():
        return handlers.trace(filled).get_trace(index, mean, y=y)


def log_density(rows: RowsFunction, sites: dict[str, Any], index: Any, mean: Any, y: Any) -> Array:
    """Of ``y``, by row."""
    site = trace_rows(rows, sites, index, mean, y)["y"]
    return site["fn"].log_prob(site["value"])
