"""What every model offers its user: sampling, estimating and simulating."""

import copy
import inspect
import pkgutil
from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from heckzoo._design.scope import Scope, callers_scope, using_scope
from heckzoo._design.survey import read_members
from heckzoo._errors import DataError, NotOffered, choose, listed, warn_of_fit, whole, withheld
from heckzoo._results import user_code
from heckzoo._results.estimate import Estimate
from heckzoo._results.posterior import Posterior
from heckzoo._results.records import has_users_classes
from heckzoo._results.results import INFERENCE
from heckzoo._results.simulate import simulate
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.parts import plugins, sampling, weighting
from heckzoo._zoo.parts.general import GeneralEntry
from heckzoo._zoo.parts.sources import SAMPLERS
from heckzoo.models.priors.bundle import OTHER_ROWS


def _check_options(method: str, options: dict[str, Any], known: Sequence[str]) -> None:
    if unknown := [name for name in options if name not in known]:
        raise ValueError(
            f"{method!r} has no option {listed(unknown)}; its options are: {', '.join(known) or 'none'}"
        )


def _as_stored(options: dict[str, Any]) -> dict[str, Any]:
    """Those that were given, with plain lists for an index of columns or an array."""
    return {
        name: value.tolist() if isinstance(value, pd.Index | np.ndarray) else value
        for name, value in options.items()
        if value is not None
    }


def _on(model: "Model", entry: GeneralEntry) -> "Model":
    """This model, or a copy of it around a larger entry."""
    if entry is model.entry:
        return model
    model = copy.copy(model)
    model.entry = entry
    vars(model).pop("_kwargs_for_float32", None)
    return model


