"""From the designs of an assembled model to its summary's rows and its prior."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from heckzoo._design.design import Design
from heckzoo._design.responses import LOG_LINKED
from heckzoo._results.layout import Block
from heckzoo._zoo.parts.formulas import Formula
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.coefficients import SITE
from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.parts.parameters import Sigma, of_intercepts
from heckzoo.models.parts.smooths import LowRank
from heckzoo.models.parts.structures import SeparateRegimes, SharedRegimes
from heckzoo.models.priors.bundle import OTHER_ROWS, Priors
from heckzoo.models.priors.truncated import Truncated
from heckzoo.models.selection.error_models import StudentT
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.selection.regimes import SwitchingPrior, TreatmentPrior, regime_priors
from heckzoo.models.selection.varying import split_priors
from heckzoo.models.terms import Terms, terms_of
from heckzoo.samplers.kernel import Sites

_LOWEST = {"real": -np.inf, "positive": 0.0, "above one": 1.0}
# The variance of the normal error that would leave a row about as much information as a probit's does.
_PROBIT_VARIANCE = 2.0


def _row_names(model: Assembled) -> list[str]:
    return [row.name for parameter in model.parameters for row in parameter.rows]


def _has_covariance(model: Assembled) -> bool:
    """Whether its errors have a variance, and a covariance if they depend on each other."""
    return model.margin.scale == Sigma() and not {"theta", "rho1"} & set(_row_names(model))


def check_priors(model: Assembled, priors: Priors) -> None:
    """Refuse those that it has no use for."""
    rows = [name.removesuffix("1") for name in _row_names(model)]
    taken = [name for name in ("rho", "sigma", *OTHER_ROWS) if name in rows]
    lacking = {
        "rho": "rho" not in rows and not (model.dependence.is_independent and _has_covariance(model)),
        "sigma": "sigma" not in rows,
        "covariance": not _has_covariance(model),
    }
    for name in (name for name, lacks in lacking.items() if lacks and getattr(priors, name) is not None):
        offered = ", ".join(f"{own}=..." for own in ("coefficients", *taken))
        raise ValueError(
            f"this model has no {name}, so Priors({name}=...) does not apply; it takes Priors({offered})"
        )
    if priors.smoothness is not None:
        raise ValueError(
            "Priors(smoothness=...) does not apply: it is for the s(x) terms of System, and of Heckman with normal errors and a "
            "continuous, binary or ordered outcome; any here have the default prior"
        )


def blocks(model: Assembled, pair: Pair) -> Iterator[Block]:
    """The rows that follow the coefficients."""
    formulas = {design.name: design for design in pair.error_designs}
    sds, correlation = np.split(np.array(of_intercepts(model.intercepts), object), [len(model.intercepts)])
    of_errors = (model.margin.scale, *sds, *model.dependence.parameters, *correlation, *model.margin.others)
    for parameter in filter(None, (*model.rule.parameters, *of_errors)):
        for row in parameter.rows[: 1 if parameter.link in model.formulas else None]:
            flags: dict[str, Any] = {
                "measures_dependence": row.measures_dependence,
                "is_derived": row.is_derived,
            }
            for k, outcome in enumerate(pair.outcomes[: 1 if parameter.is_shared else None]):
                suffix = model.suffix(k, parameter)
                if design := formulas.get(parameter.link + suffix):
                    yield Block(design.name, design.parameter_rows, design.columns)._replace(**flags)
                elif row.terms:
                    yield Block(
                        row.name + suffix,
                        [(row.equation or outcome.name, t) for t in row.terms],
                        row.terms,
                        row.support,
                    )
                else:
                    yield Block.error(row.name + suffix, row.support)._replace(**flags)
    if smooths := [(design.name, name) for design in pair.designs for name in design.smooths]:
        rows = [(equation, f"tau2[{name}]") for equation, name in smooths]
        yield Block("tau2", rows, [":".join(row) for row in smooths], "positive")


def _rough_fit(model: Assembled, outcome: Design, terms: Terms) -> tuple[np.ndarray, float]:
    center, spread = terms.response_center[0], terms.response_scale[0]
    response = outcome.regression.response
    y = (outcome.response if response is None else response)[outcome.used]
    if outcome.kind not in LOG_LINKED:
        y = (y - center) / spread
    x = terms.standardized(outcome.matrix[outcome.used])
    return model.margin.rough_fit(x, y, center + outcome.offset[outcome.used])


def _of_errors(
    model: Assembled, priors: Priors, outcome: Design, terms: Terms, variance: float, errors: Any
) -> HeckmanPrior:
    """One outcome's prior. ``terms`` are the rule's and its own."""
    kind = TreatmentPrior if isinstance(model.structure, SharedRegimes) else HeckmanPrior
    student = errors if isinstance(errors, StudentT) else None
    prior = kind(priors, terms, variance, student, not model.dependence.is_independent)
    stated = {
        row.name: Truncated(row.name, given, _LOWEST[row.support], np.inf)
        for parameter in model.parameters
        for row in parameter.rows
        if row.name in OTHER_ROWS and (given := getattr(priors, row.name)) is not None
    }
    if outcome.boundaries:
        prior = prior.replace(boundaries=(np.array(outcome.boundaries) - prior.center) / prior.spread)
    return prior.replace(stated=stated)


def _smooths(pair: Pair, terms: Terms, variances: list[float]) -> Iterator[LowRank]:
    for design, variance in zip(pair.designs, [_PROBIT_VARIANCE] * len(pair.rules) + variances, strict=True):
        own = terms.of(design.name)
        if design.kind in ("binary", "ordered"):
            variance = _PROBIT_VARIANCE
        elif design.is_discrete and not design.is_categorical:
            variance += 1 / np.nanmean(design.response)
        for values in design.smooths.values():
            x = own.standardized(design.matrix[design.used])
            yield LowRank(values[design.used], own.response_scale[0], x, variance)


class Standardized(NamedTuple):
    terms: Terms
    prior: Any
    formulas: list[Formula]
    guess: Sites  # of the outcomes' coefficients and scales


def standardized(model: Assembled, pair: Pair, errors: Any) -> Standardized:
    terms = terms_of([design.regression for design in pair.designs])
    priors, stated = split_priors(pair.priors, model.formula_names)
    outcomes, rules = pair.outcomes, [rule.name for rule in pair.rules]
    is_separate = isinstance(model.structure, SeparateRegimes)
    betas, variances = zip(*(_rough_fit(model, own, terms.of(own.name)) for own in outcomes), strict=True)
    regimes = [
        _of_errors(
            model,
            regime_priors(priors, own.name) if is_separate else priors,
            own,
            terms.of(*rules, own.name),
            variance,
            errors,
        )
        for own, variance in zip(outcomes, variances, strict=True)
    ]
    prior: Any = regimes[0]
    if isinstance(model.structure, SeparateRegimes):
        by_name = dict(zip(model.structure.equations, regimes, strict=True))
        prior = SwitchingPrior(priors, terms, by_name)
    if len(rules) > 1:
        prior = prior.replace(first_rule_size=len(pair.rules[0].columns))
    if model.formulas or not _has_covariance(model):
        prior.coefficients.refuse_relative()
    varying = [
        (own, regime)
        for link in model.formulas
        for own in model.parameters
        if own.link == link
        for regime in regimes
    ]
    formulas = [
        Formula(design, priors, *own) for design, own in zip(pair.error_designs, varying, strict=True)
    ]
    if formulas:
        prior = prior.with_formulas(stated, {formula.name: formula.terms for formula in formulas})
    if model.smooths:
        prior = prior.replace(smooths=list(_smooths(pair, terms, list(variances))))
    guess = {SITE: np.concatenate(betas)}
    for k, site, parameter in model.constant_parameters():
        if parameter == model.margin.scale:
            guess[site] = np.array(1 / variances[k] if parameter.site == "shape" else variances[k])
    return Standardized(terms, prior, formulas, guess)
