"""The fast kernel for priors with hyperparameters: moves on the approximations, corrected to be exact."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import softmax

from heckzoo.models.coefficients import Coefficients
from heckzoo.models.functions import two_part
from heckzoo.models.priors.protocol import Hyper, InclusionPrior
from heckzoo.numerics import draws
from heckzoo.samplers.general.indicators import Collapsed, collapse, sweep_indicators
from heckzoo.samplers.heckman import steps
from heckzoo.samplers.heckman.gibbs import ConjugateGibbs
from heckzoo.samplers.heckman.laplace import Laplaces, theta_sites
from heckzoo.samplers.heckman.separated import Separated, find_separated, move_separated
from heckzoo.samplers.heckman.steps import Data, Parameters
from heckzoo.samplers.heckman.tuning import approximate
from heckzoo.samplers.kernel import Arguments, Sites, Tuning

# With more coefficients than these two together, a move takes the strongest and a random few others.
_STRONGEST = 40
_OTHERS = 16


class Settings(NamedTuple):
    laplaces: Laplaces
    offer: Any  # (approximations,) the probability of proposing each
    core: Any  # the coordinates of theta in every move
    rest: Any  # the others, but for those of ``separated``
    separated: Separated | None = None


class Carry(NamedTuple):
    parameters: Parameters
    accepted: Array


def _residual(theta: Array, k: int) -> Array:
    return jnp.exp(2 * theta[k]) / (jnp.cosh(theta[-1]) ** 2 if len(theta) == k + 2 else 1.0)


def _log_surrogate(theta: Array, a: Array, hyper: Hyper, laplaces: Laplaces, prior: Coefficients) -> Array:
    """Approximation ``a`` times the coefficient prior: a quadratic in theta."""
    quadratic = laplaces.constant[a] + theta @ (laplaces.linear[a] - laplaces.precision[a] @ theta / 2)
    return quadratic + prior.log_conditional(
        hyper, theta[: prior.size], _residual(laplaces.point[a], prior.size)
    )


def _following(laplaces: Laplaces, theta: Array, separated: Separated) -> Laplaces:
    """Moved to the separated coefficients' values, on which the likelihood of the others hardly depends."""
    shift = (theta[separated.column] - laplaces.point[:, separated.column]) @ separated.ray
    pull = (laplaces.precision @ shift[..., None])[..., 0]
    constant = laplaces.constant - (shift * (laplaces.linear + pull / 2)).sum(1)
    return laplaces._replace(constant=constant, linear=laplaces.linear + pull)


def _log_windows(theta: Array, laplaces: Laplaces) -> Array:
    """The log probability of each approximation, given atanh(rho)."""
    return jax.nn.log_softmax(
        laplaces.height - ((theta[-1] - laplaces.point[:, -1]) / laplaces.width) ** 2 / 2
    )


def _log_correction(theta: Array, a: Array, hyper: Hyper, laplaces: Laplaces, data: Data) -> Array:
    """The posterior over the surrogate, both extended by the approximation's index."""
    prior = data.prior.coefficients
    exact = steps.log_evidence(theta, data) + prior.log_conditional(
        hyper, theta[: prior.size], _residual(theta, prior.size)
    )
    return exact + _log_windows(theta, laplaces)[a] - _log_surrogate(theta, a, hyper, laplaces, prior)


def _propose(
    key: Array, theta: Array, a: Array, hyper: Hyper, settings: Settings, prior: Coefficients
) -> tuple[Array, Array, Hyper]:
    """A move that is reversible for the surrogate.

    With a block of theta integrated out: scan the indicators, try another approximation, scan again. Then draw
    the block.
    """
    keys = jax.random.split(key, 4)
    laplaces = settings.laplaces
    k = prior.size
    block = settings.core
    if len(settings.rest):
        first = draws.categorical(keys[0], jnp.ones(len(settings.rest)))
        block = jnp.concatenate([block, settings.rest[(first + jnp.arange(_OTHERS)) % len(settings.rest)]])
    selects = isinstance(prior.prior, InclusionPrior)

    def in_block(values: Any, fill: Any) -> Array:
        return jnp.pad(jnp.broadcast_to(values, k), (0, len(theta) - k), constant_values=fill)[block]

    point = theta
    if selects:  # a narrow spike's density at a value from the slab would swamp every other term
        point = theta.at[block].multiply(~in_block(prior.prior.candidates, False))

    def with_indicators(included: Array) -> Hyper:
        return (
            hyper | {"included": hyper["included"].at[block].set(included, mode="drop")} if selects else hyper
        )

    def visit(
        carry: tuple[Array, Collapsed], item: tuple[Array, Array]
    ) -> tuple[tuple[Array, Collapsed], None]:
        current, held = carry
        key, candidate = item
        now = with_indicators(held.included)
        first, second = jax.random.split(key)
        value, gradient = jax.value_and_grad(_log_surrogate)(point, candidate, now, laplaces, prior)
        precision = prior.gaussian(now, _residual(laplaces.point[candidate], k))[0]
        precision = (laplaces.precision[candidate] + jnp.pad(precision, (0, len(theta) - k)))[
            block[:, None], block
        ]
        if selects:
            spike, slab, log_odds = prior.prior.alternatives(hyper)
            value += (log_odds * now["included"]).sum()
        tried = collapse(
            held.included,
            point[block],
            value - jnp.log(settings.offer[candidate]),
            gradient[block],
            precision,
        )
        moves = draws.accepts(first, tried.log_mass - held.log_mass)
        current, held = jax.tree.map(
            lambda new, old: jnp.where(moves, new, old), (candidate, tried), (current, held)
        )
        if selects:
            unit = (prior.matrix / prior.stretch(_residual(laplaces.point[current], k))) ** 2
            alternatives = in_block(spike * unit, 1.0), in_block(slab * unit, 1.0), in_block(log_odds, 0.0)
            likelihood = laplaces.precision[current][block[:, None], block]
            free = in_block(prior.prior.candidates, False)
            held = sweep_indicators(second, held, likelihood, free, *alternatives)
        return (current, held), None

    size = len(block)
    nothing = Collapsed(
        in_block(hyper["included"] if selects else True, True),
        jnp.full(size, jnp.nan),
        jnp.eye(size),
        jnp.array(-jnp.inf),
    )
    candidates = jnp.stack([a, draws.categorical(keys[1], settings.offer)])
    (a, held), _ = lax.scan(visit, (a, nothing), (jax.random.split(keys[2]), candidates))
    drawn = held.mean + jnp.linalg.cholesky(held.covariance) @ draws.normal(keys[3], (size,))
    return theta.at[block].set(drawn), a, with_indicators(held.included)


