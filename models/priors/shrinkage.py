"""Priors that shrink slopes towards zero. Intercepts keep the weak default."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from heckzoo.models.node import positive
from heckzoo.models.priors.fixed import INTERCEPT_SD, each
from heckzoo.models.priors.protocol import GaussianPrior, Hyper
from heckzoo.models.priors.scale_mixture import FAMILIES, ScaleMixture, TwoComponents
from heckzoo.models.terms import Terms
from heckzoo.numerics import draws


def _standard_scales(terms: Terms, scale: Any, default: float) -> np.ndarray:
    """Scales of standardised coefficients, from a ``scale`` in the data's units or else ``default``."""
    unit = terms.response_scale / terms.scale
    return np.where(terms.intercept, INTERCEPT_SD, terms.spread("scale", scale, default * unit) / unit)


class Laplace(GaussianPrior):
    """The Bayesian lasso (Park and Casella 2008), with a fixed scale.

    Parameters
    ----------
    scale : float, array or dict, optional
        In the data's units, as for ``Normal``. By default it is 0.5 for standardised slopes.
    """

    units = "standard"
    mixture: ScaleMixture

    def __init__(self, scale: Any = None) -> None:
        self.scale = each(positive, "scale", scale)

    def calibrate(self, terms: Terms) -> Self:
        family = np.where(terms.intercept, FAMILIES.index("normal"), FAMILIES.index("laplace"))
        return self.replace(
            scale=None, mixture=ScaleMixture(family, _standard_scales(terms, self.scale, 0.5))
        )

    def distribution(self) -> dist.Distribution:
        return TwoComponents(self.mixture, self.mixture, 0.5, jnp.zeros_like(self.mixture.laplace))

    def moments(self, hyper: Hyper) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, hyper["precision"]

    def update(self, key: Array, hyper: Hyper, coefficients: Array) -> Hyper:
        return {"precision": self.mixture.draw_precision(key, coefficients, jnp.array(True))}


class Horseshoe(GaussianPrior):
    """The horseshoe (Carvalho, Polson and Scott 2010): SD = scale x global x local, both half-Cauchy.

    Parameters
    ----------
    scale : float, array or dict, optional
        In the data's units, as for ``Normal``. By default it is 0.1 for standardised slopes.
    """

    units = "standard"
    slopes: np.ndarray

    def __init__(self, scale: Any = None) -> None:
        self.scale = each(positive, "scale", scale)

    def calibrate(self, terms: Terms) -> Self:
        return self.replace(
            scale=_standard_scales(terms, self.scale, 0.1), slopes=np.flatnonzero(~terms.intercept)
        )

    def _sd(self, hyper: Hyper) -> Array:
        return self.scale * jnp.ones(len(self.scale)).at[self.slopes].set(
            hyper["global_scale"] * hyper["local_scale"]
        )

    def distribution(self) -> dist.Distribution:
        hyper = {
            "global_scale": numpyro.sample("global_scale", dist.HalfCauchy(1.0)),
            "local_scale": numpyro.sample(
                "local_scale", dist.HalfCauchy(jnp.ones(len(self.slopes))).to_event(1)
            ),
        }
        return dist.Normal(0.0, self._sd(hyper))

    def moments(self, hyper: Hyper) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, self._sd(hyper) ** -2

    def update(self, key: Array, hyper: Hyper, coefficients: Array) -> Hyper:
        """Makalic and Schmidt (2016): a half-Cauchy's square is inverse gamma given an inverse gamma."""
        first, second = jax.random.split(key)
        squares = (coefficients / self.scale)[self.slopes] ** 2 / 2
        exponential = -jnp.log(draws.uniform(first, (2, len(squares) + 1)))
        auxiliary = exponential[0] / (1 + jnp.append(hyper["local_scale"], hyper["global_scale"]) ** -2)
        local = (auxiliary[:-1] + squares / hyper["global_scale"] ** 2) / exponential[1, :-1]
        overall = draws.inverse_gamma(second, (len(squares) + 1) / 2, auxiliary[-1] + (squares / local).sum())
        return {"global_scale": jnp.sqrt(overall), "local_scale": jnp.sqrt(local)}
