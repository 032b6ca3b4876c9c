"""From a source of draws to checked and summarised chains."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd

from heckzoo._errors import NotOffered, listed, warn_of_fit
from heckzoo._limits import check_stored, most_stored
from heckzoo._results import convergence
from heckzoo._results.chains import OWN_KERNEL, Chains, Run, describe_draws, summarize
from heckzoo._results.diagnostics import tail_ess
from heckzoo._results.entry import Entry
from heckzoo._results.loo import by_unit
from heckzoo._results.model_space import ModelSpace
from heckzoo._results.results import Results
from heckzoo._zoo.estimating.inference import Inference
from heckzoo._zoo.parts import weighting
from heckzoo._zoo.parts.sources import Source
from heckzoo._zoo.parts.spikes import check_spike, too_few_crossings
from heckzoo.samplers.kernel import Draws, Sites

LONGEST = 10  # times its first length, for a run that goes on until it converges


class Settings(NamedTuple):
    """The options of ``sample``; None stands for the sampler's default."""

    draws: int | None
    warmup: int | None
    chains: int
    thin: int
    seed: int
    options: dict[str, Any]  # that choose its weights and design


class ByRow(NamedTuple):
    """Which values are stored for every row."""

    log_likelihood: bool
    latent: bool


class Outgrown(Exception):
    """The draws so far need more room than their entry has. The run must start again, on ``entry``."""

    def __init__(self, entry: Any) -> None:
        self.entry = entry


class Sampled(Entry):
    """What sampling asks of an entry, beyond what results do."""

    @abstractmethod
    def source(self, name: str, warmup: int | None) -> Source:
        """The kernel behind a sampler's name."""

    @abstractmethod
    def warnings_of(self, sites: Sites) -> list[str]:
        """Reasons to doubt a posterior that more draws would not remove."""

    @abstractmethod
    def cautions(self, results: Results, inference: Inference) -> list[str]:
        """The warnings of the checks of what a fit rests on."""

    @abstractmethod
    def latent_values(self, sites: Sites, seed: int) -> np.ndarray:
        """For each draw and row."""

    @abstractmethod
    def check_latent(self) -> None:
        """Raise unless there are latent values."""

    def completed(self, draws: Draws, seed: int) -> Draws:
        """Add reported quantities that are not sites of the model function."""
        return draws

    def with_room(self, sites: Sites | None) -> Self:
        """This entry, or a larger one if these draws press on a cap that may grow; None asks of the prior."""
        return self

    def refined(self, results: Results) -> Self:
        """The same for an estimate, whose likelihood may need more nodes of quadrature."""
        return self

    def hidden_values(self) -> int:
        """How many numbers a draw holds beside those of the summary."""
        return 0

    def extended(self, chains: Chains, draws: int, progress: bool | None) -> Chains:
        self.need_prior()
        run = chains.run
        length = chains.shape[1]
        by_row = ByRow("log_likelihood" in chains.extras, "posterior" in chains.extras)
        _check_storage(self, run.chains * (length + draws), by_row)
        if chains.source is None and run.name == OWN_KERNEL:
            raise NotOffered(
                f"a file cannot hold your {run.kernel}, so this fit cannot be extended; sample again"
            )
        # A saved run goes on with NUTS, even if "auto" has since gained a kernel for its prior.
        source = chains.source or weighting.source(
            self,
            Inference.read(self, **chains.options),
            "nuts" if run.kernel == "NUTS" else run.name,
            run.warmup,
        )
        check_spike(self, source, run.chains * (length + draws) * run.thin)
        seed = int(np.random.SeedSequence([run.seed, length]).generate_state(1)[0])
        sites = chains.unscaled or chains.draws.sites
        last = {name: values[:, -1] for name, values in sites.items()}
        with jax.enable_x64(True):
            more, source = source.following(replace(run, seed=seed), draws, progress, last)
            more = self.completed(_checked(run, more), seed)
        joined = Draws(_joined(sites, more.sites), _joined(chains.draws.statistics, more.statistics))
        return _chains(self, source, run, joined, by_row, chains.options)


def _joined(old: Sites, new: Sites) -> Sites:
    return {name: np.concatenate([old[name], new[name]], axis=1) for name in old if name in new}


def _count(draws: Draws) -> int:
    chains, length = next(iter(draws.sites.values())).shape[:2]
    return chains * length


def _values_in_a_draw(entry: Sampled, by_row: ByRow) -> int:
    own = 2 * len(entry.layout.index) + entry.hidden_values()
    return own + by_row.log_likelihood * entry.n_obs + by_row.latent * entry.kwargs["y"].size


def _check_storage(entry: Sampled, draws: int, by_row: ByRow) -> None:
    if any(by_row):
        advice = "leave out log_likelihood and latent, which loo() does not need"
    elif entry.smooths:
        advice = "keep fewer, with thin, or round the covariates of smooths"
    else:
        advice = "keep fewer, with thin"
    check_stored(draws, _values_in_a_draw(entry, by_row), advice)


