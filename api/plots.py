"""Plots of fits. Each function draws on ``ax``, or on a new figure, and returns the axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from heckzoo._error_models import outcome_error_density
from heckzoo._errors import whole
from heckzoo._heckman import SelectionModel

if TYPE_CHECKING:
    from heckzoo._estimate import Estimate
    from heckzoo._posterior import Posterior

__all__ = ["error_density", "inclusion", "model_space", "path", "smooth"]


def _axes(ax: Any, width: float = 6.4, height: float = 4.0) -> Any:
    import matplotlib.pyplot as plt

    return ax or plt.subplots(figsize=(width, height), layout="constrained")[1]


def _plain(text: Any) -> str:
    """A user's name, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def _likeliest(fit: "Posterior", most: int) -> Any:
    pip = fit._selection().pip
    return pip[pip.rank(ascending=False, method="first") <= whole("most", most, 1)]


def inclusion(fit: "Posterior", *, most: int = 40, ax: Any = None) -> Any:
    """Posterior inclusion probabilities of the ``most`` likeliest terms."""
    pip = _likeliest(fit, most)
    ax, equations = _axes(ax, height=1.2 + 0.2 * len(pip)), pip.index.get_level_values(0)
    for equation in equations.unique():
        ax.barh(np.flatnonzero(equations == equation), pip[equation], label=_plain(equation))
    ax.axvline(0.5, color="black", linestyle=":", linewidth=1)
    ax.set_yticks(range(len(pip)), [_plain(term) for _, term in pip.index])
    ax.set(xlim=(0, 1), ylim=(len(pip) - 0.4, -0.6), xlabel="posterior inclusion probability")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def model_space(fit: "Posterior", *, models: int = 20, most: int = 40, ax: Any = None) -> Any:
    """The most visited models as columns, each as wide as its probability; filled cells are included."""
    pip, top = _likeliest(fit, most), fit.top_models(models)
    ax, equations = _axes(ax, 7.5, 1.2 + 0.2 * len(pip)), list(pip.index.unique(0))
    for row, term in enumerate(pip.index):
        inside = top[[term in terms for terms in top["terms"]]]
        spans = list(zip(inside["cumulative"] - inside["probability"], inside["probability"], strict=True))
        ax.broken_barh(spans, (row - 0.5, 1), facecolor=f"C{equations.index(term[0])}", edgecolor="white")
    ax.set_yticks(range(len(pip)), [_plain(": ".join(term)) for term in pip.index])
    ax.set(xlim=(0, top["cumulative"].iloc[-1]), ylim=(len(pip) - 0.5, -0.5))
    ax.set_xlabel(f"cumulative probability of the {len(top)} most visited models")
    return ax


def smooth(fit: "Posterior", term: str, at: Any = None, *, center: bool = False, ax: Any = None) -> Any:
    """A smooth term with its pointwise 95% band. The arguments are those of ``fit.smooth``."""
    table, ax = fit.smooth(term, at, center=center).sort_index(), _axes(ax)
    ax.fill_between(table.index, table["lower"], table["upper"], alpha=0.25, linewidth=0)
    ax.plot(table.index, table["estimate"])
    ax.set(xlabel=_plain(table.index.name), ylabel=_plain(term))
    return ax


def path(fit: "Estimate", *, ax: Any = None) -> Any:
    """The iterates of PX-MCEM, in standard errors from the estimate. Correlations are in colour."""
    if getattr(fit, "path", None) is None:
        raise ValueError("only estimate('px-mcem') has a path")
    table, ax = fit.summary(), _axes(ax, 7.5)
    distances = (fit.path - table["estimate"]) / table["std_error"]
    correlations = [row for row in distances if row[0] == "errors" and row[1].startswith("rho")]
    ax.plot(distances.drop(columns=correlations), color="0.8", linewidth=0.8)
    ax.plot(distances[correlations], label=[_plain(term) for _, term in correlations])
    ax.set_yscale("symlog", linthresh=0.5)
    ax.set(xlabel="iteration", ylabel="standard errors from the estimate")
    if len(correlations) <= 10:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def error_density(fit: "Posterior", *, ax: Any = None) -> Any:
    """The density of the outcome's error, with a 95% band, against the normal with the same SD."""
    if not (isinstance(fit.model, SelectionModel) and hasattr(fit, "idata")) or "knots" in fit.model.kwargs:
        raise ValueError("error_density needs the posterior of a Heckman or TwoPart model without smooths")
    sites = {name: values[:: max(len(values) // 500, 1)] for name, values in fit._pooled().items()}
    sigma, ax = np.median(sites["sigma"]), _axes(ax)
    points = np.linspace(-4, 4, 201) * sigma
    density = outcome_error_density(fit.model, sites, points)
    ax.fill_between(points, *np.quantile(density, [0.025, 0.975], axis=0), alpha=0.25, linewidth=0)
    ax.plot(points, density.mean(0), label="estimated")
    ax.plot(points, stats.norm.pdf(points, 0, sigma), color="black", linestyle="--", label="normal")
    ax.set(xlabel=f"error in {_plain(fit.model._designs[1].formula.response)}", ylabel="density", ylim=0)
    ax.legend(frameon=False)
    return ax
