"""Plots that set the data beside what a model implies."""

from typing import Any

import numpy as np
import scipy

from heckzoo._design.design import Design
from heckzoo._errors import NotOffered, whole
from heckzoo._plots.axes import axes, plain
from heckzoo._results.fit import Fit
from heckzoo._results.posterior import Posterior
from heckzoo._results.simulate import prior_sites, replicates, some_sites
from heckzoo._zoo.base import Model

_REPLICATES = 200
_LETTERS = 50  # that fit side by side under the axis


def predictive_check(
    source: Fit | Model, *, equation: str | None = None, draws: int = 50, seed: int = 0, ax: Any = None
) -> Any:
    """An outcome's distribution among the selected, against replicates from a fit, or from a model's prior.

    A binary, ordered or interval response gets bars. The title compares the share selected.

    Parameters
    ----------
    source : Fit or Model
        A model stands for its prior.
    equation : str, optional
        The outcome's equation, where there are several.
    draws : int
        The number of replicates.
    seed : int
        Fixes the random numbers.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    entry = source.entry
    j = entry.position(equation)
    design = entry.designs[j]
    count = whole("draws", draws, 2)
    seed = whole("seed", seed, 0)
    if isinstance(source, Fit):
        simulated = replicates(entry, some_sites(entry, source.results, count, seed), seed)
        label = "posterior predictive" if isinstance(source, Posterior) else "simulated"
    else:
        simulated = replicates(entry, prior_sites(entry, count, seed), seed, from_prior=True)
        label = "prior predictive"
    ax = axes(ax)
    draw = _bars if design.is_categorical else _distribution_functions
    draw(ax, design, simulated.seen[j], label)
    if not (isinstance(source, Fit) or design.is_categorical):  # a prior's reach is what its plot is to show
        ax.autoscale(axis="x")
    ax.set_xlabel(plain(design.label))
    if not design.used.all():
        low, high = np.quantile(np.mean(~np.isnan(simulated.first[..., j]), axis=1), [0.025, 0.975])
        title = f"{design.among}: {design.used.mean():.1%} observed, {low:.1%} to {high:.1%} simulated"
        ax.set_title(title, fontsize="medium")
    ax.legend(frameon=False)
    return ax


def _distribution_functions(ax: Any, design: Design, simulated: np.ndarray, label: str) -> None:
    for k, values in enumerate(values for values in simulated if not np.isnan(values).any()):
        ax.ecdf(values, color="C0", alpha=0.25, linewidth=0.8, label=None if k else label)
    ax.ecdf(design.response[design.used], color="black", label="observed")
    low, high = np.quantile(design.response[design.used], [0, 1])
    room = 0.1 * (high - low)
    ax.set(
        ylabel="cumulative share",
        xlim=(max(low - room, ax.get_xlim()[0]), min(high + room, ax.get_xlim()[1])),
    )


def _bars(ax: Any, design: Design, simulated: np.ndarray, label: str) -> None:
    positions = np.arange(design.categories)
    shares = (simulated[..., None] == positions).mean(1)
    low, middle, high = np.quantile(shares, [0.025, 0.5, 0.975], axis=0)
    ax.bar(
        positions, (design.response[design.used, None] == positions).mean(0), color="0.8", label="observed"
    )
    ax.errorbar(positions, middle, [middle - low, high - middle], fmt="o", label=f"{label}, 95%")
    labels = [plain(level) for level in design.levels or positions]
    is_crowded = len(labels) * max(map(len, labels)) > _LETTERS
    ax.set_xticks(
        positions,
        labels,
        **({"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}),
    )
    ax.set_ylabel("share")
    ax.margins(y=0.25)  # room for the legend


def error_density(fit: Fit, *, equation: str | None = None, ax: Any = None) -> Any:
    """The selected rows' residuals from their potential mean, against the 95% band that the fit implies for them.

    The posterior of errors that are not normal adds their density among all rows, and the normal with that SD.

    Parameters
    ----------
    fit : Fit
        A result of ``sample`` or ``estimate``.
    equation : str, optional
        The outcome's equation, where there are several.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    entry = fit.entry
    j = entry.position(equation)
    design = entry.designs[j]
    if design.kind != "continuous":
        raise NotOffered(
            "error_density is for a continuous outcome with an additive error; use predictive_check"
        )
    if entry.regressors(j):
        raise NotOffered(
            "error_density is for an equation without endogenous regressors; use predictive_check"
        )
    mean = fit.predict(entry.table.loc[design.used], equation=design.name)["estimate"].to_numpy()
    residuals = design.response[design.used] - mean
    simulated = replicates(entry, some_sites(entry, fit.results, _REPLICATES, 0), 0).seen[j] - mean
    count = int(np.clip(np.sqrt(len(mean)) * 1.5, 10, 50))
    edges = residuals.mean() + np.linspace(-4, 4, count + 1) * residuals.std()

    def density(values: np.ndarray) -> np.ndarray:
        return np.histogram(values, edges)[0] / (len(values) * np.diff(edges))

    ax = axes(ax)
    if isinstance(fit, Posterior):
        _population_density(ax, fit)
    ax.stairs(density(residuals), edges, fill=True, color="0.8", label="residuals", zorder=0)
    band = np.quantile([density(values) for values in simulated], [0.025, 0.975], axis=0)
    middles = (edges[:-1] + edges[1:]) / 2
    ax.fill_between(middles, *band, color="C1", alpha=0.35, linewidth=0, label="as the fit implies, 95%")
    label = f"error in {plain(design.label)}"
    if beyond := ((residuals < edges[0]) | (residuals > edges[-1])).sum():
        label += f" ({beyond} of {len(mean)} residuals lie outside the bars)"
    ax.set(xlabel=label, ylabel="density", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.legend(frameon=False, ncols=2, loc="upper center", fontsize="small")
    return ax


def _population_density(ax: Any, fit: Posterior) -> None:
    if (found := fit.entry.error_density(fit.results.parameters(500).sites)) is None:
        return
    sigma, density = found
    points = np.linspace(-4, 4, 201) * sigma
    values = density(points)
    ax.fill_between(points, *np.quantile(values, [0.025, 0.975], axis=0), color="C0", alpha=0.25, linewidth=0)
    ax.plot(points, values.mean(0), color="C0", label="estimated, selected or not")
    ax.plot(
        points,
        scipy.stats.norm.pdf(points, 0, sigma),
        color="black",
        linestyle="--",
        label="normal with that SD",
    )
