"""A user's own model."""

import re
from collections.abc import Callable
from typing import Any

import jax

from heckzoo._design.design import Request
from heckzoo._zoo.base import Model
from heckzoo._zoo.parts.linear import LinearEntry
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.priors.bundle import Priors


class Custom(Model):
    """A selection model of your own, from a NumPyro function of the two linear predictors.

    Parameters
    ----------
    function : callable
        ``function(index, mean, y=None)`` gets the fits of the two formulas, in the data's units. It declares
        its parameters with ``numpyro.sample``, and they become the summary's rows under "errors". Last it
        declares the site ``"y"``, with one value for each row, which is NaN where not selected.
    selection : str
        The rule's formula. Its response is 0/1, boolean, yes/no or an expression. With none, as in ``"~ x +
        z"``, the rows that have an outcome are selected.
    outcome : str
        The outcome's formula.
    data : DataFrame
        The table, from pandas, polars or Arrow, or a dict of columns. It keeps the unselected rows.
    priors : Priors, optional
        By default weak ones that scale with the data.
    """

    def __init__(
        self,
        function: Callable[..., None],
        selection: str,
        outcome: str,
        data: Any,
        *,
        priors: Priors | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be a NumPyro function of (index, mean, y=None), not {function!r}")
        entry = _entry(
            Pair.read(
                [
                    Request(selection, "binary", None, "selection"),
                    Request(outcome, "continuous", 0, "outcome"),
                ],
                data,
                priors,
            ),
            function,
        )
        super().__init__(entry, function=function, selection=selection, outcome=outcome)


def _entry(pair: Pair, function: Callable[..., None]) -> LinearEntry:
    """JAX goes on taking a NumPy array for float32 once it has read it so, for as long as a cache holds it."""
    for _ in range(2):
        try:
            return LinearEntry(pair, function)
        except Exception as error:
            if not re.search(r"(f|float|s|i|int)32", str(error)):
                raise
            failure = error.with_traceback(None)
        jax.clear_caches()
    raise ValueError(
        "the function mixes float32 with heckzoo's float64; if it reads a NumPy array that your float32 JAX code "
        "has read too, give it a copy"
    ) from failure
