"""Starts for chains on any model function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from heckzoo.samplers.general.coordinates import Dependence
from heckzoo.samplers.general.summits import summits
from heckzoo.samplers.general.surface import Surface
from heckzoo.samplers.kernel import STARTS, Arguments, Sites


@dataclass(frozen=True)
class NearMode:
    """The highest mode, jittered by about a standard error. The arguments are those of ``TransportMetropolis``."""

    model: Callable[..., None]
    dependence: Dependence
    candidates: Callable[[Arguments], Sequence[Sites]] = field(compare=False)  # no compiled code reads it

    def starts(self, kwargs: Arguments) -> Sites:
        surface = Surface(self.model, kwargs, self.dependence, self.candidates(kwargs))
        mode = summits(surface)[0].point
        noise = np.random.default_rng(0).standard_normal((STARTS, len(mode))) / np.sqrt(len(kwargs["y"]) + 20)
        return surface.sites(mode + noise)
