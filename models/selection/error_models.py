"""The choices of ``errors=``."""

import numbers
from typing import Any

from heckzoo.models.node import Node, positive
from heckzoo.numerics.copulas import FAMILIES

MOST_COMPONENTS = 200


class _Unstated(int):
    """A default that can be told from the same number given by the user."""


_UNSTATED_CAP = _Unstated(16)


def _switch(name: str, value: Any) -> bool | None:
    if not isinstance(value, bool | None):
        raise TypeError(f"{name} must be True, False or None, not {value!r}")
    return value


def _count(name: str, value: int, least: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= value <= MOST_COMPONENTS
    ):
        raise ValueError(f"{name} must be a whole number from {least} to {MOST_COMPONENTS}, not {value!r}")
    return int(value)


def _gamma(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{name} must be the (shape, rate) of a gamma prior, not {value!r}")
    return positive(name, value[0]), positive(name, value[1])


class StudentT(Node):
    """Bivariate t errors (Marchenko and Genton 2012).

    Parameters
    ----------
    df : pair of float
        The shape and rate of a gamma prior on df - 2.
    """

    def __init__(self, df: tuple[float, float] = (2.0, 0.1)) -> None:
        self.df = _gamma("df", df)


class _Mixture(Node):
    hierarchical: bool | None

    def is_hierarchical(self, has_covariance_prior: bool) -> bool:
        """Whether the components' prior is learnt. One that the user has stated is by default left as it is."""
        return not has_covariance_prior if self.hierarchical is None else self.hierarchical


class NormalMixture(_Mixture):
    """Errors from a mixture of bivariate normals.

    Parameters
    ----------
    components : int
        Their number.
    concentration : float
        Of their weights' Dirichlet prior.
    hierarchical : bool, optional
        Whether the prior learns the components' scale, their common dependence and how far apart they lie.
        That is the default, unless ``Priors`` has a ``covariance``.
    """

    def __init__(
        self, components: int = 3, concentration: float = 1.0, *, hierarchical: bool | None = None
    ) -> None:
        self.components = _count("components", components, 1)
        self.concentration = positive("concentration", concentration)
        self.hierarchical = _switch("hierarchical", hierarchical)


class DirichletProcess(_Mixture):
    """Errors from a Dirichlet process mixture of bivariate normals.

    Parameters
    ----------
    concentration : float or pair of float
        A number, or the shape and rate of its gamma prior.
    max_clusters : int
        How many clusters the samplers have room for.
    hierarchical : bool, optional
        As for ``NormalMixture``.
    grow : bool, optional
        Whether a fit takes more room when it needs it, or else warns. The default is to grow unless
        ``max_clusters`` is given.
    """

    def __init__(
        self,
        concentration: float | tuple[float, float] = (2.0, 4.0),
        max_clusters: int = _UNSTATED_CAP,
        *,
        hierarchical: bool | None = None,
        grow: bool | None = None,
    ) -> None:
        fixed = isinstance(concentration, numbers.Real)
        self.concentration = (
            positive("concentration", concentration) if fixed else _gamma("concentration", concentration)
        )
        self.components = _count("max_clusters", max_clusters, 2)
        self.hierarchical = _switch("hierarchical", hierarchical)
        self.grow = max_clusters is _UNSTATED_CAP if grow is None else _switch("grow", grow)

    @property
    def max_clusters(self) -> int:
        return self.components

    @property
    def learns_concentration(self) -> bool:
        return isinstance(self.concentration, tuple)


class Copula(Node):
    """Errors joined by a copula (Smith 2003).

    Parameters
    ----------
    family : str
        "frank", "clayton", "gumbel" or "joe". The last three have only positive dependence.
    rotation : int
        180 moves that to the other tail. 90 or 270 makes it negative, by reversing the selection error or the
        outcome's.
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
