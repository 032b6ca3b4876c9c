"""What every plot needs."""

from typing import Any

import numpy as np

from heckzoo._errors import NotOffered
from heckzoo._results.fit import Fit
from heckzoo._results.posterior import Posterior


def axes(ax: Any, width: float = 6.4, height: float = 4.0) -> Any:
    import matplotlib.pyplot as plt

    return ax or plt.subplots(figsize=(width, height), layout="constrained")[1]


def plain(text: Any) -> str:
    """A user's name, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def compress(ax: Any, width: float, label: str, **style: Any) -> None:
    """Make the vertical axis linear near zero and logarithmic far from it, and say so in its label."""
    limits = ax.get_ylim()
    if max(np.abs(limits)) <= 4 * width:
        ax.set_ylabel(label, **style)
        return
    sizes = width * np.array([0.4, 1, 2, 4, 10, 20, 40, 100, 200, 400, 1000, 10_000])
    ticks = np.concatenate([-sizes, [0], sizes])
    ax.set_yscale("asinh", linear_width=width)
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.set_ylim(limits)
    ax.set_ylabel(f"{label}\n(axis compressed away from 0)", **style)


def need_draws(fit: Fit, what: str) -> None:
    if not isinstance(fit, Posterior):
        raise NotOffered(f"a plot of {what} needs a posterior; use sample()")
