"""The models that the benchmarks fit, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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


def wide() -> Any:
    """The simulation design of Iqbal et al. with 1,000 rows and 200 candidates in each equation."""
    rng, p = np.random.default_rng(0), 200
    x = (
        rng.standard_normal((1000, p))
        @ np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(p), range(p)))).T
    )
    u, e = rng.standard_normal((2, 1000))
    y = 0.5 + x[:, :3] @ [0.25, 0.5, 1] + 0.5 * u + 0.75**0.5 * e
    data = (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(y=np.where(1.05 + x[:, :3] @ [0.5, 1, 1.5] / 2**0.5 + u > 0, y, np.nan))
    )
    return hz.Heckman("~ .", "y ~ .", data, priors=hz.Priors(coefficients=hz.priors.SpikeSlab()))


def wages() -> Any:
    data = hz.datasets.mroz().assign(nwinc=lambda d: d.nwifeinc / 10, root_hours=lambda d: d.hours**0.5)
    right = "kidslt6 + kidsge6 + nwinc + motheduc + fatheduc + huseduc + s(age) + s(exper)"
    equations = [hz.Equation("lwage ~ s(educ) + s(exper)", selected_only=True), f"educ ~ {right}"]
    return hz.System(
        equations, hz.Equation(f"root_hours ~ {right}", kind="censored"), data, priors=hz.priors.chib_2009()
    )


class Case(NamedTuple):
    build: Callable[[], Any]
    samplers: dict[str, dict[str, int]]  # "auto" first, each with any options for ``sample``
    slopes_only: bool = False


CASES = {
    "heckman-meps": Case(meps, {"auto": {}, "nuts": {}, "gibbs": {}}),
    "heckman-rand": Case(rand, {"auto": {}, "nuts": {}, "gibbs": {}}),
    "spike-slab-meps": Case(lambda: meps(priors=hz.priors.iqbal_2023()), {"auto": {}, "gibbs": {}}),
    "spike-slab-rand": Case(lambda: rand(priors=hz.priors.iqbal_2023()), {"auto": {}, "gibbs": {}}),
    "spike-slab-wide": Case(wide, {"auto": {}, "gibbs": {}}),
    "system-wages": Case(wages, {"auto": {}, "nuts": {}}),
    "dirichlet-meps": Case(
        lambda: meps(errors=hz.DirichletProcess()),
        {"auto": {}, "augmented": {}, "nuts": {"chains": 2, "warmup": 150, "draws": 100}},
        slopes_only=True,
    ),
}
