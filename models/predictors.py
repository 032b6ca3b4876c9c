"""A model function that reads its coefficients only through a few linear predictors.

Such a function has the attribute ``by_predictors``. What that gives JAX depends on neither the number of rows nor
the terms, so the engine compiles it once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array

from heckzoo.models.coefficients import SITE, Coefficients

Sites = dict[str, Any]
Arguments = dict[str, Any]
Function = TypeVar("Function", bound=Callable[..., None])


class Predictor(NamedTuple):
    """``matrix @ sites[site][part]``.

    Where it explains a discrete response, ``sides`` is -1 or 1 in the rows that are fitted ever better as it falls
    or rises, 0 in the others that it explains, and NaN in the rest.
    """

    site: str
    part: slice | np.ndarray
    matrix: Any
    sides: np.ndarray | None = None


class ByPredictors(ABC):
    """Instances are hashable, and equal for equal models."""

    @abstractmethod
    def predictors(self, kwargs: Arguments) -> list[Predictor]:
        """From the model function's arguments, in NumPy."""

    @abstractmethod
    def constants(self, prior: Any) -> Any:
        """``prior`` without what depends on the terms."""

    @abstractmethod
    def errors(self, prior: Any) -> Any:
        """Declare every site but the coefficients' and ``y``, and return what ``log_likelihood`` needs of them."""

    @abstractmethod
    def log_likelihood(self, errors: Any, predictors: Array, data: Mapping[str, Array], prior: Any) -> Array:
        """By row, from ``predictors`` of shape (predictors, rows) and the same rows of ``by_row``."""

    @abstractmethod
    def reported_coefficients(self, sites: Sites, kwargs: Arguments) -> Sites:
        """The deterministic sites that ``errors`` does not declare. ``sites`` may have leading axes."""

    def by_row(self, kwargs: Arguments) -> dict[str, np.ndarray]:
        """The data that a row has beside its covariates. Rows with one ``group`` share its log-likelihood."""
        return {name: kwargs[name] for name in ("y", "offset", "group") if name in kwargs}

    def coefficient_priors(self, prior: Any) -> dict[str, Coefficients]:
        """By their sites."""
        return {SITE: prior.coefficients}

    def has_normal_priors(self, prior: Any) -> bool:
        """Whether the coefficients' priors are normal and have no hyperparameters."""
        return all(own.is_fixed for own in self.coefficient_priors(prior).values())


def by_predictors(function: Callable[..., None], kwargs: Arguments) -> ByPredictors | None:
    """None for a function that is not known to be of this kind, or a model with smooths."""
    return None if kwargs.get("knots") or kwargs.get("bases") else getattr(function, "by_predictors", None)


def described_by(description: ByPredictors) -> Callable[[Function], Function]:
    def mark(function: Function) -> Function:
        function.by_predictors = description  # type: ignore[attr-defined]
        return function

    return mark


def sides_of(response: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """``Predictor.sides``, for a response whose categories ``lowest`` and ``highest`` have an open end."""
    return 0.0 * response + (response == highest) - (response == lowest)
