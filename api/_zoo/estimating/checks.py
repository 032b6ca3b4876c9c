"""What a fit rests on. A check warns only where the conclusion would change, by size as well as by significance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from heckzoo._design.design import Design
from heckzoo._errors import DataError, listed
from heckzoo._results.entry import Entry
from heckzoo._results.error_shape import shape_tests
from heckzoo._results.optimum import Optimum
from heckzoo._results.results import Results
from heckzoo._zoo.estimating.inference import Inference

_WEAK = 10.0  # an F statistic (Staiger and Stock 1997)
_MOVED = 2.0  # standard errors, by which a conclusion changes
_CLEAR = 3.0  # the z statistic of a gap between two estimators
_NARROW = 1.5  # a robust standard error over the model's
_CLOSE = 3.0  # log-likelihood units, within which the data hardly tell two maxima apart


class Check(NamedTuple):
    name: str
    statistic: float
    p_value: float
    meaning: str
    remedy: str | None = None  # if the fit should warn


def _sources(entry: Entry) -> Iterator[tuple[Design, list[Design]]]:
    """Each equation that selects rows or gives a regressor, with those whose errors may depend on its own."""
    for i, source in enumerate(entry.designs):
        others = [
            d for j, d in enumerate(entry.designs) if j != i and (i in d.rules or i in entry.regressors(j))
        ]
        if others and not entry.is_independent:
            yield source, others


def _instruments(entry: Entry, results: Results) -> Iterator[Check]:
    sources = list(_sources(entry))
    point, covariance = results.moments() if sources else (np.empty(0), np.empty((0, 0)))
    for source, others in sources:
        name = "instruments" if len(sources) == 1 else f"instruments of {source.label}"
        shared = set.intersection(*(set(other.formula.reads.columns) for other in others))
        excluded = [own for own in source.formula.reads.columns if own not in shared]
        columns = sorted({k for own in excluded for k in source.formula.positions(source.spec, own)})
        rows = [results.layout.index.get_loc((source.name, source.columns[k])) for k in columns]
        own = covariance[np.ix_(rows, rows)]
        if not excluded:
            yield Check(
                name, np.nan, np.nan, "there is none, so the dependence rests on the errors' assumed shape"
            )
        elif rows and np.isfinite(own).all() and not source.smooths and not entry.selects_variables:
            wald = float(point[rows] @ np.linalg.pinv(own, hermitian=True) @ point[rows])
            f, p = wald / len(rows), float(chdtrc(len(rows), wald))
            verdict = "strong enough" if f >= _WEAK else "weak" if p <= 0.05 else "no better than none"
            meaning = f"{listed(excluded)}, left out of the outcome, has F = {f:.3g} (p = {p:.2g}): {verdict}"
            remedy = (
                "the dependence then rests on the errors' assumed shape; find another instrument, or show how "
                "much that matters with hz.plots.sensitivity"
            )
            yield Check(name, f, p, meaning, remedy if p > 0.05 else None)


def _compared(entry: Entry, optimum: Optimum) -> tuple[list[str], np.ndarray, np.ndarray]:
    """What both estimators give each outcome: its coefficients, its mean in all rows, and rho times sigma."""
    index, point = optimum.layout.index, optimum.point
    unit = np.eye(len(point))
    names, values, slopes = [], [], []
    for design in entry.designs[1:]:
        first = index.get_loc((design.name, design.columns[0]))
        own = unit[first : first + len(design.columns)]
        own = np.vstack([own, design.matrix.mean(0) @ own])
        end = design.name.removeprefix("outcome")
        names += [
            *(f"{design.name}:{term}" for term in design.columns),
            f"the mean of {design.name}",
            f"rho{end} times sigma{end}",
        ]
        rho, sigma = (index.get_loc(("errors", name + end)) for name in ("rho", "sigma"))
        values += [*own @ point, point[rho] * point[sigma]]
        is_two_step = optimum.method == "two-step"
        product = (
            unit[index.get_loc(("errors", f"mills{end}"))]
            if is_two_step
            else point[rho] * unit[sigma] + point[sigma] * unit[rho]
        )
        slopes += [*own, product]
    matrix = np.array(slopes)
    return names, np.array(values), ((matrix @ np.nan_to_num(optimum.covariance)) * matrix).sum(1)


def _against_two_step(entry: Any, optimum: Optimum, inference: Inference) -> Iterator[Check]:
    """After Hausman (1978). The gap's variance is kept to at least a quarter of the two-step's own."""
    linearized = (
        replace(inference, cov="robust", replicates=0)
        if inference.weights is None or inference.replicates
        else inference
    )
    try:
        other = entry.estimators()["two-step"](entry, linearized, optimum)
    except DataError:
        return
    names, ours, variance = _compared(entry, optimum)
    _, theirs, other_variance = _compared(entry, other)
    z = np.abs(ours - theirs) / np.sqrt(np.maximum(other_variance - variance, other_variance / 4))
    size = np.abs(ours - theirs) / np.sqrt(variance)
    k = int(np.argmax(np.minimum(z / _CLEAR, size / _MOVED)))
    meaning = (
        f"{names[k]} is {ours[k]:.3g} by maximum likelihood and {theirs[k]:.3g} by the two-step estimator, which "
        f"assumes less; they are {size[k]:.1f} standard errors apart"
    )
    remedy = (
        "the estimates rest on normal errors; report estimate('two-step'), try other errors= or a transformed "
        "outcome, and see hz.plots.sensitivity"
    )
    p = min(2 * ndtr(-z[k]) * len(z), 1.0)
    yield Check("two-step", z[k], p, meaning, remedy if z[k] > _CLEAR and size[k] > _MOVED else None)


def _coefficient_rows(entry: Entry, optimum: Optimum, designs: Any) -> tuple[list[str], np.ndarray]:
    rows = [(design.name, term) for design in designs for term in design.columns]
    return [":".join(row) for row in rows], optimum.layout.index.get_indexer(rows)


def _standard_errors(
    entry: Entry, optimum: Optimum, ratios: np.ndarray, inference: Inference
) -> Iterator[Check]:
    """A ratio must be the larger, the fewer rows there are that inform its coefficient."""
    names, rows = _coefficient_rows(entry, optimum, entry.designs)
    squares = [(own := d.matrix[d.used][:: entry.n_obs // 20_000 + 1]) - own.mean(0) for d in entry.designs]
    with np.errstate(invalid="ignore"):
        counts = np.concatenate(
            [np.nan_to_num((s**2).sum(0) ** 2 / ((s * s) ** 2).sum(0), nan=len(s)) for s in squares]
        )
    excess = np.nan_to_num(ratios[rows] / np.maximum(_NARROW, np.sqrt(1 + 4 * np.sqrt(8 / counts))))
    k = int(excess.argmax())
    meaning = f"the robust standard error of {names[k]} is {ratios[rows[k]]:.2f} times the model's"
    remedy = "intervals are then too narrow; use cov='robust', or another kind of outcome or of errors"
    warns = excess[k] > 1 and inference.cov == "hessian"
    yield Check("standard errors", ratios[rows[k]], np.nan, meaning, remedy if warns else None)


def _other_maxima(
    entry: Entry, optimum: Optimum, others: np.ndarray, inference: Inference, warns: bool
) -> Iterator[Check]:
    if not len(others) or optimum.maxima is None:
        yield Check("other maxima", np.nan, np.nan, "the search found no other")
        return
    gap = -float(np.diff(optimum.maxima["loglik"])[0]) / (
        1.0 if inference.cov == "hessian" else inference.scale
    )
    outcomes = [entry.designs[j] for j in entry.outcomes] or entry.designs
    names, rows = _coefficient_rows(entry, optimum, outcomes)
    moves = np.nan_to_num(
        np.abs(others[0] - optimum.point)[rows] / np.sqrt(np.diag(optimum.covariance))[rows]
    )
    k = int(moves.argmax())
    dependence = ", ".join(f"{name} is {value:.3g}" for name, value in optimum.maxima.iloc[1, 1:3].items())
    meaning = (
        f"another maximum is {gap:.3g} lower in log-likelihood; there {dependence}, and {names[k]} is "
        f"{others[0][rows[k]]:.3g} in place of {optimum.point[rows[k]]:.3g}"
    )
    remedy = "the data hardly tell them apart; report both, or use sample(), which weighs them"
    yield Check(
        "other maxima", gap, np.nan, meaning, remedy if warns and gap < _CLOSE and moves[k] > _MOVED else None
    )


def checks(entry: Any, results: Results, likeliest: Optimum | None, inference: Inference) -> Iterator[Check]:
    """Those that can warn. ``likeliest`` is the model's maximum likelihood fit, if it has one."""
    yield from _instruments(entry, results)
    yield from entry.own_checks(results)
    if likeliest is None or likeliest.search is None or not np.isfinite(likeliest.covariance).all():
        return
    if "two-step" in entry.estimators():
        yield from _against_two_step(entry, likeliest, inference)
    if likeliest.search.error_ratios is not None:
        yield from _standard_errors(entry, likeliest, likeliest.search.error_ratios, inference)
    if entry.layout.is_dependence.any():
        yield from _other_maxima(
            entry, likeliest, likeliest.search.other_maxima, inference, results is likeliest
        )


def cautions(found: Iterator[Check]) -> list[str]:
    return [f"{check.meaning}: {check.remedy} (see fit.checks())" for check in found if check.remedy]


def table(entry: Entry, results: Results, found: Iterator[Check]) -> pd.DataFrame:
    rows = [*found, *(Check(*own) for own in shape_tests(entry, results))]
    whole = pd.DataFrame(rows, columns=Check._fields).set_index("name").rename_axis("check")
    whole["meaning"] += ("; " + whole["remedy"].astype("string")).fillna("")
    return whole.assign(warns=whole["remedy"].notna())[["statistic", "p_value", "warns", "meaning"]]
