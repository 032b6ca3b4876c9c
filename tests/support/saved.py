"""Fits of every model class, to be saved by one process or version and opened by another.

    python tests/support/saved.py FOLDER

writes each fit beside a JSON file of its summary and predictions. Files in tests/saved are never rewritten:
a new format gets a new folder.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import heckzoo as hz


def fits():
    data = (
        hz.datasets.mroz()
        .iloc[::4]
        .assign(home=lambda d: d.city.map({0: "farm", 1: "città"}), n=lambda d: 1 + d.city)
    )
    data = data.assign(extra=data.huswage.where(data.age < 45), school=(data.educ // 4).clip(2, 4))
    rule, short = "inlf ~ educ + home + C(kidslt6 > 0)", {"draws": 30, "chains": 2, "warmup": 100}
    yield "treatment", hz.Treatment(rule, "huswage ~ inlf * educ", data).sample(**short)
    yield "switching", hz.Switching(rule, ("huswage ~ age", "huswage ~ educ"), data).sample(**short)
    yield (
        "heckman",
        hz.Heckman(
            rule, "np.log(wage) ~ center(educ) + I(exper**2)", data, priors=hz.priors.iqbal_2023()
        ).sample(**short),
    )
    yield "heckman-ml", hz.Heckman(rule, "lwage ~ educ", data).estimate(weights="n", cluster="age")
    yield "copula", hz.Heckman(rule, "lwage ~ educ", data, errors=hz.Copula("clayton", 90)).sample(**short)
    yield "varying", hz.Heckman(rule, "lwage ~ educ", data, sigma="~ exper + home").estimate()
    yield "mixture", hz.Heckman(rule, "lwage ~ educ", data, errors=hz.NormalMixture(2)).sample(**short)
    yield "count", hz.Heckman(rule, "kidsge6 ~ age + offset(log(n))", data, kind="count").sample(**short)
    yield "gamma", hz.TwoPart(rule, "wage ~ educ", data, kind="gamma").sample(**short)
    yield "ordered", hz.Heckman(rule, "school ~ motheduc", data, kind="ordered").sample(**short)
    ends = [0, 2, 4, 6, np.inf]
    banded = data.assign(band=np.digitize(data.wage, ends))
    yield (
        "interval",
        hz.Heckman(rule, "band ~ educ", banded, kind="interval", boundaries=ends).sample(**short),
    )
    yield (
        "two-part",
        hz.TwoPart(rule, "lwage ~ educ", data, errors=hz.DirichletProcess(max_clusters=6)).sample(**short),
    )
    equations = [
        hz.Equation("lwage ~ s(educ)", selected_only=True),
        hz.Equation("school ~ motheduc", kind="ordered"),
    ]
    yield "system", hz.System(equations, rule, data, priors=hz.priors.chib_2009()).sample("gibbs", **short)
    yield "smooth", hz.Heckman(rule, "lwage ~ s(age)", data).sample("gibbs", **short)
    yield (
        "multivariate",
        hz.Multivariate([(rule, "lwage ~ educ"), ("~ kidsge6", "extra ~ huseduc")], data).estimate(
            "px-mcem", max_iterations=30
        ),
    )
    yield (
        "labelled",
        _labelled(banded.assign(band=banded.band.where(data.inlf == 1, 0)), [*ends[:-1], 99, np.inf]),
    )
    yield from _combined(data, rule, short)
    yield from _of_format_3(short)


def _combined(data, rule, short):
    yield (
        "treatment-binary",
        hz.Treatment(rule, "huswage > 7 ~ inlf + age", data, kind="binary").sample(**short),
    )
    yield (
        "hurdle",
        hz.TwoPart("kidsge6 > 0 ~ educ", "kidsge6 ~ age", data, kind="negbin", link="logit").sample(**short),
    )
    yield (
        "gamma-frank",
        hz.Heckman(rule, "wage ~ educ", data, kind="gamma", errors=hz.Copula("frank")).sample(**short),
    )
    yield "low-rank-smooth", hz.Treatment(rule, "huswage ~ inlf + s(age)", data).sample(**short)


def _of_format_3(short):
    rng = np.random.default_rng(0)
    person = np.arange(300) // 4
    (x, z, w, u, v, e), (own, other) = rng.standard_normal((6, 300)), rng.standard_normal((2, 75))[:, person]
    index = 0.4 + x + z + 0.8 * own + u
    data = pd.DataFrame(
        {"x": x, "z": z, "w": w, "id": person, "y": 1 + x + 0.4 * (own + u) + 0.7 * other + e}
    )
    data = data.assign(s=index > 0, level=np.digitize(index, [0, 1.2]), asked=0.5 + w + v > 0)
    data = data.assign(weight=1 + person % 3, stratum=person % 5, never=(person < 20) & ~data.s)
    data = data.assign(y=data.y.where(data.s))
    yield "panel", hz.Heckman("s ~ x + z + (1 | id)", "y ~ x + (1 | id)", data).sample(**short)
    yield (
        "ordered-rule",
        hz.Switching("level ~ x + z", "y ~ x", data, selection_kind="ordered").sample(**short),
    )
    yield "two-rules", hz.Heckman(["s ~ x + z", "asked ~ w"], "y ~ x", data, sequential=True).sample(**short)
    model, design = (
        hz.Heckman("s ~ x + z", "y ~ x", data),
        {"weights": "weight", "strata": "stratum", "cluster": "id"},
    )
    yield "survey-ml", model.estimate(**design)
    yield "survey", model.sample(**short, **design)
    yield "infinite", hz.Heckman("s ~ x + z + never", "y ~ x", data).estimate()


def _labelled(data, ends):
    """The first label is for unselected rows, and no row has the last."""
    with tempfile.TemporaryDirectory() as folder:
        labels = {"band": dict(enumerate(["NIU", "a", "b", "c", "d", "e"]))}
        pyreadstat.write_dta(data, path := f"{folder}/data.dta", variable_value_labels=labels)
        table = hz.read_table(path)
    rule = "band != 'NIU' ~ educ + kidslt6"
    return hz.Heckman(rule, "band ~ educ", table, kind="interval", boundaries=ends).estimate()


def results(fit):
    equation = "lwage" if isinstance(fit.model, hz.Multivariate) else None
    equation = fit.entry.potential_outcomes[0] if fit.entry.potential_outcomes else equation
    tables = (
        fit.summary(),
        fit.predict(kind="unconditional", equation=equation)[:5],
        fit.marginal_effects("conditional", equation=equation),
    )
    tables = (tables[0], tables[1], tables[2].iloc[:, :4])
    return [
        {"rows": [str(row) for row in table.index], "values": table.to_numpy().tolist()} for table in tables
    ]


def assert_opens(path):
    """The summary is exact. Predictions are computed anew, so another NumPy may round them otherwise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hz.DataWarning)
        warnings.filterwarnings("ignore", "the effect 'never' .* has no finite estimate")
        fit = hz.load(path)
        found = results(fit)
    saved = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    if "z" in fit.summary():
        _without_corrected(fit.summary().index, found[0], saved[0])
    # 3b6d2ca read a copula's expectations from a spline, which was up to 2e-7 from the integral.
    of_predictions = 1e-6 if isinstance(getattr(fit.model, "errors", None), hz.Copula) else 1e-9
    for mine, theirs, tolerance in zip(found, saved, (1e-13, of_predictions, 1e-4), strict=True):
        assert mine["rows"] == theirs["rows"]
        noise = 1e-12 * np.nanmax(np.abs(theirs["values"]))  # an earlier release left some where a value is 0
        np.testing.assert_allclose(
            mine["values"], theirs["values"], tolerance, 0 if mine is found[0] else noise
        )


def _without_corrected(rows, *summaries):
    """53cdc98 tested the errors' parameters on another scale than their intervals', and let omega's leave its range."""
    for summary in summaries:
        for (equation, term), values in zip(rows, summary["values"], strict=True):
            if equation == "errors":
                first = 2 if term.startswith("omega") else 4
                values[first:6] = [0] * (6 - first)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, fit in fits():
        fit.save(folder / f"{name}.nc")
        (folder / f"{name}.json").write_text(json.dumps(results(fit)) + "\n")
