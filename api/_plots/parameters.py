"""Plots of a fit's parameters."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scipy

from heckzoo._errors import DataError, NotOffered, choose, each_warning_once, listed
from heckzoo._plots.axes import axes, compress, need_draws, plain
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit
from heckzoo._results.posterior import Posterior
from heckzoo._results.ranges import Ranges
from heckzoo._table import named

_ONE_SCALE = 15  # the largest ratio of two terms' sizes at which both can be read on one axis


def coefficients(
    fits: Mapping[str, Fit] | Fit, *, equation: str | None = None, intercept: bool = False, ax: Any = None
) -> Any:
    """Estimates and 95% intervals of one equation, by default the first outcome's, across named fits.

    Where terms differ widely in size, each is drawn in a unit of its own, which its label gives.

    Parameters
    ----------
    fits : dict or Fit
        The fits, by name.
    equation : str, optional
        The one to show.
    intercept : bool
        Whether to show that too.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    tables = {}
    for name, fit in named(fits).items():
        designs = fit.entry.designs
        outcomes = [designs[j] for j in fit.entry.outcomes] or designs
        design = designs[fit.entry.position(equation)] if equation else outcomes[0]
        shown = [term for term in design.columns if intercept or term != "Intercept"] or design.columns
        tables[name] = fit.summary().loc[design.name].loc[shown, ["estimate", "lower", "upper"]]
    together = pd.concat(tables.values())
    infinite = set(together.index[np.isinf(together["estimate"])])
    units = _units(together.replace([-np.inf, np.inf], np.nan))
    ax = axes(ax, height=1.5 + len(units) * (0.2 + 0.1 * len(tables)))
    for k, (name, table) in enumerate(tables.items()):
        rows = units.index.get_indexer(table.index) + (k - (len(tables) - 1) / 2) * 0.6 / len(tables)
        table = table.div(units[table.index], axis=0)
        ax.hlines(rows, table["lower"], table["upper"], color=f"C{k}")
        ax.plot(table["estimate"], rows, "o", color=f"C{k}", markersize=4, label=plain(name))
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    labels = [
        plain(term) if unit == 1 else f"{plain(term)}  (\u00d7 {unit:g})" for term, unit in units.items()
    ]
    labels = [
        label + "  (infinite)" * (term in infinite) for term, label in zip(units.index, labels, strict=True)
    ]
    ax.set_yticks(range(len(units)), labels)
    group = f" ({design.name})" if design.name in fit.entry.potential_outcomes else ""
    label = f"coefficient for {plain(design.label)}{group}, with 95% interval"
    if (units != 1).any():
        label += "\n(multiply by the factor beside a term)"
    ax.set(ylim=(len(units) - 0.5, -0.5), xlabel=label)
    if len(tables) > 1:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def _units(table: pd.DataFrame) -> pd.Series:
    """A power of ten for each term, which brings it within a factor of ten of the largest; 1 if all are close."""
    sizes = table.abs().max(axis=1).groupby(level=0, sort=False).max()
    sizes = sizes.where(sizes > 0, sizes.max())
    if not sizes.max() > _ONE_SCALE * sizes.min():
        return pd.Series(1.0, sizes.index)
    return 10.0 ** np.ceil(np.log10(sizes / sizes.max()))


