"""What every model offers its user: sampling, estimating and simulating."""

import copy
import inspect
import pkgutil
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._errors import DataError, NotOffered, choose, listed, warn_of_fit, whole
from heckzoo._results import user_code
from heckzoo._results.estimate import Estimate
from heckzoo._results.posterior import Posterior
from heckzoo._results.records import has_users_classes
from heckzoo._results.simulate import simulate
from heckzoo._zoo.parts import plugins, sampling
from heckzoo._zoo.parts.general import GeneralEntry
from heckzoo._zoo.parts.sources import SAMPLERS
from heckzoo.models.priors.bundle import OTHER_ROWS


class Model:
    """A model and its data. ``function(**kwargs)`` is the model as plain NumPyro."""

    def __init__(self, entry: GeneralEntry, **arguments: Any) -> None:
        """``arguments`` are those of the public constructor, but for the data and priors."""
        entry.title = next(
            kind for kind in type(self).__mro__ if kind.__module__.startswith("heckzoo.")
        ).__name__
        entry.arguments = arguments
        rows = {term.rstrip("01") for equation, term in entry.layout.index if equation == "errors"}
        for name in (
            name for name in OTHER_ROWS if getattr(entry.priors, name) is not None and name not in rows
        ):
            raise ValueError(f"this model has no {name}, so Priors({name}=...) does not apply")
        if entry.has_users_likelihood or has_users_classes(entry.priors):
            entry.kwargs = entry.kwargs | {"prior": user_code.marked(entry.kwargs["prior"])}
            entry.user_code_digest = user_code.digest(entry.function, entry.kwargs)
        self.entry = entry
        self.function = entry.function
        self.priors = entry.priors

    @property
    def kwargs(self) -> dict[str, Any]:
        """The data and the prior, as ``function`` takes them."""
        return self.entry.kwargs if jax.enable_x64.value else self._kwargs_for_float32

    @cached_property
    def _kwargs_for_float32(self) -> dict[str, Any]:
        """A copy, since JAX remembers the precision in which it met an array and fails at the other."""
        return jax.tree.map(lambda x: x.copy() if isinstance(x, np.ndarray) else x, self.entry.kwargs)

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Responses from the prior predictive distribution, as ``fit.simulate`` gives them from a fit."""
        self.entry.need_prior()
        return simulate(self.entry, {}, data, whole("draws", draws, 1), seed)

    @property
    def n_obs(self) -> int:
        """The rows used, selected or not."""
        return self.entry.n_obs

    @property
    def samplers(self) -> tuple[str, ...]:
        """The names that ``sample`` accepts for this model and its priors."""
        return tuple(name for name in SAMPLERS if self.entry.offers(name))

    @property
    def estimators(self) -> tuple[str, ...]:
        """The names that ``estimate`` accepts."""
        return tuple(self.entry.estimators())

    def sample(
        self,
        sampler: Any = "auto",
        *,
        draws: int | None = None,
        warmup: int | None = None,
        chains: int = 4,
        thin: int = 1,
        seed: int = 0,
        progress: bool | None = None,
        log_likelihood: bool = False,
        latent: bool = False,
    ) -> Posterior:
        """Draw from the posterior, by a name in ``samplers`` or by any NumPyro kernel on ``function``.

        Each chain discards ``warmup`` steps, then keeps ``draws`` states, ``thin`` steps apart; both
        defaults depend on the sampler. With ``draws`` unset, "auto" goes on until the chains have converged,
        for at most ten times its first length. ``progress=None`` shows a bar on a terminal once a run
        has taken two seconds. ``log_likelihood`` and ``latent`` add values for every row to ``idata``.
        """
        settings = sampling.Settings(
            draws=None if draws is None else whole("draws", draws, 8),
            warmup=None if warmup is None else whole("warmup", warmup, 0),
            chains=whole("chains", chains, 1),
            thin=whole("thin", thin, 1),
            seed=whole("seed", seed, 0),
        )
        by_row = sampling.ByRow(log_likelihood, latent)
        if not isinstance(sampler, str):
            source = plugins.source_of_kernel(self.entry, sampler)
            return Posterior(self, sampling.sample(self.entry, source, settings, by_row, progress))
        choose("sampler", sampler, SAMPLERS)
        entry = self.entry.with_room(None)
        while True:
            source = entry.source(sampler, settings.warmup)
            try:
                return Posterior(self._on(entry), sampling.sample(entry, source, settings, by_row, progress))
            except sampling.Outgrown as outgrown:
                entry = outgrown.entry

    def _on(self, entry: GeneralEntry) -> "Model":
        """This model, or a copy of it around a larger entry."""
        if entry is self.entry:
            return self
        model = copy.copy(self)
        model.entry = entry
        vars(model).pop("_kwargs_for_float32", None)
        return model

    def from_numpyro(self, mcmc: Any, *, log_likelihood: bool = False, latent: bool = False) -> Posterior:
        """The fit of a NumPyro ``MCMC`` that you have run on ``function`` and ``kwargs``."""
        source, run, draws = plugins.finished_run(self.entry, mcmc)
        by_row = sampling.ByRow(log_likelihood, latent)
        return Posterior(self, sampling.adopt(self.entry, source, run, draws, by_row))

    def estimate(self, method: str = "ml", **options: Any) -> Estimate:
        """Estimate without priors, by one of ``estimators``.

        "ml" and "two-step" take ``cov`` ("hessian" or "robust"), and ``cluster`` and ``weights``, which
        name columns. Weights are sampling weights, with robust errors, unless ``cov="hessian"`` says
        that they are frequencies.
        """
        estimators = self.entry.estimators()
        if not estimators:
            raise NotOffered(
                "a model with smooth terms or mixture errors has no likelihood estimate; use sample()"
            )
        choose(f"method for this {self.entry.title} model", method, estimators)
        known = list(inspect.signature(estimators[method]).parameters)[1:]
        if unknown := [name for name in options if name not in known]:
            raise ValueError(
                f"{method!r} has no option {listed(unknown)}; its options are: {', '.join(known) or 'none'}"
            )
        self.entry.need_likelihood()
        with threadpool_limits(1):
            optimum = estimators[method](self.entry, **options)
        optimum.check_finite()
        optimum.options = options
        warn_of_fit([*optimum.problems, *optimum.notes])
        return Estimate(self, optimum)

    def profile(
        self, rho: Any = None, *, of: Callable[[Estimate], pd.DataFrame] | None = None
    ) -> pd.DataFrame:
        """Maximum likelihood with the correlation fixed at each value in ``rho``, by default a grid.

        It is indexed by (rho, equation, term), and standard errors take rho as known. Under a copula the values are
        of Kendall's tau. ``of`` gives another table for each fit, as ``lambda fit: fit.treatment_effects()`` does.
        """
        return self.entry.profile(rho, {}, of and (lambda optimum: of(Estimate(self, optimum))))

    def __repr__(self) -> str:
        formulas = [f"  {design.formula.text}" for design in self.entry.all_designs]
        return "\n".join([self.entry.describe(), *formulas])


def model_class(title: str) -> Any:
    """The model of this name, from whichever module of the zoo has it."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        found = getattr(import_module(f"{__package__}.{module.name}"), title, None)
        if inspect.isclass(found) and issubclass(found, Model):
            return found
    raise DataError(f"the file holds a {title} model, which this heckzoo does not have; upgrade heckzoo")
