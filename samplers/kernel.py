"""What heckzoo's kernels share: the plumbing that makes a pure step a NumPyro ``MCMCKernel``."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key
from threadpoolctl import threadpool_limits

from heckzoo.models.coefficients import feasible
from heckzoo.models.predictors import ByPredictors
from heckzoo.numerics.keys import fork

Sites = dict[str, Any]
Arguments = dict[str, Any]
Models = tuple[Callable[..., None], ...]
STARTS = 16  # dispersed starting points that tuning offers to the chains


class Draws(NamedTuple):
    """Values of a model's sites, and the kernel's diagnostics, along leading axes."""

    sites: Sites
    statistics: Sites


class Tuning(NamedTuple):
    """What a kernel works out from the data beforehand. A poor one is slow, but never wrong."""

    starts: Sites  # some of the model's sites, each with a leading axis of length STARTS
    settings: Any = None
    #: the same chain in NumPy, as endless blocks of latent sites, where that is faster
    host: Callable[[np.random.Generator], Iterator[Draws]] | None = None


class State(NamedTuple):
    """A chain's state: the model's latent sites ``z``, and whatever else the kernel carries."""

    z: Sites
    carry: Any
    settings: Any
    warmup_left: Array
    rng_key: Array
    statistics: Sites

    def __getattr__(self, name: str) -> Any:
        """A statistic, so that ``MCMC.run`` can ask for it by its plain name in ``extra_fields``."""
        if name in self.statistics:
            return self.statistics[name]
        raise AttributeError(f"the state has no field {name!r}; its statistics are {list(self.statistics)}")


def take_rows(kwargs: Arguments, rows: np.ndarray) -> Arguments:
    """A model function's arguments for some of the rows."""
    return {
        name: value if name == "prior" else jax.tree.map(lambda a: a[rows], value)
        for name, value in kwargs.items()
    }


def trace_sites(model: Callable[..., None], kwargs: Arguments, sites: Sites) -> dict[str, Any]:
    """The model's trace at ``sites``; latent sites not among them get feasible values."""
    filled = handlers.substitute(handlers.substitute(model, sites), None, feasible)
    with handlers.block():
        return handlers.trace(filled).get_trace(**kwargs)


def is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


@partial(jax.jit, static_argnums=0)
def _latent(model: Callable[..., None], kwargs: Arguments) -> Sites:
    return {name: site["value"] for name, site in trace_sites(model, kwargs, {}).items() if is_latent(site)}


def latent_names(model: Callable[..., None], kwargs: Arguments) -> list[str]:
    return list(_latent.eval_shape(model, kwargs))


def with_deterministic(model: Callable[..., None], kwargs: Arguments, sites: Sites) -> Sites:
    """``sites``, and the deterministic sites that follow from them."""
    trace = trace_sites(model, kwargs, sites)
    return sites | {name: site["value"] for name, site in trace.items() if site["type"] == "deterministic"}


@dataclass(frozen=True)
class Errors:
    """The part of a model function that declares its errors' sites, as a model function of its own."""

    description: ByPredictors

    def __call__(self, prior: Any) -> Any:
        return self.description.errors(prior)

    def latent_names(self, prior: Any) -> list[str]:
        return latent_names(self, {"prior": prior})


