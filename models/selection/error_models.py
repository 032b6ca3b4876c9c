"""The choices of ``errors=``."""

import numbers
from typing import Any

from heckzoo.models.node import Node, positive
from heckzoo.numerics.copulas import FAMILIES

MOST_COMPONENTS = 200


def _count(name: str, value: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not 2 <= value <= MOST_COMPONENTS
    ):
        raise ValueError(f"{name} must be a whole number from 2 to {MOST_COMPONENTS}, not {value!r}")
    return int(value)


def _gamma(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{name} must be the (shape, rate) of a gamma prior, not {value!r}")
    return positive(name, value[0]), positive(name, value[1])


class StudentT(Node):
    """Bivariate t errors (Marchenko and Genton 2012). ``df`` is the (shape, rate) of a gamma prior on df - 2."""

    def __init__(self, df: tuple[float, float] = (2.0, 0.1)) -> None:
        self.df = _gamma("df", df)


class NormalMixture(Node):
    """A mixture of ``components`` bivariate normals, whose weights are Dirichlet(``concentration``)."""

    def __init__(self, components: int = 3, concentration: float = 1.0) -> None:
        self.components = _count("components", components)
        self.concentration = positive("concentration", concentration)


class DirichletProcess(Node):
    """A Dirichlet process mixture of bivariate normals.

    ``concentration`` is a number, or the (shape, rate) of its gamma prior. The samplers have room for
    ``max_clusters`` clusters, and a fit that comes near that warns.
    """

    def __init__(
        self, concentration: float | tuple[float, float] = (2.0, 4.0), max_clusters: int = 16
    ) -> None:
        fixed = isinstance(concentration, numbers.Real)
        self.concentration = (
            positive("concentration", concentration) if fixed else _gamma("concentration", concentration)
        )
        self.components = _count("max_clusters", max_clusters)

    @property
    def max_clusters(self) -> int:
        return self.components

    @property
    def learns_concentration(self) -> bool:
        return isinstance(self.concentration, tuple)


class Copula(Node):
    """Normal errors joined by the copula ``family``: "frank", "clayton", "gumbel" or "joe" (Smith 2003).

    The last three have only positive dependence. A ``rotation`` of 180 moves it to the other tail, and 90 or 270
    makes it negative, by reversing the selection error or the outcome's.
    """

    def __init__(self, family: str, rotation: int = 0) -> None:
        if not isinstance(family, str) or family not in FAMILIES:
            raise ValueError(
                f"family must be one of {list(FAMILIES)}, not {family!r}; the Gaussian copula is errors=None"
            )
        if isinstance(rotation, bool) or rotation not in (0, 90, 180, 270):
            raise ValueError(f"rotation must be 0, 90, 180 or 270, not {rotation!r}")
        if rotation and not FAMILIES[family].is_one_sided:
            raise ValueError(
                "the Frank copula takes no rotation: it is symmetric, and its theta has either sign"
            )
        self.family = family
        self.rotation = int(rotation)


Errors = StudentT | NormalMixture | DirichletProcess | Copula | None


def check_errors(errors: Any) -> Errors:
    if not isinstance(errors, Errors):
        raise TypeError(
            f"errors must be None, StudentT(), NormalMixture(k), DirichletProcess() or Copula(family), not {errors!r}"
        )
    return errors
