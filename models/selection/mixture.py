"""Selection models whose errors are a mixture of normals, with the labels summed out.

Arguments are those of ``heckman``. Each component is normal-inverse-Wishart, and a hierarchical prior adds
sites ``base_*`` for that distribution's parameters. Intercepts trade off against the components' means and
the selection scale is free, so the deterministic sites report what is identified: the mixture's mean goes
into the intercepts, ``selection`` is divided by its error's SD, and ``sigma`` and ``rho`` are those of the
whole mixture.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.selection.components import Base, Components, component_prior, hyperpriors
from heckzoo.models.selection.distributions import RealOrMissing
from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.models.selection.normal import HeckmanPrior


def log_weights(sites: dict[str, Any], xp: Any = jnp) -> Any:
    """A Dirichlet process's site holds minus the log of what each break leaves of the stick."""
    if "weights" in sites:
        return xp.log(sites["weights"])
    breaks = sites["breaks"]
    zero = xp.zeros_like(breaks[..., :1])
    return xp.concatenate([xp.log(-xp.expm1(-breaks)), zero], -1) - xp.concatenate(
        [zero, xp.cumsum(breaks, -1)], -1
    )


class SelectedMixture(dist.Distribution):
    support = RealOrMissing()
    pytree_data_fields = ("index", "loc", "spread", "components", "log_weights")

    def __init__(
        self, index: Array, loc: Array, spread: Any, components: Components, log_weights: Array
    ) -> None:
        self.index = index
        self.loc = loc
        self.spread = spread
        self.components = components
        self.log_weights = log_weights
        super().__init__(batch_shape=jnp.shape(index))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        labels = jax.random.categorical(first, self.log_weights, shape=sample_shape + self.batch_shape)
        return self.components.take(labels).responses(self.index, self.loc, self.spread).sample(second)

    def by_component(self, value: Array) -> Array:
        """(components, rows): the log density of each row and label together."""
        return self.log_weights[:, None] + self.components.take((..., None)).responses(
            self.index, self.loc, self.spread
        ).log_prob(value)

    def log_prob(self, value: Array) -> Array:
        return jax.nn.logsumexp(self.by_component(value), axis=0)


def _sample_weights(errors: Any) -> Array:
    if not isinstance(errors, DirichletProcess):
        return log_weights(
            {
                "weights": numpyro.sample(
                    "weights", dist.Dirichlet(jnp.full(errors.components, errors.concentration))
                )
            }
        )
    rate = (
        numpyro.sample("concentration", dist.Gamma(*errors.concentration))
        if errors.learns_concentration
        else errors.concentration
    )
    return log_weights(
        {
            "breaks": numpyro.sample(
                "breaks", dist.Exponential(rate).expand((errors.components - 1,)).to_event(1)
            )
        }
    )


def _model(w: Array, x: Array, y: Array | None, prior: HeckmanPrior, correlated: bool) -> None:
    logs = _sample_weights(prior.errors)
    size = (prior.errors.components,)
    learnt = {name: numpyro.sample(name, d) for name, d in hyperpriors(prior, correlated).items()}
    base = Base.of(learnt, prior)
    c = component_prior(
        prior,
        base,
        correlated,
        lambda name, d: numpyro.sample(f"component_{name}", d.expand(size).to_event(1)),
    )
    b = prior.coefficients.sample()
    q = w.shape[1]
    weights = jnp.exp(logs)
    first = c.mean - weights @ c.mean
    second = c.outcome_mean - weights @ c.outcome_mean
    sd = jnp.sqrt(weights @ (c.variance + first**2))
    sigma = jnp.sqrt(weights @ (c.outcome_variance + second**2))
    moved = jnp.asarray(b).at[jnp.array(prior.intercepts)].add(jnp.stack([c.mean, c.outcome_mean]) @ weights)
    prior.report(
        moved[:q] / sd,
        moved[q:],
        sigma,
        weights @ (c.slope * c.variance + first * second) / (sd * sigma) if correlated else None,
    )
    with numpyro.plate("row", len(w)):
        numpyro.sample(
            "y",
            SelectedMixture(w @ b[:q], prior.center + prior.spread * (x @ b[q:]), prior.spread, c, logs),
            obs=y,
        )


def heckman_mixture(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """Section 4 of van Hasselt (2007): a finite mixture, or a truncated Dirichlet process.

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The outcome's standardised covariates, by row.
    y : array, optional
        The outcome, and NaN where it is not selected. None simulates it.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    _model(w, x, y, prior, correlated=True)


def two_part_mixture(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """A probit, and an independent regression whose error is a mixture.

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The outcome's standardised covariates, by row.
    y : array, optional
        The outcome, and NaN where it is not selected. None simulates it.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    _model(w, x, y, prior, correlated=False)