class Kernel(MCMCKernel):
    """A kernel for the model functions in ``models``.

    A subclass defines ``begin``, ``step`` and ``sites``, and usually ``starts`` and ``prepare``. All but
    ``check``, ``starts`` and ``tune`` are pure JAX functions. ``init_params`` are values of the model's sites.
    """

    models: Models = ()
    needs_gaussian_prior: ClassVar[bool] = True
    collapses_indicators: ClassVar[bool] = False  # whether they move with their coefficients integrated out
    draws_from_posterior: ClassVar[bool] = True
    usual_warmup: ClassVar[int] = 1000
    usual_draws: ClassVar[int] = 5000

    def __init__(self, model: Callable[..., None]) -> None:
        if model not in self.models:
            known = ", ".join(f"heckzoo.models.{function.__name__}" for function in self.models)
            raise ValueError(
                f"{type(self).__name__} knows the conditionals of {known} only, not those of "
                f"{getattr(model, '__name__', model)}; NUTS takes any model function"
            )
        self.model = model

    @property
    def name(self) -> str:
        return type(self).__name__

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((type(self), *vars(self).items()))

    def check(self, kwargs: Arguments) -> None:
        """Raise ``ValueError`` if this kernel cannot sample under these arguments."""
        coefficients = kwargs["prior"].coefficients
        if self.needs_gaussian_prior and not coefficients.is_gaussian:
            raise ValueError(
                f"{type(self).__name__} needs a coefficient prior that is normal given its hyperparameters "
                "(a heckzoo.priors.GaussianPrior), and this one gives only a density; use 'auto' or 'nuts'"
            )
        if self.needs_gaussian_prior and not kwargs["prior"].has_conjugate_errors:
            raise ValueError(
                f"{type(self).__name__} needs a conjugate covariance prior (NormalInverseGamma or "
                "InverseWishart), and a prior of rho or sigma gives only a density; use 'auto' or 'nuts'"
            )

    def is_fast(self, kwargs: Arguments) -> bool:
        """Whether "auto" should prefer this kernel to the next in its list."""
        return True

    def starts(self, kwargs: Arguments) -> Sites:
        """Starting points, as in ``Tuning``, from concrete data."""
        return {}

    def tune(self, kwargs: Arguments) -> Tuning:
        """Starting points and proposals."""
        with threadpool_limits(1):
            return Tuning({} if is_traced(kwargs) else self.starts(kwargs))

    def prepare(self, kwargs: Arguments) -> Any:
        """The data in the form that ``step`` wants."""
        return kwargs

    def begin(self, key: Array, z: Sites, data: Any, settings: Any) -> Any:
        """The carry at ``z``. Any auxiliary variable that a step reads is drawn from its conditional."""
        raise NotImplementedError

    def forecast(self, key: Array, data: Any, settings: Any) -> Any:
        """The part of a step that needs no state, so that it can be computed for many steps at once."""
        return key

    def step(self, forecast: Any, carry: Any, data: Any, settings: Any, adapting: Array) -> Any:
        """One transition. It may change its own tuning only while ``adapting``."""
        raise NotImplementedError

    def sites(self, carry: Any, data: Any) -> Sites:
        """The model's latent sites, among other things, at ``carry``."""
        raise NotImplementedError

    def statistics(self, carry: Any) -> Sites:
        """Diagnostics of the last step, under ArviZ's names."""
        return {}

    def first_state(
        self, key: Array, start: Sites, kwargs: Arguments, data: Any, settings: Any, warmup: Any
    ) -> State:
        """The state of one chain that starts at ``start``."""
        trace = trace_sites(self.model, kwargs, start)
        z = {name: jnp.asarray(site["value"], float) for name, site in trace.items() if is_latent(site)}
        key, spare = fork(key)
        carry = self.begin(spare, z, data, settings)
        return State(z, carry, settings, jnp.asarray(warmup, int), key, self.statistics(carry))

    def next_state(self, state: State, forecast: Any, data: Any) -> State:
        """The state after one step; the caller moves the key on."""
        carry = self.step(forecast, state.carry, data, state.settings, state.warmup_left > 0)
        values = self.sites(carry, data)
        z = {name: values[name] for name in state.z}
        return state._replace(
            z=z, carry=carry, warmup_left=state.warmup_left - 1, statistics=self.statistics(carry)
        )

    # NumPyro's interface

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return ("z",)

    def _arguments(self, args: tuple[Any, ...], kwargs: Arguments | None) -> Arguments:
        return dict(inspect.signature(self.model).bind(*args, **(kwargs or {})).arguments)

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Sites | None, model_args: Any, model_kwargs: Any
    ) -> State:
        if jnp.result_type(float) != jnp.float64:
            raise RuntimeError(
                f"{type(self).__name__} needs float64: call numpyro.enable_x64() first, or run it inside "
                "`with jax.enable_x64(True):`"
            )
        kwargs = self._arguments(model_args, model_kwargs)
        if kwargs.get("y") is None:
            raise ValueError(f"{type(self).__name__} needs the responses y; Predictive samples the prior")
        self.check(kwargs)
        with jax.ensure_compile_time_eval():
            tuning = self.tune(kwargs)

        def one_chain(key: Array, given: Sites) -> State:
            arrays = jax.tree.map(jnp.asarray, kwargs)
            pick = jax.random.key_data(key)[-1] % STARTS
            start = {
                name: jnp.asarray(values)[pick % len(values)] for name, values in tuning.starts.items()
            } | given
            return self.first_state(key, start, arrays, self.prepare(arrays), tuning.settings, num_warmup)

        return jax.jit(one_chain if is_prng_key(rng_key) else jax.vmap(one_chain))(rng_key, init_params or {})

    def sample(self, state: State, model_args: Any, model_kwargs: Any) -> State:
        data = self.prepare(jax.tree.map(jnp.asarray, self._arguments(model_args, model_kwargs)))

        def one_chain(state: State) -> State:
            key, spare = fork(state.rng_key)
            return self.next_state(
                state._replace(rng_key=key), self.forecast(spare, data, state.settings), data
            )

        return one_chain(state) if is_prng_key(state.rng_key) else jax.vmap(one_chain)(state)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Sites], Sites]:
        kwargs = self._arguments(model_args, model_kwargs)
        return lambda z: with_deterministic(self.model, kwargs, z)


def is_traced(kwargs: Arguments) -> bool:
    """Whether the data are unknown, because the whole run is inside ``jax.jit``."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(kwargs))
