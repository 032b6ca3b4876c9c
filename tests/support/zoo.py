"""A case for every model of the zoo, on the table of ``support.conformance``. A new model adds one."""

import numpy as np
import pandas as pd

import heckzoo as hz
from support import custom
from support.conformance import Case, panel
from support.systems import hidden

RULE, OUTCOME, WILD = "s ~ x + z", "y ~ x + g", "wild ~ x + g"
PLAIN = {"inclusion": "a prior that selects variables", "smooth": "must name one smooth term"}
NO_PROFILE = PLAIN | {"sensitivity": "one parameter of dependence"}
NO_RHO = NO_PROFILE | {"rho": "needs a model with a correlation"}
NOT_CONTINUOUS = dict.fromkeys(["level", "error_density"], "for a continuous outcome")
NO_MILLS = {"mills": "describes one binary rule"}
STUDENT = {"level": "no finite mean"}
PROCESS = {"marginal likelihood": "compare by loo"}
TWO_STEP = {"two-step: level": "the two-step estimator does not give"}


def pair(kind, refused, errors=None, priors=None):
    outcome = OUTCOME if errors is None else WILD
    return Case(
        lambda data: kind(RULE, outcome, data, errors=errors, priors=priors),
        outcome.split()[0],
        refused=refused,
    )


def system(response, kind, rule=RULE, **options):
    refused = PLAIN | NOT_CONTINUOUS
    equations = [hidden(f"{response} ~ x + g", kind)]
    selected_by = "s" if rule == RULE else "hours"
    return Case(
        lambda data: hz.System(equations, rule, data), response, selected_by, refused=refused, **options
    )


def of_kind(model, response, kind, refused, category=None):
    offset = " + offset(x**2 / 4)" if kind in ("count", "gamma") else ""
    return Case(
        lambda data: model(RULE, f"{response} ~ x + g{offset}", data, kind=kind),
        response,
        refused=refused | NOT_CONTINUOUS,
        category=category,
    )


def intervals(data):
    """As a factor, so that its codes can be the positions that ``category`` takes."""
    data = data.assign(grade=pd.Categorical(data.grade, ordered=True))
    return hz.Heckman(RULE, "grade ~ x + g", data, kind="interval", boundaries=[-np.inf, 0, 0.7, 1.5, np.inf])


def treatment(regime):
    return Case(
        lambda data: hz.Treatment(RULE, "either ~ s * x + g", data),
        "either",
        equation=f"outcome{regime}",
        refused=PLAIN | TWO_STEP,
        regime=regime,
        is_always_seen=True,
    )


def switching(regime):
    return Case(
        lambda data: hz.Switching(RULE, ("y0 ~ x + g", OUTCOME), data),
        "y" if regime else "y0",
        equation=f"outcome{regime}",
        refused=NO_PROFILE | TWO_STEP,
        regime=regime,
    )


def grouped(model, outcome, refused, case=None, rule=RULE + " + (1 | id)", **options):
    return Case(
        lambda data: model(rule, outcome, panel(data), **options),
        outcome.split()[0],
        refused=refused,
        **case or {},
    )


def ordered(model, outcome, refused, **case):
    return Case(
        lambda data: model("level ~ x + z", outcome, data, selection_kind="ordered"),
        refused=refused | NO_MILLS,
        **case,
    )


def two_rules(sequential):
    return Case(
        lambda data: hz.Heckman([RULE, "willing ~ x + z"], "answer ~ x + g", data, sequential=sequential),
        "answer",
        refused=NO_PROFILE | NO_MILLS,
        rows="s > 0 and willing > 0",
    )