def _checked(run: Run, draws: Draws) -> Draws:
    if broken := [name for name, values in draws.sites.items() if not np.isfinite(values).all()]:
        raise FloatingPointError(
            f"{run.kernel} drew NaN or infinite values of {listed(broken)}; check the priors' scales"
        )
    return draws


class _Judged(NamedTuple):
    draws: Draws
    summary: pd.DataFrame
    shortfalls: list[str]


class _Judge:
    """Says how many more draws a run needs, up to ``most`` in a chain, and keeps its last verdict."""

    def __init__(self, entry: Sampled, run: Run, most: int | None) -> None:
        self.entry = entry
        self.run = run
        self.most = most

    def __call__(self, so_far: Draws) -> int:
        draws = self.entry.completed(_checked(self.run, so_far), self.run.seed)
        if self.run.name != OWN_KERNEL and (larger := self.entry.with_room(draws.sites)) is not self.entry:
            raise Outgrown(larger)
        values = self.entry.layout.flatten(draws.sites)
        summary = summarize(values, self.entry.layout.index)
        if self.most is None:
            self.verdict = _Judged(draws, summary, convergence.shortfalls(summary))
            return 0
        tails = tail_ess(values)
        self.verdict = _Judged(draws, summary, convergence.shortfalls(summary, tails))
        if not self.verdict.shortfalls:
            return 0
        length = values.shape[1]
        lowest = np.nanmin([*summary["ess"], *tails, convergence.LOWEST_ESS])
        growth = np.clip(1.2 * convergence.LOWEST_ESS / lowest, 1.25, 2)  # an early ESS is rough
        return max(min(int(length * growth), self.most) - length, 0)


def sample(
    entry: Sampled, source: Source, settings: Settings, by_row: ByRow, progress: bool | None
) -> Chains:
    entry.need_prior()
    if by_row.latent:
        entry.check_latent()
    draws = settings.draws or source.usual_draws
    warmup = source.usual_warmup if settings.warmup is None else settings.warmup
    _check_storage(entry, settings.chains * draws, by_row)
    check_spike(entry, source, settings.chains * draws * settings.thin)
    run = Run(source.name, source.kernel_name, settings.chains, warmup, settings.thin, settings.seed)
    most = None
    if settings.draws is None and source.name == "auto":
        most = min(LONGEST * draws, most_stored(_values_in_a_draw(entry, by_row)) // run.chains)
    judge = _Judge(entry, run, most)
    with jax.enable_x64(True):
        source.first(run, draws, progress, judge)
    return _chains(entry, source, run, judge.verdict.draws, by_row, settings.options, judge.verdict)


def adopt(entry: Sampled, source: Source, run: Run, draws: Draws, by_row: ByRow) -> Chains:
    """Chains that were run elsewhere."""
    _check_storage(entry, _count(draws), by_row)
    check_spike(entry, source, _count(draws) * run.thin)
    with jax.enable_x64(True):
        draws = entry.completed(_checked(run, draws), run.seed)
    return _chains(entry, source, run, draws, by_row, {})


def _advice(entry: Sampled, run: Run) -> str:
    if run.name == "auto" or entry.source("auto", None).kernel_name == run.kernel:
        return "take more draws"
    return "take more draws, or use sampler 'auto'"


def _chains(
    entry: Sampled,
    source: Source,
    run: Run,
    draws: Draws,
    by_row: ByRow,
    options: dict[str, Any],
    judged: _Judged | None = None,
) -> Chains:
    if judged is None:
        summary = summarize(entry.layout.flatten(draws.sites), entry.layout.index)
        judged = _Judged(draws, summary, convergence.shortfalls(summary))
    _, summary, shortfalls = judged
    shortfalls = shortfalls + too_few_crossings(entry, source, _count(draws) * run.thin)
    problems = [f"{text}; {_advice(entry, run)}" for text in shortfalls]
    problems += convergence.divergences(draws.statistics)
    chains = Chains(
        entry.layout, run, draws, summary, problems, entry.warnings_of(draws.sites), source=source
    )
    inference = Inference.read(entry, **options)
    chains.options, chains.design = options, inference.design
    if inference.cov != "hessian":
        chains.unscaled = draws.sites
        chains.draws, notes = weighting.rescaled(entry, inference, draws)
        chains.summary = summary.assign(**describe_draws(entry.layout.flatten(chains.pooled())))
        chains.notes += notes
    chains.notes += entry.cautions(chains, inference)
    if entry.selects_variables:
        chains.summary = summary.assign(pip=ModelSpace(entry, chains.pooled(), run.seed).pip)
        if not problems:
            chains.notes += convergence.rough_sds(chains.summary, entry.layout.flatten(draws.sites))
    if by_row.latent:
        with jax.enable_x64(True):
            chains.extras["posterior"] = {"latent": entry.latent_values(draws.sites, run.seed)}
    if by_row.log_likelihood:
        values = by_unit(entry, chains.pooled())
        chains.extras["log_likelihood"] = {"response": values.reshape(*chains.shape, -1)}
    warn_of_fit([*chains.problems, *chains.notes])
    return chains
