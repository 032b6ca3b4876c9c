"""Plots of fits. Each function draws on ``ax``, or on a new figure, and returns the axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from heckzoo._errors import DataError, NotOffered, choose, whole
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit
from heckzoo._results.model_space import model_space as space_of
from heckzoo._results.posterior import Posterior
from heckzoo._results.simulate import replicates
from heckzoo._table import named
from heckzoo._zoo.base import Model

__all__ = [
    "coefficients",
    "error_density",
    "inclusion",
    "model_space",
    "path",
    "predictive_check",
    "rho",
    "sensitivity",
    "smooth",
]


def _axes(ax: Any, width: float = 6.4, height: float = 4.0) -> Any:
    import matplotlib.pyplot as plt

    return ax or plt.subplots(figsize=(width, height), layout="constrained")[1]


def _plain(text: Any) -> str:
    """A user's name, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def _compress(ax: Any, width: float) -> None:
    """Make the vertical axis linear near zero and logarithmic far from it."""
    ticks = width * np.array([0.4, 1, 2, 4, 10, 20, 40, 100, 200, 1000])
    limits = ax.get_ylim()
    ax.set_yscale("asinh", linear_width=width)
    ax.set_yticks(ticks := np.concatenate([-ticks, [0], ticks]), [f"{tick:g}" for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.set_ylim(limits)


def _need_draws(fit: Fit, plot: str) -> None:
    if not isinstance(fit, Posterior):
        raise NotOffered(f"the plot {plot} needs a posterior; use sample()")


def _likeliest(fit: Posterior, most: int) -> Any:
    _need_draws(fit, "of inclusion")
    pip = space_of(fit.entry, fit.findings.pooled(), fit.findings.run.seed).pip
    return pip[pip.rank(ascending=False, method="first") <= whole("most", most, 1)]


def inclusion(fit: Posterior, *, most: int = 40, ax: Any = None) -> Any:
    """Posterior inclusion probabilities of the ``most`` likeliest terms."""
    pip = _likeliest(fit, most)
    ax = _axes(ax, height=1.2 + 0.2 * len(pip))
    equations = pip.index.get_level_values(0)
    for equation in equations.unique():
        ax.barh(np.flatnonzero(equations == equation), pip[equation], label=_plain(equation))
    ax.axvline(0.5, color="black", linestyle=":", linewidth=1)
    ax.set_yticks(range(len(pip)), [_plain(term) for _, term in pip.index])
    ax.set(xlim=(0, 1), ylim=(len(pip) - 0.4, -0.6), xlabel="posterior inclusion probability")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def model_space(fit: Posterior, *, models: int = 20, most: int = 40, ax: Any = None) -> Any:
    """The most visited models as columns, each as wide as its probability; filled cells are included."""
    pip = _likeliest(fit, most)
    top = fit.top_models(models)
    ax = _axes(ax, 7.5, 1.2 + 0.2 * len(pip))
    equations = list(pip.index.unique(0))
    for row, term in enumerate(pip.index):
        inside = top[[term in terms for terms in top["terms"]]]
        spans = list(zip(inside["cumulative"] - inside["probability"], inside["probability"], strict=True))
        ax.broken_barh(spans, (row - 0.5, 1), facecolor=f"C{equations.index(term[0])}", edgecolor="white")
    ax.set_yticks(range(len(pip)), [_plain(": ".join(term)) for term in pip.index])
    ax.set(xlim=(0, top["cumulative"].iloc[-1]), ylim=(len(pip) - 0.5, -0.5))
    ax.set_xlabel(f"cumulative probability of the {len(top)} most visited models")
    return ax


def smooth(fit: Posterior, term: str, at: Any = None, *, center: bool = False, ax: Any = None) -> Any:
    """A smooth term with its pointwise 95% band. The arguments are those of ``fit.smooth``."""
    _need_draws(fit, "of a smooth")
    table = fit.smooth(term, at, center=center).sort_index()
    ax = _axes(ax)
    ax.fill_between(table.index, table["lower"], table["upper"], alpha=0.25, linewidth=0)
    ax.plot(table.index, table["estimate"])
    ax.set(xlabel=_plain(table.index.name), ylabel=_plain(term))
    return ax


def path(fit: Estimate, *, ax: Any = None) -> Any:
    """The iterates of PX-MCEM, in standard errors from the estimate. Correlations are in colour."""
    if not isinstance(fit, Estimate) or fit.path is None:
        raise NotOffered("only estimate('px-mcem') has a path")
    table = fit.summary()
    ax = _axes(ax, 7.5)
    distances = (fit.path - table["estimate"]) / table["std_error"]
    correlations = list(fit.entry.layout.correlations)
    ax.plot(distances.drop(columns=correlations), color="0.8", linewidth=0.8)
    ax.plot(distances[correlations], label=[_plain(term) for _, term in correlations])
    _compress(ax, 1)
    ax.set(xlabel="iteration", ylabel="standard errors from the estimate")
    if len(correlations) <= 10:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def error_density(fit: Posterior, *, ax: Any = None) -> Any:
    """The density of the outcome's error, with a 95% band, against the normal with the same SD."""
    _need_draws(fit, "error_density")
    sites = fit.findings.scenarios(500).sites
    sigma = np.median(fit.entry.error_sd(sites))
    points = np.linspace(-4, 4, 201) * sigma
    density = fit.entry.error_density(sites, points)
    ax = _axes(ax)
    ax.fill_between(points, *np.quantile(density, [0.025, 0.975], axis=0), alpha=0.25, linewidth=0)
    ax.plot(points, density.mean(0), label="estimated")
    ax.plot(points, stats.norm.pdf(points, 0, sigma), color="black", linestyle="--", label="normal")
    ax.set(xlabel=f"error in {_plain(fit.entry.designs[1].formula.response)}", ylabel="density", ylim=0)
    ax.legend(frameon=False)
    return ax


def coefficients(
    fits: Mapping[str, Fit] | Fit, *, equation: str | None = None, intercept: bool = False, ax: Any = None
) -> Any:
    """Estimates and 95% intervals of one equation, by default the first outcome's, across named fits."""
    tables = {}
    for name, fit in named(fits).items():
        designs = fit.entry.designs
        outcomes = [design for design in designs if design.gate is not None] or designs
        design = designs[fit.entry.position(equation)] if equation else outcomes[0]
        shown = [term for term in design.columns if intercept or term != "Intercept"] or design.columns
        tables[name] = fit.summary().loc[design.name].loc[shown]
    terms = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    ax = _axes(ax, height=1.5 + len(terms) * (0.2 + 0.1 * len(tables)))
    for k, (name, table) in enumerate(tables.items()):
        offset = (k - (len(tables) - 1) / 2) * 0.6 / len(tables)
        rows = np.array([terms.index(term) for term in table.index]) + offset
        ax.hlines(rows, table["lower"], table["upper"], color=f"C{k}")
        ax.plot(table["estimate"], rows, "o", color=f"C{k}", markersize=4, label=_plain(name))
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.set_yticks(range(len(terms)), [_plain(term) for term in terms])
    ax.set(
        ylim=(len(terms) - 0.5, -0.5),
        xlabel=f"coefficient for {_plain(design.formula.response or design.name)}, with 95% interval",
    )
    if len(tables) > 1:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def rho(fit: Any, *, ax: Any = None) -> Any:
    """The posterior of rho, and for a normal Heckman model the profile log-likelihood on a second axis."""
    layout = fit.entry.layout
    is_posterior = isinstance(fit, Posterior)
    refusal = NotOffered(
        "this plot needs one rho, and either a posterior or a Heckman model with normal errors"
    )
    if len(layout.correlations) != 1:
        raise refusal
    try:
        profile = fit.entry.profile(None, fit.findings.row_weights(fit.entry.table))
    except (NotOffered, DataError):  # a posterior exists even where the likelihood has no maximum
        if not is_posterior:
            raise refusal from None
        profile = None
    ax = _axes(ax)
    ax.set(xlabel=_plain(layout.correlations[0][1]), xlim=(-1.02, 1.02))
    if is_posterior:
        draws = layout.flatten(fit.findings.pooled())[:, layout.supports == "correlation"]
        ax.hist(draws, 40, density=True, alpha=0.5)
        ax.set_ylabel("posterior density", color="C0")
    if profile is not None:
        loglik = profile["loglik"].groupby("rho").first()
        second = ax.twinx() if is_posterior else ax
        second.plot(loglik - loglik.max(), color="C1")
        second.axhline(-stats.chi2.ppf(0.95, 1) / 2, color="C1", linestyle=":", linewidth=1)
        _compress(second, 5)
        second.set_ylabel("profile log-likelihood, less its maximum\n(dotted: 95% interval)", color="C1")
        second.set_ylim(top=1)
    return ax


def sensitivity(model: Any, term: str, rho: Any = None, *, ax: Any = None) -> Any:
    """How a Heckman coefficient, ``"term"`` of the outcome or ``"equation:term"``, moves as rho is fixed."""
    table = model.entry.profile(rho)
    rows = {":".join(row): row for row in table.index.droplevel("rho").unique()}
    choose("term", term := term if term in rows else f"outcome:{term}", rows)
    table = table.xs(rows[term], level=["equation", "term"])
    ax = _axes(ax)
    ax.fill_between(
        table.index, table["lower"], table["upper"], alpha=0.25, linewidth=0, label="95% interval given rho"
    )
    ax.plot(table["estimate"])
    plausible = table["estimate"].where(table["loglik"] > table["loglik"].max() - stats.chi2.ppf(0.95, 1) / 2)
    ax.plot(plausible, "o", color="C1", markersize=4, label="rho not rejected at 5%")
    ax.set(xlabel="rho, held fixed", ylabel=_plain(term))
    ax.legend(frameon=False)
    return ax


def predictive_check(
    source: Fit | Model, *, equation: str | None = None, draws: int = 50, seed: int = 0, ax: Any = None
) -> Any:
    """An outcome's distribution among the selected, against replicates from a fit, or from a model's prior.

    The title compares the share selected.
    """
    j = source.entry.position(equation)
    design = source.entry.designs[j]
    findings = source.findings if isinstance(source, Fit) else None
    outcomes, shares = replicates(source.entry, findings, j, whole("draws", draws, 2), seed)
    ax = _axes(ax)
    label = "posterior predictive" if isinstance(source, Posterior) else "simulated"
    for k, values in enumerate(values for values in outcomes if len(values)):
        ax.ecdf(values, color="C0", alpha=0.25, linewidth=0.8, label=None if k else label)
    ax.ecdf(design.response[design.used], color="black", label="observed")
    ax.set(xlabel=_plain(design.formula.response), ylabel="cumulative share")
    if design.gate is not None:
        low, high = np.quantile(shares, [0.025, 0.975])
        ax.set_title(
            f"selected: {design.used.mean():.1%} observed, {low:.1%} to {high:.1%} simulated",
            fontsize="medium",
        )
    ax.legend(frameon=False)
    return ax
