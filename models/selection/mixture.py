"""Selection models whose errors are a mixture of normals, with the labels summed out.

Arguments are those of ``heckman``. Each component is normal-inverse-Wishart. Intercepts trade off against
the components' means and the selection scale is free, so the deterministic sites report what is
identified: the mixture's mean goes into the intercepts, ``selection`` is divided by its error's SD, and
``sigma`` and ``rho`` are those of the whole mixture.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from heckzoo.models.selection.distributions import RealOrMissing, SelectedNormal
from heckzoo.models.selection.error_models import DirichletProcess
from heckzoo.models.selection.normal import HeckmanPrior

MEAN_PRECISION = 0.25  # a component's mean has its covariance divided by this


class Components(NamedTuple):
    """In each, the selection error u is N(mean, variance) and the outcome's is N(offset + slope u, residual).

    In the two-part model u is standard normal and the slope is 0.
    """

    mean: Any
    variance: Any
    offset: Any
    slope: Any
    residual: Any

    @property
    def outcome_mean(self) -> Any:
        return self.offset + self.slope * self.mean

    @property
    def outcome_variance(self) -> Any:
        return self.residual + self.slope**2 * self.variance

    def responses(self, index: Array, loc: Array, spread: Any = 1.0) -> SelectedNormal:
        """Broadcast against ``index`` and ``loc``, which are the equations' fits."""
        z = jnp.arcsinh(self.slope * jnp.sqrt(self.variance / self.residual))
        return SelectedNormal(
            (index + self.mean) / jnp.sqrt(self.variance),
            loc + spread * self.outcome_mean,
            spread * jnp.sqrt(self.outcome_variance),
            z,
        )

    def take(self, index: Any) -> "Components":
        return Components(*(part[index] for part in self))

    def sites(self) -> dict[str, Any]:
        return {f"component_{name}": part for name, part in self._asdict().items()}

    @classmethod
    def of(cls, sites: dict[str, Any], xp: Any = jnp) -> "Components":
        zeros = xp.zeros_like(sites["component_offset"])
        return cls(*(sites.get(f"component_{name}", zeros + (name == "variance")) for name in cls._fields))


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


def component_prior(prior: HeckmanPrior, correlated: bool, draw: Any) -> Components:
    """Walk through the base measure; ``draw(name, distribution)`` gives each part's value."""
    residual = draw("residual", dist.InverseGamma(prior.shape, prior.scale))
    offset = draw("offset", dist.Normal(0, jnp.sqrt(residual / MEAN_PRECISION)))
    if not correlated:
        return Components(0 * offset, 0 * offset + 1, offset, 0 * offset, residual)
    variance = draw("variance", dist.InverseGamma(prior.free_shape, prior.free_scale))
    mean = draw("mean", dist.Normal(0, jnp.sqrt(variance / MEAN_PRECISION)))
    return Components(
        mean,
        variance,
        offset,
        draw("slope", dist.Normal(prior.slope_mean, jnp.sqrt(prior.tau * residual))),
        residual,
    )


def log_base_measure(prior: HeckmanPrior, correlated: bool, components: Components) -> Array:
    """Each component's log prior density."""
    terms = []

    def score(name: str, distribution: Any) -> Array:
        terms.append(distribution.log_prob(getattr(components, name)))
        return getattr(components, name)

    component_prior(prior, correlated, score)
    return jnp.asarray(sum(terms))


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
    c = component_prior(
        prior, correlated, lambda name, d: numpyro.sample(f"component_{name}", d.expand(size).to_event(1))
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
    """Section 4 of van Hasselt (2007): a finite mixture, or a truncated Dirichlet process."""
    _model(w, x, y, prior, correlated=True)


def two_part_mixture(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """A probit, and an independent regression whose error is a mixture."""
    _model(w, x, y, prior, correlated=False)
