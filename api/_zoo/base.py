"""What the model classes have in common: running a sampler or an estimator by name."""

import inspect
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from tqdm import tqdm

from heckzoo._design.design import Design
from heckzoo._design.order import sources
from heckzoo._errors import choose, listed, whole
from heckzoo._limits import check_stored
from heckzoo._results import arviz_versions as _arviz
from heckzoo._results.estimate import Estimate
from heckzoo._results.layout import Layout
from heckzoo._results.posterior import Posterior
from heckzoo._results.simulate import simulate
from heckzoo._zoo.doubts import of_coefficient_prior, of_covariance_prior
from heckzoo._zoo.engines import choose_kernel, latent_values
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.terms import Terms
from heckzoo.samplers.driver import run_chains
from heckzoo.samplers.kernel import Draws, Kernel, Sites


@dataclass(frozen=True)
class Run:
    """The settings of one call to ``sample``."""

    name: str  # as the user gave it
    kernel: str
    chains: int
    warmup: int
    thin: int
    seed: int


class Model:
    """A model and its data. ``function(**kwargs)`` is the model as plain NumPyro."""

    function: Callable[..., None]
    kwargs: dict[str, Any]
    priors: Priors
    _designs: Sequence[Design]
    _data: pd.DataFrame  # the rows kept
    _terms: Terms
    _layout: Layout
    _arguments: dict[str, Any]  # the constructor's, but for the data and priors
    _foreign_prior: str | None = None  # the class of a user's prior that a saved file could not hold

    @property
    def _has_profile(self) -> bool:
        return False

    def _need_prior(self) -> None:
        if self._foreign_prior:
            raise ValueError(
                f"this needs the prior, and a file cannot hold your {self._foreign_prior}; use hz.load(path, prior=...)"
            )

    def _equation(self, name: str | None) -> int:
        """The position of a named equation; by default the only outcome."""
        names = [design.name for design in self._designs]
        outcomes = [j for j, design in enumerate(self._designs) if design.gate is not None] or range(
            len(names)
        )
        if name is None and len(outcomes) == 1:
            return outcomes[0]
        choose("equation", name, names)
        return names.index(str(name))

    def _parents(self, j: int) -> list[int]:
        """The equations whose responses select equation j, or are regressors in it."""
        design = self._designs[j]
        return sources(design.formula, [other.formula for other in self._designs]) + (
            [] if design.gate is None else [design.gate]
        )

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Responses from the prior predictive distribution, as ``fit.simulate`` gives them from a fit."""
        self._need_prior()
        return simulate(self, {}, data, whole("draws", draws, 1), seed)

    @property
    def n_obs(self) -> int:
        """The rows used, selected or not."""
        return len(self._data)

    @property
    def samplers(self) -> tuple[str, ...]:
        """The names that ``sample`` accepts for this model and its priors."""
        return tuple(name for name in ("auto", "nuts", "gibbs", "augmented") if self._refusal(name) is None)

    @property
    def estimators(self) -> tuple[str, ...]:
        """The names that ``estimate`` accepts."""
        return tuple(self._estimators())

    def _estimators(self) -> dict[str, Callable[..., Estimate]]:
        raise NotImplementedError

    def _kwargs_for(self, rows: np.ndarray) -> dict[str, Any]:
        """The model function's arguments for some of the rows."""
        return {
            name: value if name == "prior" else jax.tree.map(lambda a: a[rows], value)
            for name, value in self.kwargs.items()
        }

    def _completed(self, draws: Draws, seed: int) -> Draws:
        """Add reported quantities that are not sites of the model function."""
        return draws

    def _doubts(self, sites: Sites) -> list[str]:
        return of_covariance_prior(self, sites) + of_coefficient_prior(self, sites)

    def _refusal(self, name: str) -> str | None:
        try:
            self._kernel(name, 1)
        except ValueError as error:
            return str(error)
        return None

    def _kernel(self, name: str, warmup: int) -> Kernel:
        return choose_kernel(self.function, self.kwargs, name, warmup)

    def sample(
        self,
        sampler: str = "auto",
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
        """Draw from the posterior. Every sampler in ``samplers`` has the same posterior.

        Each chain discards ``warmup`` steps, then keeps ``draws`` states, ``thin`` steps apart; both
        defaults depend on the sampler. ``progress=None`` shows a bar on a terminal once a run
        has taken two seconds. ``log_likelihood`` and ``latent`` add values for every row to ``idata``.
        """
        choose("sampler", sampler, ("auto", "nuts", "gibbs", "augmented"))
        usual, chains, thin = self._kernel(sampler, 1), whole("chains", chains, 1), whole("thin", thin, 1)
        draws = usual.usual_draws if draws is None else whole("draws", draws, 8)
        warmup = usual.usual_warmup if warmup is None else whole("warmup", warmup, 0)
        self._check_storage(chains * draws, log_likelihood, latent)
        run = Run(sampler, usual.name, chains, warmup, thin, whole("seed", seed, 0))
        return self._posterior(run, self._draw(run, draws, progress), log_likelihood, latent)

    def _check_storage(self, draws: int, log_likelihood: bool, latent: bool) -> None:
        prior = self.kwargs["prior"]
        knots = sum(len(smooth.knots) for smooth in getattr(prior, "smooths", ()))
        components = getattr(getattr(prior, "errors", None), "components", 0)
        by_row = log_likelihood * self.n_obs + latent * self.kwargs["y"].size
        advice = "keep fewer, with thin" + ", or round the covariates of smooths" * bool(knots)
        check_stored(
            draws,
            2 * len(self._layout.index) + knots + 6 * components + by_row,
            "leave out log_likelihood and latent, which loo() does not need" if by_row else advice,
        )

    def _posterior(self, run: Run, draws: Draws, log_likelihood: bool, latent: bool) -> Posterior:
        fit = Posterior(self, run, draws, {})
        if latent:
            with jax.enable_x64(True):
                fit._extras["posterior"] = {
                    "latent": latent_values(self.function, self.kwargs, draws.sites, run.seed)
                }
        if log_likelihood:
            fit._extras["log_likelihood"] = {"response": fit.log_likelihood()}
        fit._warn()
        return fit

    def _draw(self, run: Run, draws: int, progress: bool | None, starts: Sites | None = None) -> Draws:
        self._need_prior()
        kernel, lock = self._kernel(run.name, run.warmup), threading.Lock()
        total, hidden = (
            run.chains * (run.warmup + draws * run.thin),
            None if progress is None else not progress,
        )
        with (
            jax.enable_x64(True),
            tqdm(
                total=total, desc=run.kernel, disable=hidden, delay=0 if progress else 2, leave=False
            ) as bar,
        ):

            def report(steps: int) -> None:
                with lock:
                    bar.update(steps)

            tuning = kernel.tune(self.kwargs)
            result = run_chains(
                kernel, self.kwargs, tuning._replace(starts=starts or tuning.starts),
                chains=run.chains, warmup=run.warmup, draws=draws, thin=run.thin, seed=run.seed,
                report=report, meanwhile=_arviz.arviz,
            )  # fmt: skip
            if broken := [name for name, values in result.sites.items() if not np.isfinite(values).all()]:
                raise FloatingPointError(
                    f"{run.kernel} drew NaN or infinite values of {listed(broken)}; check the priors' scales"
                )
            return self._completed(result, run.seed)

    def estimate(self, method: str = "ml", **options: Any) -> Estimate:
        """Estimate without priors, by one of ``estimators``.

        Likelihood methods take ``cov`` ("hessian" or "robust"), and ``cluster`` and ``weights``, which
        name columns. Weights are sampling weights, with robust errors, unless ``cov="hessian"`` says
        that they are frequencies.
        """
        estimators = self._estimators()
        if not estimators:
            raise ValueError(
                "a model with smooth terms or mixture errors has no likelihood estimate; use sample()"
            )
        choose(f"method for this {type(self).__name__} model", method, estimators)
        known = list(inspect.signature(estimators[method]).parameters)[1:]
        if unknown := [name for name in options if name not in known]:
            raise ValueError(
                f"{method!r} has no option {listed(unknown)}; its options are: {', '.join(known) or 'none'}"
            )
        fit = estimators[method](self, **options)
        fit._options = options
        fit._warn()
        return fit

    def _describe(self) -> str:
        seen = {design.name: int(design.used.sum()) for design in self._designs if not design.used.all()}
        counts = [
            f"{n} selected" + f" for {name}" * (len(set(seen.values())) > 1) for name, n in seen.items()
        ]
        return ", ".join([f"{type(self).__name__} model: {self.n_obs} rows", *dict.fromkeys(counts)])

    def __repr__(self) -> str:
        return "\n".join([self._describe(), *(f"  {design.formula.text}" for design in self._designs)])


def checked_priors(priors: Priors | None) -> Priors:
    if priors is not None and not isinstance(priors, Priors):
        raise TypeError(f"priors must be heckzoo.Priors(coefficients=..., covariance=...), not {priors!r}")
    return priors or Priors()
