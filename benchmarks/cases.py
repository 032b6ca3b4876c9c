"""The models that the benchmarks fit, by name."""

from collections.abc import Callable
from typing import Any

import heckzoo as hz

_MEPS = "age + female + educ + blhisp + totchr + ins"
_RAND = (
    "logc + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp + linc + lfam + educdec + xage + female"
    " + child + fchild + black"
)


def meps(**options: Any) -> Any:
    return hz.Heckman(f"dambexp ~ {_MEPS} + income", f"lambexp ~ {_MEPS}", hz.datasets.meps(), **options)


def rand(**options: Any) -> Any:
    return hz.Heckman(f"binexp ~ {_RAND}", f"lnmeddol ~ {_RAND}", hz.datasets.rand_hie(), **options)


#: name: (how to build the model, the samplers to compare, the first of them being "auto")
CASES: dict[str, tuple[Callable[[], Any], tuple[str, ...]]] = {
    "heckman-meps": (meps, ("auto", "nuts", "gibbs")),
    "heckman-rand": (rand, ("auto", "nuts", "gibbs")),
}
