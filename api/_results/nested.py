"""Comparing likelihood fits to the same rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._errors import DataError, FitWarning, NotOffered, warn
from heckzoo._results.entry import Entry
from heckzoo._results.optimum import Optimum, chi_square_tests

Fitted = tuple[Entry, Optimum]


def _by_response(entry: Entry, values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each equation's ``values`` where its response is seen. The outcomes of two regimes count as one."""
    found: dict[str, np.ndarray] = {}
    for design, own in zip(entry.designs, values, strict=True):
        name = entry.potential_outcomes[0] if design.name in entry.potential_outcomes else design.name
        found[name] = np.where(design.used, own + 0.0, found.get(name, np.inf))
    return list(found.values())


def same_observations(first: Entry, second: Entry) -> bool:
    observed = [
        _by_response(entry, [design.response for design in entry.designs]) for entry in (first, second)
    ]
    return sorted(map(np.ndarray.tobytes, observed[0])) == sorted(map(np.ndarray.tobytes, observed[1]))


def check_same_measure(first: Entry, second: Entry, subject: str) -> None:
    """For fits to the same observations. A density changes with the outcome's units, and a probability does not."""
    masses = []
    for entry in (first, second):
        responses = _by_response(entry, [design.response for design in entry.designs])
        is_mass = _by_response(entry, [entry.is_mass(j) for j in range(len(entry.designs))])
        masses.append(sorted((a.tobytes(), b.tobytes()) for a, b in zip(responses, is_mass, strict=True)))
    if masses[0] != masses[1]:
        raise DataError(
            f"{subject} cannot be compared: where one gives an outcome a probability, the other gives it a density, "
            "which depends on its units; judge them by hz.plots.predictive_check"
        )


def parameter_count(entry: Entry, optimum: Optimum) -> int:
    """Those that are free, less the terms that a selection method left out."""
    if optimum.included is None:
        return entry.free_parameters
    return entry.free_parameters - int((~entry.terms.intercept).sum()) + len(optimum.included)


def information_criterion(entry: Entry, optimum: Optimum, is_bayesian: bool) -> float | None:
    if optimum.loglik is None:
        return None
    rows = float(optimum.row_weights(entry.table).sum())
    if optimum.options.get("weights") is not None and optimum.options.get("cov") != "hessian":
        warn(
            "under sampling weights the log-likelihood grows with their scale, so AIC and BIC do not rank models",
            FitWarning,
        )
        rows = entry.n_obs
    return -2 * optimum.loglik + parameter_count(entry, optimum) * float(np.log(rows) if is_bayesian else 2)


def _columns(entry: Entry, optimum: Optimum, design: Design, rows: np.ndarray) -> np.ndarray:
    kept = [
        optimum.included is None or intercept or (design.name, name) in optimum.included
        for name, intercept in zip(
            design.columns, entry.terms.intercept[entry.terms.equation == design.name], strict=True
        )
    ]
    return design.matrix[rows][:, kept]


def _check_within(name: str, inner: np.ndarray, outer: np.ndarray) -> None:
    inner, span = (matrix / np.linalg.norm(matrix, axis=0).clip(1e-300) for matrix in (inner, outer))
    if np.abs(inner - span @ np.linalg.lstsq(span, inner)[0]).max() > 1e-7:
        raise DataError(
            f"the fits are not nested: the smaller has a term in {name!r} that the larger lacks; compare by AIC or BIC"
        )


def _counterpart(outer: Design, designs: Sequence[Design]) -> Design:
    """The one of ``designs`` that has the same response in all the rows of ``outer``, and the fewest others."""
    rows = outer.used
    found = [design for design in designs if np.array_equal(design.response[rows], outer.response[rows])]
    if not found:
        raise DataError(
            f"the fits are not nested: the smaller has several equations for {outer.name!r}; compare by AIC or BIC"
        )
    return min(found, key=lambda design: design.used.sum())


def _check_nested(small: Fitted, large: Fitted) -> None:
    for outer in large[0].designs:
        inner = _counterpart(outer, small[0].designs)
        columns = _columns(*small, inner, outer.used)
        if not np.allclose(gap := (inner.offset - outer.offset)[outer.used], 0):  # a term must make up for it
            columns = np.column_stack([columns, gap])
        _check_within(inner.name, columns, _columns(*large, outer, outer.used))
    varying = {design.name: design.matrix[design.used] for design in large[0].error_designs}
    for design in small[0].error_designs:
        constant = np.ones((design.used.sum(), 1))
        _check_within(design.name, design.matrix[design.used], varying.get(design.name, constant))
    if not large[0].contains(small[0].function):
        warn(
            "these fits have different error models; the test holds only if the smaller is the larger with some "
            "parameters fixed inside their range",
            FitWarning,
        )


def likelihood_ratio(first: Fitted, second: Fitted) -> pd.DataFrame:
    small, large = sorted([first, second], key=lambda fitted: parameter_count(*fitted))
    for _, optimum in (small, large):
        if optimum.loglik is None or optimum.method == "adaptive-lasso":
            raise NotOffered(f"a likelihood ratio test needs maximum likelihood fits, not {optimum.method!r}")
        if optimum.is_pseudo:
            raise NotOffered(
                "the likelihood ratio is not chi-square under sampling weights or clustering, or a survey's design; test the rows instead"
            )
    weights = [optimum.row_weights(entry.table) for entry, optimum in (small, large)]
    if not same_observations(small[0], large[0]) or not np.array_equal(weights[0], weights[1]):
        raise DataError("the fits have different rows, responses or weights, so they cannot be compared")
    check_same_measure(small[0], large[0], "the fits")
    df = parameter_count(*large) - parameter_count(*small)
    if not df:
        raise DataError("the fits have as many parameters as each other, so neither is nested in the other")
    _check_nested(small, large)
    statistic = 2 * (float(large[1].loglik or 0) - float(small[1].loglik or 0))
    if statistic < -0.01 or small[1].problems or large[1].problems:
        warn("one of the fits has not reached its maximum, so the test is doubtful", FitWarning)
    return chi_square_tests({"Likelihood ratio": statistic}, df)
