"""Judging whether there are enough draws."""

import numpy as np
import pandas as pd

from heckzoo._errors import listed
from heckzoo.samplers.kernel import Sites

HIGHEST_RHAT = 1.01
LOWEST_ESS = 400


def shortfalls(summary: pd.DataFrame, tail_ess: np.ndarray | None = None) -> list[str]:
    """What more draws would mend."""
    names = np.array([":".join(row) for row in summary.index])
    found = []
    if (bad := ~(summary["rhat"] <= HIGHEST_RHAT)).any():
        found.append(
            f"R-hat exceeds {HIGHEST_RHAT} for {listed(names[bad])} (highest {summary['rhat'].max():.3f})"
        )
    if (bad := ~(summary["ess"] >= LOWEST_ESS)).any():
        found.append(
            f"ESS is under {LOWEST_ESS} for {listed(names[bad])} (lowest {summary['ess'].min():.0f})"
        )
    if tail_ess is not None and (bad := tail_ess < LOWEST_ESS).any():
        found.append(
            f"tail ESS is under {LOWEST_ESS} for {listed(names[bad])} (lowest {np.nanmin(tail_ess):.0f})"
        )
    return found


def divergences(statistics: Sites) -> list[str]:
    diverging = np.asarray(statistics.get("diverging", False))
    if diverging.mean() <= 0.01:
        return []
    return [f"{diverging.sum()} of {diverging.size} NUTS trajectories diverged, so the draws may be biased"]
