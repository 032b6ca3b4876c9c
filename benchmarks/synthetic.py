"""One model of each class, on simulated data of any size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import heckzoo as hz
from heckzoo import Equation

_BANDS = [-np.inf, -0.5, 0.3, 1.0, np.inf]


def table(rows: int | pd.DataFrame, outcomes: int = 2) -> pd.DataFrame:
    """Outcomes y0, y1, ..., each selected by its own s with the instrument z, and a censored system.

    In place of a number of rows, every model here takes a changed copy of such a table.
    """
    if isinstance(rows, pd.DataFrame):
        return rows
    rng = np.random.default_rng(0)
    omega = 0.2 + np.kron([[0.8, 0.3], [0.3, 0.8]], np.eye(outcomes))
    e, x = rng.multivariate_normal(np.zeros(2 * outcomes), omega, rows).T, rng.standard_normal(rows)
    data = {"x": x, "age": rng.integers(0, 8, rows) / 2}
    for j, z in enumerate(rng.standard_normal((outcomes, rows))):
        index = 0.4 + 0.5 * x + z + e[outcomes + j]
        y = np.where(index > 0, 1 - x + e[j], np.nan)
        data |= {f"z{j}": z, f"s{j}": index > 0, f"y{j}": y, f"hours{j}": index.clip(0)}
    school = 0.8 * z + e[-1]
    wage = data["y0"] + 0.4 * school + np.sin(data["age"])
    return pd.DataFrame(data | {"school": school, "wage": wage, "high": np.heaviside(data["y0"] - 0.5, 0)})


def multivariate(rows: int, priors: hz.Priors | None = None, outcomes: int = 2) -> Any:
    pairs = [(f"s{j} ~ x + z{j}", f"y{j} ~ x") for j in range(outcomes)]
    return hz.Multivariate(pairs, table(rows, outcomes), priors=priors)


def _pair(kind: Any = hz.Heckman, **options: Any) -> Callable[..., Any]:
    return lambda rows, priors=None: kind("s0 ~ x + z0", "y0 ~ x", table(rows), priors=priors, **options)


def _of_kind(model: Any, kind: str, outcome: str, **options: Any) -> Callable[..., Any]:
    def build(rows: int, priors: hz.Priors | None = None) -> Any:
        data = table(rows).assign(band=lambda d: np.digitize(d.y0, _BANDS), years=lambda d: 1 + d.age)
        data["cost"] = data.years * np.exp(data.y0 / 2)
        data["visits"] = np.random.default_rng(1).poisson(data.cost.fillna(0))
        return model("s0 ~ x + z0", outcome, data, kind=kind, priors=priors, **options)

    return build


def _regimes(model: Any, outcome: str, **options: Any) -> Callable[..., Any]:
    def build(rows: int, priors: hz.Priors | None = None) -> Any:
        data = table(rows).assign(either=lambda d: d.y0.fillna(d.school + 0.5 * d.x))
        return model("s0 ~ x + z0", outcome, data, priors=priors, **options)

    return build


def _spike_slab(rows: int, priors: hz.Priors | None = None) -> Any:
    priors = priors or hz.Priors(coefficients=hz.priors.SpikeSlab())
    return hz.Heckman("s0 ~ x + z0 + z1", "y0 ~ x + z1", table(rows), priors=priors)


def _system(rows: int, priors: hz.Priors | None = None) -> Any:
    equations = [Equation("wage ~ school + x + s(age)", selected_only=True), "school ~ z1"]
    return hz.System(equations, Equation("hours0 ~ x + z0", kind="censored"), table(rows), priors=priors)


def _binary_system(rows: int, priors: hz.Priors | None = None) -> Any:
    outcome = Equation("high ~ x", kind="binary", selected_only=True)
    return hz.System([outcome], "s0 ~ x + z0", table(rows), priors=priors)


def _three_probits(rows: int, priors: hz.Priors | None = None) -> Any:
    equations = [Equation("high ~ x", kind="binary", selected_only=True), Equation("s1 ~ z1", kind="binary")]
    return hz.System(equations, "s0 ~ z0", table(rows), priors=priors)


def _panel(rows: int, priors: hz.Priors | None = None) -> Any:
    data = table(rows).assign(id=lambda d: d.index // 4)
    first, second = np.random.default_rng(2).standard_normal((2, len(data)))[:, data.id]
    index = np.where(data.s0, data.hours0, -np.abs(data.school)) + 0.8 * first
    y = data.y0.fillna(1 - data.x + data.school / 2) + 0.3 * first + 0.6 * second
    return hz.Heckman(
        "s0 ~ x + z0 + (1 | id)", "y0 ~ x + (1 | id)", data.assign(s0=index > 0, y0=y), priors=priors
    )


def _ordered_rule(rows: int, priors: hz.Priors | None = None) -> Any:
    data = table(rows).assign(level=lambda d: 1 * d.s0 + (d.hours0 > 1.2))
    return hz.Switching("level ~ x + z0", "y0 ~ x", data, priors=priors, selection_kind="ordered")


def _two_rules(rows: int, priors: hz.Priors | None = None) -> Any:
    return hz.Heckman(["s0 ~ x + z0", "s1 ~ z1"], "y0 ~ x", table(rows), priors=priors)


MODELS: dict[str, Callable[..., Any]] = {
    "heckman": _pair(),
    "two-part": _pair(hz.TwoPart),
    "spike-slab": _spike_slab,
    "student-t": _pair(errors=hz.StudentT()),
    "mixture": _pair(errors=hz.NormalMixture(3, hierarchical=True)),
    "dirichlet": _pair(errors=hz.DirichletProcess(max_clusters=16, hierarchical=True)),
    "system": _system,
    "binary-system": _binary_system,
    "multivariate": multivariate,
    "three-probits": _three_probits,
    "frank": _pair(errors=hz.Copula("frank")),
    "clayton": _pair(errors=hz.Copula("clayton", 90)),
    "gumbel": _pair(errors=hz.Copula("gumbel")),
    "joe": _pair(errors=hz.Copula("joe", 180)),
    "varying": _pair(sigma="~ x", rho="~ z1"),
    "binary": _of_kind(hz.Heckman, "binary", "high ~ x"),
    "ordered": _of_kind(hz.Heckman, "ordered", "band ~ x"),
    "interval": _of_kind(hz.Heckman, "interval", "band ~ x", boundaries=_BANDS),
    "count": _of_kind(hz.Heckman, "count", "visits ~ x + offset(log(years))"),
    "gamma": _of_kind(hz.TwoPart, "gamma", "cost ~ x + offset(log(years))"),
    "treatment": _regimes(hz.Treatment, "either ~ s0 * x"),
    "switching": _regimes(hz.Switching, "either ~ x"),
    "treatment-binary": _regimes(hz.Treatment, "either > 0.5 ~ s0 + x", kind="binary"),
    "switching-t": _regimes(hz.Switching, "either ~ x", errors=hz.StudentT()),
    "gamma-selection": _of_kind(hz.Heckman, "gamma", "cost ~ x + offset(log(years))"),
    "negbin-frank": _of_kind(hz.Heckman, "negbin", "visits ~ x", errors=hz.Copula("frank")),
    "hurdle": _of_kind(hz.TwoPart, "negbin", "I(visits + 1) ~ x", link="logit"),
    "low-rank-smooth": _regimes(hz.Treatment, "either ~ s0 + s(age)"),
    "panel": _panel,
    "ordered-rule": _ordered_rule,
    "two-rules": _two_rules,
}
GROWING = MODELS | {
    "smooth, a knot for each row": lambda rows: hz.Heckman("s0 ~ x + z0", "y0 ~ s(x)", table(rows))
}
