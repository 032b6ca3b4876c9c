"""The combinations of options that are offered, each as a model of one table."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

import heckzoo as hz
from heckzoo._zoo.parts.options import KINDS, STRUCTURES, Options
from support import conformance

ERRORS = {
    "normal": None,
    "t": hz.StudentT(),
    "frank": hz.Copula("frank"),
    "clayton": hz.Copula("clayton"),
    "gumbel": hz.Copula("gumbel", 180),
    "joe": hz.Copula("joe"),
}
_BOUNDARIES = [-np.inf, 0, 0.7, 1.5, np.inf]


def table(rows=600):
    """With an outcome of each kind, seen in every row. ``positive`` is a count for a hurdle."""
    rng = np.random.default_rng(1)
    x, z, u, rest = rng.standard_normal((4, rows))
    data = pd.DataFrame({"x": x, "g": rng.choice(["a", "b"], rows), "z": z, "s": 0.4 + 0.5 * x + z + u > 0})
    latent = (0.2 + 0.5 * x + 0.4 * (data.g == "b") + 0.2 * data.s + 0.65 * u + 0.76 * rest).to_numpy()
    rate = np.exp(data.x**2 / 4 + 0.8 * latent)
    grade = pd.Categorical(np.digitize(latent, _BOUNDARIES[1:-1]), ordered=True)
    counts = rng.poisson(rate)
    return data.assign(
        continuous=latent / 3 + 0.1 * rng.standard_t(3, rows),
        binary=1 * (latent > 0.3),
        ordered=grade.codes,
        interval=grade,
        count=counts,
        negbin=counts,
        gamma=rate,
        positive=1 + counts,
    )


class Combination(NamedTuple):
    model: str
    kind: str
    errors: str = "normal"
    link: str = "probit"
    sigma: bool = False
    rho: bool = False
    smooth: bool = False

    def __str__(self):
        flags = [name for name in ("sigma", "rho", "smooth") if getattr(self, name)]
        return "-".join([*self[:3], *["logit"] * (self.link == "logit"), *flags])

    @property
    def options(self):
        return {
            "kind": self.kind,
            "boundaries": _BOUNDARIES if self.kind == "interval" else None,
            "errors": ERRORS[self.errors],
            "link": self.link,
            "sigma": "~ x" if self.sigma else None,
            "rho": "~ g" if self.rho else None,
        }

    @property
    def response(self):
        return "positive" if self.model == "TwoPart" and self.kind in ("count", "negbin") else self.kind

    def build(self, data):
        terms = ["s(x)" if self.smooth else "x", "g", *["s"] * (self.model == "Treatment")]
        terms += ["offset(x**2 / 4)"] * (self.kind in ("count", "negbin", "gamma"))
        outcome = f"{self.response} ~ {' + '.join(terms)}"
        return getattr(hz, self.model)("s ~ x + z", outcome, data, **self.options)

    @property
    def case(self):
        """For the conformance suite."""
        has_one_dependence = self.model in ("Heckman", "Treatment") and not self.rho
        refused = {"inclusion": "a prior that selects variables"}
        for name, reason, is_refused in (
            ("smooth", "must name one smooth term", not self.smooth or self.model == "Switching"),
            ("sensitivity", "one parameter of dependence", self.smooth or not has_one_dependence),
            ("rho", "needs a model with a correlation", self.rho or self.model == "TwoPart"),
            (
                "level",
                "for a continuous outcome|no finite mean",
                self.kind != "continuous" or self.errors == "t",
            ),
            ("error_density", "for a continuous outcome", self.kind != "continuous"),
            ("residual", "known only by its interval", self.kind == "interval"),
        ):
            refused |= {name: reason} if is_refused else {}
        has_regimes = self.model in ("Treatment", "Switching")
        return conformance.Case(
            self.build,
            self.response,
            equation="outcome1" if has_regimes else None,
            refused=refused,
            category=None if self.kind in ("continuous", "binary", "gamma", "count", "negbin") else 2,
            is_bracketed=self.kind == "interval",
            is_always_seen=has_regimes,
            has_own_equations=self.model == "Switching",
        )


_FLAGS = [(False, True)] * 3
OFFERED = [
    own
    for own in itertools.starmap(
        Combination, itertools.product(STRUCTURES, KINDS, ERRORS, ("probit", "logit"), *_FLAGS)
    )
    if Options(own.model, **own.options).refusal(own.smooth) is None
]


def covering(combinations, features):
    """A few of them, chosen greedily, among which every feature that any of them has occurs."""
    wanted = {own: set(features(own)) for own in combinations}
    chosen = []
    while any(wanted.values()):
        chosen.append(max(wanted, key=lambda own: len(wanted[own])))
        covered = wanted[chosen[-1]]
        wanted = {own: rest - covered for own, rest in wanted.items()}
    return chosen


def pairs(combination):
    return itertools.combinations(enumerate(combination), 2)