class Model:
    """A model and its data. ``function(**kwargs)`` is the model as plain NumPyro."""

    def __init__(self, entry: GeneralEntry, **arguments: Any) -> None:
        """``arguments`` are those of the public constructor, but for the data and priors."""
        entry.title = next(
            kind for kind in type(self).__mro__ if kind.__module__.startswith("heckzoo.")
        ).__name__
        entry.arguments = arguments | entry.own_arguments
        rows = {term.rstrip("0123456789") for equation, term in entry.layout.index if equation == "errors"}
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
        """Draw responses from the prior predictive distribution.

        Parameters
        ----------
        data, draws, seed
            As for ``fit.simulate``.
        """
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
        **design: Any,
    ) -> Posterior:
        """Draw from the posterior.

        Parameters
        ----------
        sampler : str or MCMCKernel
            A name in ``samplers``, or any NumPyro kernel on ``function``.
        draws : int, optional
            The states kept in each chain. By default "auto" goes on until the chains have converged, for at
            most ten times its first length.
        warmup : int, optional
            The steps that each chain discards first. The default depends on the sampler.
        chains : int
            Their number.
        thin : int
            The steps between kept states.
        seed : int
            Fixes the random numbers.
        progress : bool, optional
            Whether to show a bar. By default one shows on a terminal after two seconds.
        log_likelihood, latent : bool
            Whether to add those values to ``idata``, for every row.
        **design
            The options of ``estimate`` for weights, clusters and surveys, and ``cov="robust"``. The draws are
            then rescaled to that variance, unless ``cov="hessian"`` says that the weights are frequencies.

        Returns
        -------
        Posterior
            It warns if it has not converged.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> model.sample().converged
        True
        """
        _check_options(
            "sample", design, [name for name in INFERENCE if name not in ("replicates", "seed", "progress")]
        )
        design = _as_stored(design)
        model = self._within(design.get("subpop"))
        inference = Inference.read(model.entry, **design)
        settings = sampling.Settings(
            draws=None if draws is None else whole("draws", draws, 8),
            warmup=None if warmup is None else whole("warmup", warmup, 0),
            chains=whole("chains", chains, 1),
            thin=whole("thin", thin, 1),
            seed=whole("seed", seed, 0),
            options=design,
        )
        if design:
            weighting.check(model.entry, inference)
        by_row = sampling.ByRow(log_likelihood, latent)
        if not isinstance(sampler, str):
            if inference.weights is not None or model is not self:
                raise NotOffered(
                    "your kernel is for the unweighted function on all rows; use 'auto' or 'nuts'"
                )
            source = plugins.source_of_kernel(self.entry, sampler)
            return Posterior(self, sampling.sample(self.entry, source, settings, by_row, progress))
        choose("sampler", sampler, SAMPLERS)
        entry = model.entry.with_room(None)
        while True:
            source = weighting.source(entry, inference, sampler, settings.warmup)
            try:
                return Posterior(
                    _on(model, entry), sampling.sample(entry, source, settings, by_row, progress)
                )
            except sampling.Outgrown as outgrown:
                entry = outgrown.entry

    def _within(self, subpop: str | None) -> "Model":
        """The same model on the rows of a subpopulation. A survey's design still counts the others."""
        entry = self.entry
        if subpop is None or (members := read_members(entry.table, subpop)).all():
            return self
        reads = [own for d in entry.all_designs for own in (d.formula.reads, d.formula.response_reads)]
        names = {
            **callers_scope().names,
            **{name: value for own in reads for name, value in own.names.items()},
        }
        with using_scope(Scope(names)), withheld():  # the whole table has given its warnings
            model = model_class(entry.title)(**entry.arguments, data=entry.table[members], priors=self.priors)
        first = model.entry.designs[0]
        parts = [entry.designs[0].dropped, entry.table[~members], first.dropped]
        first.dropped = pd.concat([part for part in parts if len(part)])
        return model

    def from_numpyro(self, mcmc: Any, *, log_likelihood: bool = False, latent: bool = False) -> Posterior:
        """Make a fit of a run of your own.

        Parameters
        ----------
        mcmc : numpyro.infer.MCMC
            One that has run on ``function`` and ``kwargs``.
        log_likelihood, latent : bool
            Whether to add those values to ``idata``, for every row.
        """
        source, run, draws = plugins.finished_run(self.entry, mcmc)
        by_row = sampling.ByRow(log_likelihood, latent)
        return Posterior(self, sampling.adopt(self.entry, source, run, draws, by_row))

    def estimate(self, method: str = "ml", **options: Any) -> Estimate:
        """Estimate without priors.

        Parameters
        ----------
        method : str
            A name in ``estimators``.
        **options
            "ml" and "two-step" take ``cov`` ("hessian", "robust" or "bootstrap"), and the columns ``cluster``
            and ``weights``. Weights are sampling weights, with robust errors, unless ``cov="hessian"`` says
            that they are frequencies. The bootstrap takes ``replicates``, ``seed`` and ``progress``. A survey
            also has the columns ``strata`` and ``subpop``, and ``single_psu``; or a list of
            ``replicate_weights`` with their ``replicate_scale``. "px-mcem" takes ``seed`` and
            ``max_iterations``, and "stepwise" and "adaptive-lasso" the terms to ``keep``.

        Returns
        -------
        Estimate
            It warns if it found no maximum.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> print(round(model.estimate(cov="robust").loglik, 1))
        -840.3
        """
        estimators = self.entry.estimators()
        if not estimators:
            raise NotOffered(
                "a model with smooth terms or mixture errors has no likelihood estimate; use sample()"
            )
        choose(f"method for this {self.entry.title} model", method, estimators)
        known = list(inspect.signature(estimators[method]).parameters)[1:]
        takes_inference = "inference" in known
        _check_options(method, options, INFERENCE if takes_inference else known)
        options = _as_stored(options) if takes_inference else options
        model = self._within(options.get("subpop"))
        entry = model.entry
        entry.need_likelihood()
        inference = Inference.read(entry, **options) if takes_inference else Inference()
        arguments = {"inference": inference} if takes_inference else options
        finer, optimum = entry.with_room(None), None
        while optimum is None or finer is not entry:
            entry = finer
            with threadpool_limits(1):
                optimum = entry.estimators()[method](entry, **arguments)
            optimum.check_finite()
            finer = entry.refined(optimum)
        optimum.options = options
        optimum.notes += entry.cautions(optimum, inference) if optimum.included is None else []
        warn_of_fit([*optimum.problems, *optimum.notes])
        return Estimate(_on(model, entry), optimum)

    def profile(
        self, rho: Any = None, *, of: Callable[[Estimate], pd.DataFrame] | None = None
    ) -> pd.DataFrame:
        """Maximise the likelihood with the correlation held at each of some values.

        Parameters
        ----------
        rho : sequence of float, optional
            By default a grid. Under a copula the values are of Kendall's tau.
        of : callable, optional
            Gives another table for each fit, as ``lambda fit: fit.treatment_effects()`` does.

        Returns
        -------
        DataFrame
            It is indexed by (rho, equation, term), and its standard errors take rho as known.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> model.profile([-0.5, 0.5]).index.unique("rho").tolist()
        [-0.5, 0.5]
        """
        model = _on(self, self.entry.with_room(None))
        return model.entry.profile(
            rho, {}, None if of is None else lambda optimum: of(Estimate(model, optimum))
        )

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
