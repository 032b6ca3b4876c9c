"""The skewness and the tails of each outcome's residuals, against those of replicates that the fit simulates."""

from collections.abc import Iterator

import numpy as np

from heckzoo._errors import NotOffered
from heckzoo._results.entry import Entry
from heckzoo._results.results import Results
from heckzoo._results.simulate import replicates, some_sites

_REPLICATES = 199
_MOST_VALUES = 20_000_000


def _moments(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The skewness and the kurtosis of each line."""
    gaps = values - (values @ shares)[:, None]
    scores = gaps / np.sqrt(gaps**2 @ shares)[:, None]
    return np.column_stack([scores**3 @ shares, scores**4 @ shares])


def shape_tests(entry: Entry, results: Results) -> Iterator[tuple[str, float, float, str]]:
    """Each one's name, statistic, p-value and meaning. A residual is from the replicates' mean, in their SD."""
    outcomes = [
        j for j, design in enumerate(entry.designs) if design.kind != "binary" and design.name != "selection"
    ]
    count = int(np.clip(_MOST_VALUES // entry.n_obs, 19, _REPLICATES))
    try:
        seen = replicates(entry, some_sites(entry, results, count, 0), 0).seen if outcomes else []
    except ValueError as error:
        if not isinstance(error, NotOffered) and "cannot simulate" not in str(error):
            raise
        return
    for j in outcomes:
        design = entry.designs[j]
        values = np.vstack([design.response[design.used], seen[j]])
        weights = results.row_weights(entry.table)[design.used]
        location, spread = values.mean(0), values.std(0)
        if design.kind == "continuous" and not entry.error_designs:
            spread = np.ones_like(spread)
        moments = _moments((values - location) / np.where(spread > 0, spread, 1), weights / weights.sum())
        if not np.isfinite(moments).all():
            continue
        middle = np.median(moments, axis=0)
        distances = (np.abs(moments - middle) / np.median(np.abs(moments - middle), axis=0)).max(1)
        p = float(np.mean(distances >= distances[0]))
        meaning = (
            f"the residuals of {design.label} have skewness {moments[0, 0]:.2f} and kurtosis {moments[0, 1]:.2f}, and "
            f"the model implies {middle[0]:.2f} and {middle[1]:.2f}; "
            + (
                "its shape is rejected, which matters if another check warns"
                if p <= 0.05
                else "its shape is not rejected"
            )
        )
        yield "shape" if len(outcomes) == 1 else f"shape of {design.name}", float(moments[0, 0]), p, meaning