TOP_LEVEL = {"equation": "outcome2", "is_always_seen": True, "rows": "level == 2"}
CASES = {
    "Heckman": pair(hz.Heckman, PLAIN | TWO_STEP),
    "TwoPart": pair(hz.TwoPart, NO_RHO),
    "Heckman, Student-t": pair(hz.Heckman, PLAIN | STUDENT, hz.StudentT()),
    "TwoPart, mixture": pair(hz.TwoPart, NO_RHO, hz.NormalMixture(2)),
    "System, ordered": system("grade", "ordered", category=2),
    "Custom": Case(
        lambda data: hz.Custom(custom.heckman, RULE, OUTCOME, data),
        refused=PLAIN,
        loading={"function": custom.heckman},
    ),
    "Treatment, untreated": treatment(0),
    "Treatment, treated": treatment(1),
    "Switching, untreated": switching(0),
    "Switching, treated": switching(1),
    "Heckman, spike and slab": pair(
        hz.Heckman,
        TWO_STEP | {"smooth": PLAIN["smooth"]},
        priors=hz.Priors(coefficients=hz.priors.SpikeSlab()),
    ),
    "Heckman, smooth": Case(
        lambda data: hz.Heckman(RULE, "y ~ s(x) + g", data.assign(x=(data.x * 3).round() / 3 + 0.05)),
        refused={name: reason for name, reason in NO_PROFILE.items() if name != "smooth"},
    ),
    "TwoPart, Student-t": pair(hz.TwoPart, NO_RHO | STUDENT, hz.StudentT()),
    "Heckman, mixture": pair(hz.Heckman, NO_PROFILE, hz.NormalMixture(2)),
    "Heckman, Dirichlet process": pair(hz.Heckman, NO_PROFILE | PROCESS, hz.DirichletProcess(max_clusters=8)),
    "Heckman, binary": of_kind(hz.Heckman, "yes", "binary", PLAIN),
    "Heckman, ordered": of_kind(hz.Heckman, "grade", "ordered", PLAIN, category=2),
    "Heckman, interval": Case(
        intervals,
        "grade",
        refused=PLAIN | NOT_CONTINUOUS | {"residual": "known only by its interval"},
        category=2,
        is_bracketed=True,
    ),
    "Heckman, count": of_kind(hz.Heckman, "visits", "count", PLAIN),
    "TwoPart, gamma": of_kind(hz.TwoPart, "cost", "gamma", NO_RHO),
    "System, binary": system("yes", "binary"),
    "System, censored": system("spend", "censored", hz.Equation("hours ~ x + z", kind="censored")),
    "Heckman, Frank copula": pair(hz.Heckman, PLAIN, hz.Copula("frank")),
    "Heckman, Gumbel copula": pair(hz.Heckman, PLAIN, hz.Copula("gumbel", 180)),
    "Heckman, varying sigma and rho": Case(
        lambda data: hz.Heckman(RULE, OUTCOME, data, sigma="~ x", rho="~ g"), refused=NO_RHO
    ),
    "Heckman, varying sigma": Case(lambda data: hz.Heckman(RULE, OUTCOME, data, sigma="~ g"), refused=PLAIN),
    "Heckman, panel": grouped(hz.Heckman, OUTCOME + " + (1 | id)", NO_PROFILE),
    "Heckman, binary panel": grouped(
        hz.Heckman, "yes ~ x + g + (1 | id)", PLAIN | NOT_CONTINUOUS, rule=RULE, kind="binary"
    ),
    "TwoPart, panel": grouped(hz.TwoPart, OUTCOME + " + (1 | id)", PLAIN),
    "Treatment, panel": grouped(
        hz.Treatment, "either ~ s * x + g", PLAIN, {"equation": "outcome1", "is_always_seen": True}
    ),
    "Heckman, ordered rule": ordered(hz.Heckman, OUTCOME, PLAIN, rows="level > 0"),
    "Treatment, ordered rule": ordered(hz.Treatment, "y ~ C(level) * x + g", PLAIN, **TOP_LEVEL),
    "Switching, ordered rule": ordered(
        hz.Switching, OUTCOME, NO_PROFILE, **TOP_LEVEL, has_own_equations=True
    ),
    "Heckman, two rules": two_rules(False),
    "Heckman, sequential rules": two_rules(True),
    "Multivariate": Case(
        lambda data: hz.Multivariate([(RULE, OUTCOME), ("s2 ~ z2", "y2 ~ x")], data),
        equation="y",
        refused=NO_PROFILE,
    ),
}