class SurrogateMetropolis(ConjugateGibbs):
    """A Gibbs sweep, then a joint move of rho, the coefficients and any inclusion indicators.

    The move is made on Gaussian approximations along a grid in rho, where coefficients integrate out,
    and is corrected by one Metropolis-Hastings step on the exact likelihood. A dummy that predicts selection
    perfectly has a step of its own. Of more than 56 coefficients the move takes the 40 strongest and 16 others.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    usual_warmup = 300
    usual_draws = 2000
    collapses_indicators = True

    def check(self, kwargs: Arguments) -> None:
        super().check(kwargs)
        if not kwargs["prior"].is_identified:
            raise ValueError("SurrogateMetropolis needs a NormalInverseGamma covariance prior")

    def tune(self, kwargs: Arguments) -> Tuning:
        approximation = approximate(kwargs, self.model is not two_part)
        _, laplaces, mixture = approximation
        k = kwargs["prior"].coefficients.size
        best = mixture.log_weight.argmax()
        mean = mixture.mean[best]
        precision = laplaces.precision[best]
        # Each coefficient's z statistic if the prior let go of it alone.
        strength = (
            np.abs(laplaces.linear[best] - precision @ mean + np.diag(precision) * mean)
            / np.diag(precision) ** 0.5
        )
        order = np.argsort(-strength[:k])
        if (separated := find_separated(self.model, kwargs, len(mean))) is not None:
            order = order[~np.isin(order, separated.column)]
        core, rest = np.split(order, [k if len(order) <= _STRONGEST + _OTHERS else _STRONGEST])
        offer = 0.9 * softmax(0.7 * mixture.log_weight) + 0.1 / len(mixture.mean)
        return Tuning(
            approximation.starts(),
            Settings(laplaces, offer, np.append(np.sort(core), np.arange(k, len(mean))), rest, separated),
        )

    def begin(self, key: Array, z: Sites, data: Data, settings: Any) -> Any:
        return Carry(super().begin(key, z, data, None), jnp.array(True))

    def step(self, key: Array, carry: Any, data: Data, settings: Any, adapting: Array) -> Any:
        keys = jax.random.split(key, 4)
        correlated = self.model is not two_part
        p = super().step(keys[0], carry.parameters, data, None, adapting)
        theta = steps.to_theta(steps.to_sites(p))[: data.prior.coefficients.size + 1 + correlated]
        if (separated := settings.separated) is not None:
            theta, hyper = move_separated(
                jax.random.fold_in(key, 4), theta, p.hyper, p.residual, separated, data
            )
            p = steps.from_sites(theta_sites(theta, correlated, jnp), data, hyper)
            settings = settings._replace(laplaces=_following(settings.laplaces, theta, separated))
        a = draws.categorical(keys[1], jnp.exp(_log_windows(theta, settings.laplaces)))
        new = _propose(keys[2], theta, a, p.hyper, settings, data.prior.coefficients)
        both = jax.tree.map(lambda *pair: jnp.stack(pair), new, (theta, a, p.hyper))
        after, before = lax.map(
            lambda at: _log_correction(at[0], at[1], at[2], settings.laplaces, data), both
        )
        accepted = draws.accepts(keys[3], after - before)
        moved = steps.from_sites(theta_sites(new[0], correlated, jnp), data, new[2])
        return Carry(jax.tree.map(lambda new, old: jnp.where(accepted, new, old), moved, p), accepted)

    def sites(self, carry: Any, data: Data) -> Sites:
        return steps.to_sites(carry.parameters)

    def statistics(self, carry: Carry) -> Sites:
        return {"accepted": carry.accepted}
