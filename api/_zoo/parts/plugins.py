"""Taking a user's own kernel or finished run, once it is clear that it has this model's posterior."""

import inspect
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC
from numpyro.infer.mcmc import MCMCKernel

from heckzoo._errors import FitWarning, warn
from heckzoo._results.chains import OWN_KERNEL, Run
from heckzoo._results.entry import Entry
from heckzoo._zoo.parts.sources import SAMPLERS, NumPyroKernel, OurKernel, Source
from heckzoo.models.selection.linear import is_same_model
from heckzoo.samplers.foreign import States
from heckzoo.samplers.kernel import Draws, Kernel


def source_of_kernel(entry: Entry, kernel: Any) -> Source:
    if not isinstance(kernel, MCMCKernel):
        raise TypeError(
            f"sampler must be one of {', '.join(map(repr, SAMPLERS))}, or a NumPyro kernel such as "
            f"NUTS(model.function), not {kernel!r}"
        )
    _check_kernel(entry, kernel)
    if not isinstance(kernel, Kernel):
        return NumPyroKernel(kernel, entry.function, entry.kwargs)
    with jax.enable_x64(True):
        kernel.check(entry.kwargs)
    return OurKernel(OWN_KERNEL, kernel, entry.kwargs)


def finished_run(entry: Entry, mcmc: Any) -> tuple[Source, Run, Draws]:
    if not isinstance(mcmc, MCMC):
        raise TypeError(f"from_numpyro takes a numpyro.infer.MCMC, not {type(mcmc).__name__}")
    if mcmc.last_state is None:
        raise ValueError("this MCMC has not been run; call mcmc.run(key, **model.kwargs) first")
    entry.need_prior()
    _check_kernel(entry, mcmc.sampler)
    _check_arguments(entry, mcmc)
    draws = Draws(mcmc.get_samples(group_by_chain=True), mcmc.get_extra_fields(group_by_chain=True))
    samples = jax.tree.leaves(draws.sites)
    if samples and _has_only_warmed_up(mcmc, samples):
        raise ValueError("this MCMC has only warmed up; call mcmc.run(key, **model.kwargs) to draw")
    if not samples or samples[0].shape[1] < 8:
        raise ValueError("a fit needs at least 8 draws in each chain, after the warm-up")
    is_double = all(values.dtype != np.float32 for values in samples)
    if not is_double:
        warn(
            "this run was in float32, whose rounding can bias it; call numpyro.enable_x64() first", FitWarning
        )
    source = NumPyroKernel(
        mcmc.sampler, entry.function, entry.kwargs, _last_states(mcmc) if is_double else None
    )
    run = Run(OWN_KERNEL, source.kernel_name, mcmc.num_chains, mcmc.num_warmup, mcmc.thinning, 0)
    with jax.enable_x64(True):
        return source, run, source.completed(draws)


def _has_only_warmed_up(mcmc: MCMC, samples: list[Any]) -> bool:
    """``mcmc.warmup`` leaves zeros in place of draws, or the warm-up's own."""
    state = mcmc.last_state
    if samples[0].size and not any(np.any(values) for values in samples):
        return True
    if state is not mcmc.post_warmup_state:
        return False
    # After a run, a user may have set that state to go on from.
    if isinstance(mcmc.sampler, Kernel):
        return bool(np.all(state.warmup_left >= 0))
    if hasattr(state, "i"):
        return bool(np.all(state.i <= mcmc.num_warmup))
    return samples[0].shape[1] == mcmc.num_warmup // mcmc.thinning


def _last_states(mcmc: MCMC) -> States:
    chains = mcmc.num_chains
    if chains == 1 or mcmc.chain_method == "vectorized":
        return States([mcmc.last_state], is_batched=chains > 1)
    on_host = jax.device_put(mcmc.last_state, jax.devices()[0])  # parallel chains are on a device each
    return States([jax.tree.map(itemgetter(chain), on_host) for chain in range(chains)], is_batched=False)


def _function_of(kernel: Any) -> Any:
    """The model function that a kernel holds, or None."""
    function = getattr(kernel, "model", None) or vars(kernel).get("_model")
    # NumPyro's Gibbs kernels wrap it, so that they can fix some of its sites.
    while isinstance(function, partial) and function.func.__module__.startswith("numpyro.infer"):
        function = function.args[0]
    return function


def _check_kernel(entry: Entry, kernel: Any) -> None:
    name = type(kernel).__name__
    if isinstance(kernel, Kernel) and not kernel.draws_from_posterior:
        raise ValueError(
            f"{name} climbs the likelihood, and does not draw from the posterior; use estimate()"
        )
    function = _function_of(kernel)
    if function is None:
        raise ValueError(
            f"this {name} does not say which model it samples; build it on model.function, and have it keep that "
            "as its attribute 'model'"
        )
    if not is_same_model(function, entry.function):
        raise ValueError(
            f"this {name} is for another function than model.function; use {name}(model.function)"
        )


def _check_arguments(entry: Entry, mcmc: MCMC) -> None:
    held = vars(mcmc)  # NumPyro does not offer a run's arguments in public
    given = inspect.signature(entry.function).bind(*held["_args"], **held["_kwargs"]).arguments
    for name, mine in entry.kwargs.items():
        if not _is_same(mine, given.get(name)):
            what = "priors or data" if name == "prior" else "data"
            raise ValueError(
                f"this MCMC was run on other {what} than this model's: its argument {name!r} differs; "
                "use mcmc.run(key, **model.kwargs)"
            )


def _is_same(mine: Any, given: Any) -> bool:
    """Up to the rounding of an array that the user has put on a device in float32."""
    structures: list[Any] = [jax.tree.structure(mine), jax.tree.structure(given)]
    if structures[0] != structures[1] and str(structures[0]) != str(
        structures[1]
    ):  # the marks of user code differ
        return False
    return all(
        np.shape(a) == np.shape(b) and np.array_equal(np.asarray(a, np.asarray(b).dtype), b, equal_nan=True)
        for a, b in zip(jax.tree.leaves(mine), jax.tree.leaves(given), strict=True)
    )
