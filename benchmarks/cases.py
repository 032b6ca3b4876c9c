"""The models and data that the tables of samplers and estimators cover."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import synthetic
from specifications import (
    meps,
    mroz,
)

import heckzoo as hz

_RAND = (
    "logc + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp + linc + lfam + educdec + xage + female"
    " + child + fchild + black"
)


def rand(**options: Any) -> Any:
    return hz.Heckman(f"binexp ~ {_RAND}", f"lnmeddol ~ {_RAND}", hz.datasets.rand_hie(), **options)


def wages() -> Any:
    data = hz.datasets.mroz().assign(nwinc=lambda d: d.nwifeinc / 10, root_hours=lambda d: d.hours**0.5)
    right = "kidslt6 + kidsge6 + nwinc + motheduc + fatheduc + huseduc + s(age) + s(exper)"
    equations = [hz.Equation("lwage ~ s(educ) + s(exper)", selected_only=True), f"educ ~ {right}"]
    return hz.System(
        equations, hz.Equation(f"root_hours ~ {right}", kind="censored"), data, priors=hz.priors.chib_2009()
    )


def tobacco() -> Any:
    household = "lnx + age + nadults + nkids"
    rule = f"{household} + bluecol + whitecol + walloon + flanders"
    pairs = [(f"drinks ~ {rule}", f"lalcohol ~ {household}"), (f"smokes ~ {rule}", f"ltobacco ~ {household}")]
    return hz.Multivariate(pairs, hz.datasets.tobacco())


class Case(NamedTuple):
    build: Callable[[], Any]
    samplers: dict[str, dict[str, int]]  # "auto" first, each with any options for ``sample``
    slopes_only: bool = False


def _with(*names: str, **options: dict[str, int]) -> dict[str, dict[str, int]]:
    return {"auto": {}} | {name: {} for name in names} | options


_SHORT = {"chains": 2, "draws": 1000}  # for slow samplers; their warm-up is as long as ever
CASES = {
    "Heckman, MEPS": Case(meps, _with("nuts", "gibbs", "augmented")),
    "Heckman, RAND": Case(rand, _with("nuts")),
    "spike and slab, MEPS": Case(partial(meps, priors=hz.priors.iqbal_2023()), _with("gibbs", nuts=_SHORT)),
    "Student-t, Mroz": Case(partial(mroz, errors=hz.StudentT()), _with("gibbs")),
    "mixture of 3, Mroz, slopes": Case(partial(mroz, errors=hz.NormalMixture(3)), _with("augmented"), True),
    "System, wages": Case(wages, _with("gibbs")),
    "Multivariate, Tobacco": Case(tobacco, _with("gibbs")),
}


class Estimates(NamedTuple):
    build: Callable[[], Any]
    methods: tuple[str, ...] = ("ml", "px-mcem")


ESTIMATES = {
    "Heckman, MEPS": Estimates(meps, ("ml", "two-step")),
    "Multivariate, Tobacco": Estimates(tobacco),
    "Multivariate, four outcomes, 1,000 rows": Estimates(partial(synthetic.multivariate, 1000, outcomes=4)),
}
