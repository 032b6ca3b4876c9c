"""A prior from outside the package: ridge regression whose penalty is learnt from the data."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import heckzoo as hz


class Ridge(hz.priors.GaussianPrior):
    """Standardised slopes are N(0, 1 / penalty), and the penalty is Gamma(shape, rate)."""

    units = "standard"

    def __init__(self, shape: float = 2.0, rate: float = 0.5) -> None:
        self.shape, self.rate = shape, rate

    def calibrate(self, terms: hz.priors.Terms) -> Self:
        return self.replace(slopes=~terms.intercept)

    def distribution(self) -> dist.Distribution:
        penalty = numpyro.sample("penalty", dist.Gamma(self.shape, self.rate))
        mean, precision = self.moments({"penalty": penalty})
        return dist.Normal(mean, precision**-0.5)

    def moments(self, hyper: dict[str, Any]) -> tuple[Any, Any]:
        return 0.0, jnp.where(self.slopes, hyper["penalty"], 0.01)

    def update(self, key: jax.Array, hyper: dict[str, Any], coefficients: jax.Array) -> dict[str, Any]:
        shape = self.shape + self.slopes.sum() / 2
        rate = self.rate + (self.slopes * coefficients**2).sum() / 2
        return {"penalty": dist.Gamma(shape, rate).sample(key)}


if __name__ == "__main__":
    priors = hz.Priors(coefficients=Ridge())
    model = hz.Heckman(
        "inlf ~ educ + exper + age + kidslt6", "lwage ~ educ + exper", hz.datasets.mroz(), priors=priors
    )
    for name in model.samplers:
        fit = model.sample(name, draws={"gibbs": 5000, "augmented": 20000}.get(name, 1000))
        educ, penalty = fit.summary().loc["outcome", "educ"], float(fit.idata.posterior["penalty"].mean())
        print(f"{fit.sampler:>20}: educ {educ.estimate:.4f} ({educ.std_error:.4f}), penalty {penalty:.1f}")
