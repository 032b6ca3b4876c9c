"""Plots of variable selection."""

from typing import Any

import numpy as np

from heckzoo._errors import whole
from heckzoo._plots.axes import axes, need_draws, plain
from heckzoo._results.model_space import model_space as space_of
from heckzoo._results.posterior import Posterior


def _likeliest(fit: Posterior, most: int) -> Any:
    need_draws(fit, "inclusion")
    pip = space_of(fit.entry, fit.results.pooled(), fit.results.run.seed).pip
    return pip[pip.rank(ascending=False, method="first") <= whole("most", most, 1)]


def inclusion(fit: Posterior, *, most: int = 40, ax: Any = None) -> Any:
    """Posterior inclusion probabilities.

    Parameters
    ----------
    fit : Posterior
        One under variable selection.
    most : int
        The most terms to show, the likeliest first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    pip = _likeliest(fit, most)
    ax = axes(ax, height=1.2 + 0.2 * len(pip))
    equations = pip.index.get_level_values(0)
    for equation in equations.unique():
        ax.barh(np.flatnonzero(equations == equation), pip[equation], label=plain(equation))
    ax.axvline(0.5, color="black", linestyle=":", linewidth=1)
    ax.set_yticks(range(len(pip)), [plain(term) for _, term in pip.index])
    ax.set(xlim=(0, 1), ylim=(len(pip) - 0.4, -0.6), xlabel="posterior inclusion probability")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def model_space(fit: Posterior, *, models: int = 20, most: int = 40, ax: Any = None) -> Any:
    """The most visited models as columns, each as wide as its probability; filled cells are included.

    Parameters
    ----------
    fit : Posterior
        One under variable selection.
    models : int
        The most models to show.
    most : int
        The most terms to show, the likeliest first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    pip = _likeliest(fit, most)
    top = fit.top_models(models)
    ax = axes(ax, 7.5, 1.2 + 0.2 * len(pip))
    equations = list(pip.index.unique(0))
    for row, term in enumerate(pip.index):
        inside = top[[term in terms for terms in top["terms"]]]
        spans = list(zip(inside["cumulative"] - inside["probability"], inside["probability"], strict=True))
        ax.broken_barh(spans, (row - 0.5, 1), facecolor=f"C{equations.index(term[0])}", edgecolor="white")
    ax.set_yticks(range(len(pip)), [plain(": ".join(term)) for term in pip.index])
    ax.set(xlim=(0, top["cumulative"].iloc[-1]), ylim=(len(pip) - 0.5, -0.5))
    ax.set_xlabel(f"cumulative probability of the {len(top)} most visited models")
    return ax


def cartesian_set(fit: Posterior, level: float = 0.95, *, ax: Any = None) -> Any:
    """``fit.cartesian_set``: a bar marks each group, whose columns are its patterns, shaded by their probability.

    Parameters
    ----------
    fit : Posterior
        One under variable selection.
    level : float
        The least probability of the set.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    need_draws(fit, "a credible set")
    table = fit.cartesian_set(level)
    groups = [patterns for _, patterns in table.groupby("group")]
    terms = [term for patterns in groups for term in patterns["terms"].iloc[0]]
    shades = np.full((len(terms), max(map(len, groups))), np.nan)
    ax = axes(ax, min(4.5 + 0.3 * shades.shape[1], 16), 1.6 + 0.22 * len(terms))
    for patterns in groups:
        rows = [terms.index(term) for term in patterns["terms"].iloc[0]]
        shades[rows, : len(patterns)] = patterns["probability"]
        ax.vlines(-0.15, rows[0] + 0.12, rows[-1] + 0.88, color="black", linewidth=3)
        ax.axhline(rows[0], color="white", linewidth=3)
        for column, pattern in enumerate(patterns.itertuples()):
            color = "white" if pattern.probability > 0.6 else "black"
            for row in rows:
                digit = int(terms[row] in pattern.included)
                ax.text(column + 0.5, row + 0.5, digit, ha="center", va="center_baseline", color=color)
    mesh = ax.pcolormesh(shades, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    ax.figure.colorbar(mesh, ax=ax, label="posterior probability of the pattern")
    ax.set_yticks(np.arange(len(terms)) + 0.5, [plain(": ".join(term)) for term in terms])
    ax.set(xlim=(-0.3, shades.shape[1]), ylim=(len(terms), 0), xticks=[])
    ax.set_xlabel(f"patterns (1 is included)\nthe set has probability {table.attrs['probability']:.2f}")
    return ax
