"""Starts for chains on any model function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from heckzoo.samplers.general.coordinates import Dependence
from heckzoo.samplers.general.engine import surface_of
from heckzoo.samplers.general.modes import find_modes
from heckzoo.samplers.kernel import STARTS, Arguments, Sites


@dataclass(frozen=True)
class NearMode:
    """The highest mode, jittered by about a standard error. The arguments are those of ``TransportMetropolis``."""

    model: Callable[..., None]
    dependence: Dependence
    candidates: Callable[[Arguments], Sequence[Sites]] = field(compare=False)  # no compiled code reads it

    def starts(self, kwargs: Arguments) -> Sites:
        surface = surface_of(self.model, kwargs, self.dependence, self.candidates(kwargs))
        mode = find_modes(surface)[0].point
        noise = np.random.default_rng(0).standard_normal((STARTS, len(mode))) / np.sqrt(len(kwargs["y"]) + 20)
        return surface.sites(mode + noise)
