"""Spikes that are too narrow for a sampler.

Chains that never cross between spike and slab look converged, and give inclusion probabilities of 0 or 1.
"""

import numpy as np

from heckzoo._errors import NotOffered
from heckzoo._results.entry import Entry
from heckzoo._zoo.parts.sources import Source
from heckzoo.models.priors.spike_slab import SpikeSlab

# A standardised spike must hold the rounding error of a coefficient that has just left the slab.
_NARROWEST = 1e-13
_ENOUGH = 100  # exits, for a term that is always in the spike; one that is there 5% of the time makes five
_HOPELESS = 10
_SHORTEST = 10_000  # steps; a shorter run is not refused for being short


def _spikes(entry: Entry) -> np.ndarray:
    """Each candidate's spike scale, standardised; infinite for other terms."""
    coefficients = entry.kwargs["prior"].coefficients
    prior = coefficients.prior
    if not isinstance(prior, SpikeSlab):
        return np.full(coefficients.size, np.inf)
    return np.where(
        prior.candidates, prior.spike.scale * coefficients.stretch(1.0) / coefficients.matrix, np.inf
    )


def _label(entry: Entry, j: np.intp) -> str:
    return f"{entry.terms.equation[j]}:{entry.terms.name[j]}"


def _slowest_exit(entry: Entry, source: Source) -> tuple[str, float]:
    """The term that is slowest to leave its spike, and roughly how many steps it takes."""
    prior = entry.kwargs["prior"].coefficients.prior
    if source.collapses_indicators or not isinstance(prior, SpikeSlab):
        return "", 0.0
    steps = np.where(prior.candidates, prior.slab.scale / prior.spike.scale / 3, 0)
    if not source.draws_indicators:  # a step that suits the slab must also survive the spike's steep sides
        steps *= np.maximum(entry.terms.rows**-0.5 / (4 * _spikes(entry)), 1)
    return _label(entry, steps.argmax()), steps.max()


def check_spike(entry: Entry, source: Source, steps: int) -> None:
    spikes = _spikes(entry)
    if spikes.min() < _NARROWEST:
        raise NotOffered(
            f"the spike of {_label(entry, spikes.argmin())} is lost in rounding error; "
            f"multiply spike_scale by more than {_NARROWEST / spikes.min():.2g}"
        )
    term, wait = _slowest_exit(entry, source)
    if max(steps, _SHORTEST) < _HOPELESS * wait:
        raise NotOffered(
            f"the spike of {term} is so narrow that {source.kernel_name} would need {_ENOUGH * wait:.1g} draws to move "
            "in and out of it; widen spike_scale. Only SurrogateMetropolis and BlockedGibbs take any width. "
            "'auto' uses them for System, and for a continuous outcome with plain normal errors in Heckman, "
            "TwoPart and Treatment"
        )


def too_few_crossings(entry: Entry, source: Source, steps: int) -> list[str]:
    term, wait = _slowest_exit(entry, source)
    if steps >= _ENOUGH * wait:
        return []
    return [
        f"inclusion probabilities need {_ENOUGH * wait:,.0f} draws in all, since the spike of {term} is narrow"
    ]
