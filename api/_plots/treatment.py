"""The plot of a treatment's marginal effect."""

from typing import Any

import numpy as np

from heckzoo._plots.axes import axes, plain
from heckzoo._results.fit import Fit
from heckzoo._results.treatment import only_move

_DRAWS = 100  # behind each row's probability of treatment
_EDGES = np.linspace(0, 1, 51)


def marginal_treatment_effect(
    fit: Fit, *, level: bool = False, category: int | str | None = None, between: Any = None, ax: Any = None
) -> Any:
    """The marginal treatment effect with its 95% band, above each group's probabilities of treatment.

    The curve is solid over the probabilities that both treated and untreated rows have. Where it is dashed it
    rests on the errors' assumed distribution alone.

    Parameters
    ----------
    fit : Fit
        A result of ``sample`` or ``estimate``.
    level, category, between
        As for ``fit.treatment_effects``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure's. They are returned.
    """
    table = fit.marginal_treatment_effect(
        np.linspace(0.005, 0.995, 199), level=level, category=category, between=between
    )
    weights = fit.results.row_weights(fit.entry.table)
    parameters = fit.results.some(_DRAWS, 0)
    regimes = [entry.designs[j] for entry, j in map(fit.entry.locate, only_move(fit.entry, between))]
    higher = max((*regimes[0].at, *regimes[1].at, 1))
    chances = fit.entry.chance(parameters, fit.entry.linear_predictor(parameters, 0), higher).mean(0)
    groups = {
        plain(own.among): own.is_seen_at(fit.entry.designs[0].response) & (weights > 0) for own in regimes
    }
    low = max(chances[rows].min() for rows in groups.values())
    high = min(chances[rows].max() for rows in groups.values())
    supported = (table.index >= low) & (table.index <= high)

    ax = axes(ax, height=4.6)
    ax.fill_between(table.index, table["lower"], table["upper"], color="C0", alpha=0.1, linewidth=0)
    ax.fill_between(
        table.index, table["lower"], table["upper"], supported, color="C0", alpha=0.2, linewidth=0
    )
    ax.plot(table["estimate"].where(supported), color="C0", linewidth=2, label="both groups have data")
    ax.plot(table["estimate"], color="C0", linestyle="--", linewidth=1, label="extrapolated")
    ax.axhline(0, color="black", linestyle=":", linewidth=1)
    bottom, top = ax.get_ylim()
    ax.set(xlim=(0, 1), ylim=(bottom - 0.35 * (top - bottom), top))
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    ax.set_ylabel(f"{plain(table.columns.name).removeprefix('marginal treatment ')}, with 95% interval")
    ax.set_xlabel("resistance to treatment, u; below, the rows' probabilities of treatment")

    shares = {
        name: np.histogram(chances[rows], _EDGES, weights=weights[rows], density=True)[0]
        for name, rows in groups.items()
    }
    tallest = max(values.max() for values in shares.values())
    for (name, values), color in zip(shares.items(), ("0.4", "C1"), strict=True):
        style = {"fill": True, "color": color, "alpha": 0.45, "label": name}
        ax.stairs(0.23 * values / tallest, _EDGES, transform=ax.get_xaxis_transform(), **style)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    return ax
