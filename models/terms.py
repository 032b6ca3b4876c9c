"""Standardised coordinates. Samplers work in them, and results are mapped back to the data's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np


class Regression(NamedTuple):
    """One equation's covariates, in the data's units."""

    name: str
    matrix: np.ndarray  # (rows, columns)
    columns: Sequence[str]
    used: np.ndarray  # (rows,) the rows whose response is seen
    response: np.ndarray | None = None  # (rows,); None on the probit scale
    log_mean: float | None = None  # under a log link: the intercept that alone would fit the response's mean


@dataclass(frozen=True)
class Terms:
    """What a prior may know about the coefficients. Each array has one entry per coefficient.

    Coefficients are stacked equation by equation. In a standardised equation the covariates and a
    continuous response have SD 1 over the rows it uses, and mean 0 if it has an intercept.
    """

    equation: np.ndarray  #: the name of the coefficient's equation
    name: np.ndarray  #: the name of its column
    intercept: np.ndarray  #: whether it is an intercept
    probit: np.ndarray  #: whether its equation's response is binary or ordered
    center: np.ndarray  #: what standardising subtracts from its covariate
    scale: np.ndarray  #: what standardising divides its covariate by
    response_center: np.ndarray  #: the same for its equation's response
    response_scale: np.ndarray
    rows: int  #: the number of rows, selected or not

    def __len__(self) -> int:
        return len(self.name)

    def of(self, *equations: str) -> "Terms":
        """Those of some equations.

        Parameters
        ----------
        *equations : str
            Their names.
        """
        own = np.isin(self.equation, equations)
        arrays = {name: values[own] for name, values in vars(self).items() if name != "rows"}
        return replace(self, **arrays)

    def standardized(self, matrix: np.ndarray) -> np.ndarray:
        """Standardise covariates.

        Parameters
        ----------
        matrix : array
            With a column for each of these terms.
        """
        scaled = np.subtract(matrix, self.center, order="C")
        scaled /= self.scale
        return scaled

    def matches(self, key: str) -> np.ndarray:
        """Mark the coefficients that a key names.

        Parameters
        ----------
        key : str
            ``"equation:term"``, ``"equation"`` or ``"term"``. A factor names its levels.
        """
        labels = np.array([f"{e}:{n}" for e, n in zip(self.equation, self.name, strict=True)])
        for candidates in (labels, self.equation, self.name):
            if (found := (candidates == key) | np.char.startswith(candidates, f"{key}[")).any():
                return found
        raise ValueError(f"{key!r} names no equation or term; the terms are {', '.join(labels)}")

    def spread(self, name: str, value: Any, default: Any = None) -> np.ndarray:
        """Give one number for each coefficient.

        Parameters
        ----------
        name : str
            The argument's, for messages.
        value : float, array or dict
            A dict has keys for ``matches``.
        default : float or array, optional
            For those that ``value`` leaves out.
        """
        if value is None or isinstance(value, Mapping):
            result = np.array(np.broadcast_to(np.nan if default is None else default, len(self)), float)
            given = value or {}
            for key in sorted(given, key=lambda key: (key not in self.equation, ":" in key)):
                result[self.matches(key)] = given[key]
            if np.isnan(result).any():
                first = np.isnan(result).argmax()
                raise ValueError(f"{name} has no value for {self.equation[first]}:{self.name[first]}")
            return result
        if np.shape(value) not in ((), (len(self),)):
            raise ValueError(f"{name} has {np.size(value)} values, for {len(self)} coefficients")
        return np.array(np.broadcast_to(value, len(self)), float)

    def to_data_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and shift that take standardised coefficients to the data's units."""
        slope = self.response_scale / self.scale
        own_intercept = self.intercept[:, None] & (self.equation[:, None] == self.equation)
        return np.diag(slope) - own_intercept * slope * self.center, self.intercept * self.response_center


def _center_and_scale(values: np.ndarray, centered: bool) -> tuple[np.ndarray, np.ndarray]:
    center = values.mean(0) * centered
    gaps = values - center
    scale = np.sqrt(np.einsum("i...,i...->...", gaps, gaps) / len(gaps))
    return center, np.where(scale > 0, scale, 1.0)


def terms_of(regressions: Sequence[Regression]) -> Terms:
    parts = []
    for regression in regressions:
        seen = regression.matrix[regression.used]
        intercept = (seen == 1).all(0)
        center, scale = _center_and_scale(seen, intercept.any())
        center[intercept] = 0
        response: tuple[Any, Any] = (0.0, 1.0)
        if regression.log_mean is not None:  # a logarithm has no units to scale away
            response = (regression.log_mean * intercept.any(), 1.0)
        elif regression.response is not None:
            response = _center_and_scale(regression.response[regression.used], intercept.any())
        fields = (regression.name, list(regression.columns), intercept, regression.response is None)
        parts.append([np.broadcast_to(field, len(scale)) for field in (*fields, center, scale, *response)])
    columns: list[Any] = [np.concatenate(field) for field in zip(*parts, strict=True)]
    columns.append(len(regressions[0].matrix))
    return Terms(*columns)


def standardize(regressions: Sequence[Regression]) -> tuple[list[np.ndarray], Terms]:
    """Each equation's standardised covariates, and the description of all the coefficients."""
    terms = terms_of(regressions)
    return [terms.of(regression.name).standardized(regression.matrix) for regression in regressions], terms
