"""The priors of one model, and those that the papers use."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpyro.distributions import Distribution

from heckzoo.models.priors.covariance import InverseWishart, NormalInverseGamma
from heckzoo.models.priors.fixed import Normal
from heckzoo.models.priors.protocol import CoefficientPrior
from heckzoo.models.priors.smoothness import Smoothness
from heckzoo.models.priors.spike_slab import SpikeSlab


@dataclass(frozen=True, kw_only=True)
class Priors:
    """A model's priors. A part left as None gets a weak default that scales with the data."""

    coefficients: CoefficientPrior | Distribution | None = None
    covariance: NormalInverseGamma | InverseWishart | None = None
    smoothness: Smoothness | Mapping[str, Smoothness] | None = None  # keyed as "equation:s(x)" or "s(x)"

    def __post_init__(self) -> None:
        for name, kinds in (
            ("coefficients", (CoefficientPrior, Distribution)),
            ("covariance", (NormalInverseGamma, InverseWishart)),
            ("smoothness", (Smoothness, Mapping)),
        ):
            value = getattr(self, name)
            if value is not None and not isinstance(value, kinds):
                wanted = " or ".join(kind.__name__ for kind in kinds)
                raise TypeError(f"{name} must be an instance of {wanted}, not {value!r}")


def iqbal_2023(**changes: Any) -> Priors:
    """The priors of Iqbal, Ogundimu and Rubio's two applications. ``changes`` go to ``SpikeSlab``."""
    settings: dict[str, Any] = {"rate": "sparse", "intercept_scale": 10.0, "scale_outcome": False} | changes
    return Priors(coefficients=SpikeSlab(**settings), covariance=NormalInverseGamma(1, 1, 5))


def chib_2009() -> Priors:
    """The priors of Chib, Greenberg and Jeliazkov's wage application."""
    return Priors(
        coefficients=Normal(0, 5**0.5), covariance=InverseWishart(7, 1.2), smoothness=Smoothness(3, 0.02)
    )
