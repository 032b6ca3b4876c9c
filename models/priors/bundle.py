"""The priors of one model, and those that the papers use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.fixed import Normal
from heckzoo.models.priors.protocol import CoefficientPrior
from heckzoo.models.priors.recipes import in_float64, warn_of_single_precision
from heckzoo.models.priors.smoothness import Smoothness
from heckzoo.models.priors.spike_slab import SpikeSlab
from heckzoo.models.priors.truncated import Truncated

# The rows that take a prior, beside rho and sigma.
OTHER_ROWS = (
    "shape",
    "alpha",
    "theta",
    "sd_selection",
    "sd_outcome",
)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """A model's priors. A part left as None gets a weak default that scales with the data.

    Distributions are NumPyro's, are in the data's units, and are rebuilt in float64.

    Parameters
    ----------
    coefficients : optional
        A prior from ``heckzoo.priors``, a distribution for all of them, or a dict of distributions keyed by
        ``"equation"``, ``"term"`` or ``"equation:term"``.
    covariance : NormalInverseGamma or InverseWishart, optional
        The errors' conjugate prior.
    smoothness : Smoothness or dict, optional
        For ``s(x)`` terms, keyed as ``"s(x)"`` or ``"equation:s(x)"``.
    rho, sigma : Distribution, optional
        For those rows of the summary, in place of ``covariance``. ``sigma`` may be a dict keyed by equation.
    shape, alpha, theta : Distribution, optional
        The same for a gamma outcome, a negative binomial one and a copula.
    sd_selection, sd_outcome : Distribution, optional
        The same for group intercepts.

    Examples
    --------
    >>> import heckzoo as hz
    >>> import numpyro.distributions as dist
    >>> hz.Priors(coefficients={"outcome:educ": dist.HalfNormal(0.2)}, rho=dist.Uniform(-1, 0)).sigma is None
    True
    """

    coefficients: CoefficientPrior | Distribution | Mapping[str, Distribution] | None = None
    covariance: NormalInverseGamma | InverseWishart | None = None
    smoothness: Smoothness | Mapping[str, Smoothness] | None = None  # keyed as "equation:s(x)" or "s(x)"
    rho: Distribution | None = None
    sigma: Distribution | Mapping[str, Distribution] | None = None
    shape: Distribution | None = None
    alpha: Distribution | None = None
    theta: Distribution | None = None
    sd_selection: Distribution | None = None
    sd_outcome: Distribution | None = None

    def __post_init__(self) -> None:
        for name, kinds in (
            ("coefficients", (CoefficientPrior, Distribution, Mapping)),
            ("covariance", (NormalInverseGamma, InverseWishart)),
            ("smoothness", (Smoothness, Mapping)),
            *((name, (Distribution,)) for name in ("rho", *OTHER_ROWS)),
            ("sigma", (Distribution, Mapping)),
        ):
            value = getattr(self, name)
            if value is not None and not isinstance(value, kinds):
                wanted = " or ".join(kind.__name__ for kind in kinds)
                raise TypeError(f"{name} must be an instance of {wanted}, not {value!r}")
        for name in ("coefficients", "rho", "sigma", *OTHER_ROWS):
            object.__setattr__(self, name, _prepared(name, getattr(self, name)))
        if self.covariance is not None and self.has_rho_or_sigma:
            raise ValueError("covariance is a joint prior of rho and sigma; give it or them, not both")

    @property
    def has_rho_or_sigma(self) -> bool:
        """Whether either has a prior of its own."""
        return self.rho is not None or self.sigma is not None


def _prepared(name: str, value: Any) -> Any:
    """A part of ``Priors``, with its distributions in float64."""
    if isinstance(value, Distribution):
        return in_float64(name, value)
    if not isinstance(value, Mapping):
        warn_of_single_precision(name, value)
        return value
    for key, item in value.items():
        if not isinstance(key, str) or not isinstance(item, Distribution):
            raise TypeError(f"{name} must map names to NumPyro distributions, not {key!r} to {item!r}")
    return {key: in_float64(f"{name}[{key!r}]", item) for key, item in value.items()} or None


def sigma_priors(priors: Priors, equations: Sequence[str]) -> list[Truncated | None]:
    """The prior of sigma, where one is given, for each of the equations whose error has a free variance."""
    given = priors.sigma
    if given is not None and not equations:
        raise ValueError("this model has no sigma to give a prior: every error variance is fixed at 1")
    if not isinstance(given, Mapping):
        return [None if given is None else Truncated("sigma", given, 0.0, np.inf)] * len(equations)
    if unknown := set(given).difference(equations):
        raise ValueError(
            f"the prior of sigma names {sorted(unknown)}, but the equations with a sigma are {list(equations)}"
        )
    return [Truncated(f"sigma[{e}]", given[e], 0.0, np.inf) if e in given else None for e in equations]


def iqbal_2023(**changes: Any) -> Priors:
    """The priors of Iqbal, Ogundimu and Rubio's two applications.

    Parameters
    ----------
    **changes
        Arguments of ``SpikeSlab``.
    """
    settings: dict[str, Any] = {"rate": "sparse", "intercept_scale": 10.0, "scale_outcome": False} | changes
    return Priors(coefficients=SpikeSlab(**settings), covariance=NormalInverseGamma(1, 1, 5))


def chib_2009() -> Priors:
    """The priors of Chib, Greenberg and Jeliazkov's wage application."""
    return Priors(
        coefficients=Normal(0, 5**0.5), covariance=InverseWishart(7, 1.2), smoothness=Smoothness(3, 0.02)
    )