def smooth(fit: Posterior, term: str, at: Any = None, *, center: bool = False, ax: Any = None) -> Any:
    """A smooth term with its pointwise 95% band.

    Parameters
    ----------
    fit : Posterior
        One with ``s(x)`` terms.
    term, at, center
        As for ``fit.smooth``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    need_draws(fit, "a smooth")
    table = fit.smooth(term, at, center=center).sort_index()
    ax = axes(ax)
    ax.fill_between(table.index, table["lower"], table["upper"], alpha=0.25, linewidth=0)
    ax.plot(table.index, table["estimate"])
    ax.set(xlabel=plain(table.index.name), ylabel=plain(term))
    return ax


def path(fit: Estimate, *, ax: Any = None) -> Any:
    """The iterates of PX-MCEM, in standard errors from the estimate. Correlations are in colour.

    Parameters
    ----------
    fit : Estimate
        One by "px-mcem".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    from matplotlib.ticker import MaxNLocator

    if not isinstance(fit, Estimate) or fit.path is None:
        raise NotOffered("only estimate('px-mcem') has a path")
    table = fit.summary()
    ax = axes(ax, 7.5)
    distances = (fit.path - table["estimate"]) / table["std_error"]
    correlations = list(fit.entry.layout.correlations)
    ax.plot(distances.drop(columns=correlations), color="0.8", linewidth=0.8)
    for row in correlations:
        ax.plot(distances[row], label=plain(row[1]))
    compress(ax, 1, "standard errors from the estimate")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("iteration")
    if len(correlations) <= 10:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def rho(fit: Any, *, ax: Any = None) -> Any:
    """The posterior of each correlation, or the normal curve in atanh rho behind an estimate's interval.

    A Heckman model with normal errors adds the profile log-likelihood, on a second axis for a posterior.

    Parameters
    ----------
    fit : Fit
        A result of ``sample`` or ``estimate``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    names = [plain(term) for _, term in fit.entry.layout.correlations]
    if not names:
        raise NotOffered(
            "this plot needs a model with a correlation between its errors, the same in all rows"
        )
    profile = None
    with suppress(NotOffered, DataError):  # a posterior exists even where the likelihood has no maximum
        if fit.entry.has_quick_profile and not fit.results.is_pseudo:
            profile = fit.entry.profile(None, fit.results.inference_options)
    is_posterior = isinstance(fit, Posterior)
    if not is_posterior and profile is None and fit.summary()["std_error"].isna().all():
        raise NotOffered("this fit has no interior maximum, so no standard errors to draw")
    ax = axes(ax, 6.4 if len(names) == 1 else 7.5)
    ax.set(xlabel=names[0] if len(names) == 1 else "correlation", xlim=(-1.02, 1.02))
    if is_posterior:
        _posteriors(ax, fit, names)
    elif profile is None:
        _normal_curves(ax, fit, names)
    if profile is not None:
        _profile(ax.twinx() if is_posterior else ax, profile["loglik"].groupby("rho").first())
    if len(names) > 1:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, ncols=1 + len(names) // 16)
    return ax


def _posteriors(ax: Any, fit: Posterior, names: list[str]) -> None:
    layout = fit.entry.layout
    style = {"alpha": 0.5} if len(names) == 1 else {"histtype": "step", "linewidth": 1.5}
    for name, draws in zip(
        names, layout.flatten(fit.results.pooled())[:, layout.is_correlation].T, strict=True
    ):
        ax.hist(draws, 40, density=True, label=name, **style)
    ax.set_ylabel("posterior density", color="C0" if len(names) == 1 else "black")


def _normal_curves(ax: Any, fit: Estimate, names: list[str]) -> None:
    layout = fit.entry.layout
    table = fit.summary().loc[list(layout.correlations)]
    ranges = Ranges(layout.supports[layout.is_correlation])
    value, error = table[["estimate", "std_error"]].to_numpy().T
    z = np.linspace(-4, 4, 201)
    curves = ranges.from_scale(ranges.to_scale(value) + np.outer(z, error * ranges.slope(value)))
    for name, curve in zip(names, curves.T, strict=True):
        ax.plot(curve, -(z**2) / 2, label=name)
    ax.axhline(-scipy.stats.chi2.ppf(0.95, 1) / 2, color="black", linestyle=":", linewidth=1)
    ax.set(
        ylabel="log-likelihood less its maximum, if quadratic\non the interval's scale (dotted: 95% interval)",
        ylim=(-8, 0.5),
    )


def _profile(ax: Any, loglik: pd.Series) -> None:
    ax.plot(loglik - loglik.max(), color="C1")
    ax.axhline(-scipy.stats.chi2.ppf(0.95, 1) / 2, color="C1", linestyle=":", linewidth=1)
    compress(ax, 5, "profile log-likelihood, less its maximum\n(dotted: 95% interval)", color="C1")
    ax.set_ylim(top=1)


def sensitivity(
    model: Any, term: str, rho: Any = None, *, kind: str | None = None, ax: Any = None, **options: Any
) -> Any:
    """How an estimate moves as rho, or a copula's Kendall's tau, is held at each value.

    Parameters
    ----------
    model : Model or Fit
        A fit also gives its weights and its kind of standard error.
    term : str
        A coefficient, as ``"term"`` of the outcome or ``"equation:term"``; or "ATE", "ATT" or "ATU"; or with
        ``kind``, the variable whose marginal effect is drawn.
    rho : sequence of float, optional
        By default a grid.
    kind : str, optional
        Of prediction.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    **options
        Arguments for those effects.
    """
    fit = model if isinstance(model, Fit) else None
    model, inference = (fit.model, fit.results.inference_options) if fit else (model, {})
    is_effect = kind is not None or (bool(model.entry.potential_outcomes) and term in ("ATE", "ATT", "ATU"))
    if options and not is_effect:
        raise ValueError(
            f"{listed(options)} is for a treatment effect or a marginal effect, not for a coefficient"
        )

    def effects(optimum: Any) -> pd.DataFrame:
        own = Estimate(model, optimum)
        return own.treatment_effects(**options) if kind is None else own.marginal_effects(kind, **options)

    with each_warning_once():
        table = model.entry.profile(rho, inference, effects if is_effect else None)
    held = plain(table.index.names[0])
    labels = table.index.droplevel(0).map(lambda row: ":".join(map(str, np.atleast_1d(row))))
    if not is_effect and term not in labels:
        term = next((f"{model.entry.designs[j].name}:{term}" for j in model.entry.outcomes), term)
    choose("term", term, labels.unique())
    label = f"{term} ({table.columns.name})" if is_effect else term
    table = table[labels == term].droplevel(list(range(1, table.index.nlevels)))
    ax = axes(ax)
    ax.fill_between(
        table.index,
        table["lower"],
        table["upper"],
        alpha=0.25,
        linewidth=0,
        label=f"95% interval given {held}",
    )
    ax.plot(table["estimate"])
    is_plausible = table["loglik"] > table["loglik"].max() - scipy.stats.chi2.ppf(0.95, 1) / 2
    if fit and fit.results.is_pseudo:  # then no likelihood ratio is chi-square
        low, high = fit.summary().loc[fit.entry.layout.correlations[0], ["lower", "upper"]]
        is_plausible = table.index.to_series().between(low, high)
    plausible = table["estimate"].where(is_plausible)
    ax.plot(plausible, "o", color="C1", markersize=4, label=f"{held} not rejected at 5%")
    ax.set(xlabel=f"{held}, held fixed", ylabel=plain(label))
    ax.legend(frameon=False)
    return ax
