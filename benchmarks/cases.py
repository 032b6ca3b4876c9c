"""The models and data that the tables of samplers and estimators cover."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import synthetic
from specifications import (
    among_the_insured,
    catholic_school,
    catholic_treatment,
    cigarette_intervals,
    cigarettes,
    college_switching,
    gamma_spending,
    high_wage,
    meps,
    mroz,
    pension_plan,
)

import heckzoo as hz

_RAND = (
    "logc + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp + linc + lfam + educdec + xage + female"
    " + child + fchild + black"
)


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
    "Heckman, RAND": Case(rand, _with("nuts", "gibbs")),
    "TwoPart, MEPS": Case(partial(meps, hz.TwoPart), _with("nuts", "gibbs")),
    "spike and slab, MEPS": Case(
        partial(meps, priors=hz.priors.iqbal_2023()), _with("gibbs", "augmented", nuts=_SHORT)
    ),
    "spike and slab, RAND": Case(partial(rand, priors=hz.priors.iqbal_2023()), _with("gibbs")),
    "spike and slab, 400 candidates": Case(wide, _with("gibbs")),
    "Student-t, Mroz": Case(partial(mroz, errors=hz.StudentT()), _with("nuts", "gibbs")),
    "Student-t, MEPS": Case(partial(meps, errors=hz.StudentT()), _with("nuts")),
    "mixture of 3, Mroz, slopes": Case(
        partial(mroz, errors=hz.NormalMixture(3)), _with("augmented", nuts=_SHORT), True
    ),
    "Dirichlet process, MEPS, slopes": Case(
        partial(meps, errors=hz.DirichletProcess()),
        {
            "auto": {"chains": 2, "draws": 2500},
            "augmented": {"chains": 2},
            "nuts": {"chains": 2, "warmup": 150, "draws": 100},
        },
        True,
    ),
    "treatment, Catholic schools": Case(catholic_school, _with("nuts")),
    "binary outcome, 401(k)": Case(pension_plan, _with("nuts")),
    "ordered outcome, Smoke": Case(cigarettes, _with("nuts")),
    "Gumbel copula, MEPS": Case(partial(meps, errors=hz.Copula("gumbel", 90)), _with("nuts")),
    "varying sigma and rho, MEPS": Case(
        partial(meps, sigma="~ age + totchr + ins", rho="~ female + totchr"), _with("nuts")
    ),
    "Heckman, binary, Mroz": Case(high_wage, _with("nuts")),
    "Heckman, ordered, NMES": Case(partial(among_the_insured, "ordered", "health"), _with("nuts")),
    "Heckman, interval, Smoke": Case(cigarette_intervals, _with("nuts")),
    "Heckman, count, NMES": Case(partial(among_the_insured, "count", "visits"), _with("nuts")),
    "TwoPart, gamma, MEPS": Case(gamma_spending, _with("nuts")),
    "Treatment, Catholic schools": Case(catholic_treatment, _with("nuts", "gibbs")),
    "Switching, Card": Case(college_switching, _with("nuts")),
    "System, wages": Case(wages, _with("nuts", "gibbs", "augmented")),
    "Multivariate, Tobacco": Case(tobacco, _with("gibbs", "augmented", nuts=_SHORT)),
}


class Estimates(NamedTuple):
    build: Callable[[], Any]
    methods: tuple[str, ...] = ("ml", "px-mcem")


ESTIMATES = {
    "Heckman, MEPS": Estimates(meps, ("ml", "two-step")),
    "Multivariate, Tobacco": Estimates(tobacco),
    **{
        f"Multivariate, J = {outcomes}, {rows:,} rows": Estimates(
            partial(synthetic.multivariate, rows, outcomes=outcomes)
        )
        for outcomes, rows in ((2, 1000), (2, 10_000), (4, 1000), (6, 1000))
    },
}
