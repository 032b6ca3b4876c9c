"""Duan's (1983) smearing: the level of a logged outcome, from its residuals in place of a distribution."""

import numpy as np

from heckzoo._errors import NotOffered
from heckzoo._results.entry import Entry
from heckzoo._results.parameter_draws import ParameterDraws
from heckzoo._results.results import Results

_ROWS = 500  # at a time


def check_smearing(entry: Entry) -> None:
    if not entry.is_independent or entry.error_designs or entry.smooths or not entry.is_location:
        raise NotOffered(
            "smearing needs residuals that are a sample of the errors, as in TwoPart without sigma= or s(x) terms; "
            "level=True follows the model's own distribution"
        )


def smearing_factors(entry: Entry, results: Results, parameters: ParameterDraws) -> np.ndarray:
    """(draws, 1): the mean of exp(residual).

    The intercept cancels from a smeared prediction, and the factor's own sampling error is no parameter's. But that
    error and the mean fit's are in a known ratio, and neither moves with the slopes. So the fit's carries it.
    """
    design = entry.designs[1]
    x, y = design.matrix[design.used], design.response[design.used]
    weights = results.row_weights(entry.table)[design.used]
    shares = weights / weights.sum()
    center = results.parameters(entry.most_draws).coefficients(design).mean(0)
    residuals = y - x @ center

    def sd(values: np.ndarray) -> float:
        return float(np.sqrt(shares @ (values - shares @ values) ** 2))

    ratio = sd(np.exp(residuals)) / (shares @ np.exp(residuals)) / sd(residuals)
    moves = parameters.coefficients(design) - center
    parts = (slice(start, start + _ROWS) for start in range(0, len(y), _ROWS))
    means = sum(np.exp(residuals[part] - moves @ x[part].T) @ shares[part] for part in parts)
    return (means * np.exp(ratio * moves @ (shares @ x)))[:, None]
