"""The models with more than two equations."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from heckzoo._design import equations as _design
from heckzoo._design import identification
from heckzoo._design.aliases import check_form, split
from heckzoo._design.design import Request
from heckzoo._design.order import sources
from heckzoo._design.responses import RESPONSES
from heckzoo._design.scope import callers_scope
from heckzoo._errors import DataWarning, choose, listed, warn
from heckzoo._limits import MOST_EQUATIONS, MOST_PAIRS, MOST_SWITCHES
from heckzoo._results.estimate import Estimate
from heckzoo._zoo import pxmcem_estimates as _pxmcem_estimates
from heckzoo._zoo import system_estimates as _system_estimates
from heckzoo._zoo import system_layout as _systems
from heckzoo._zoo.base import Model, checked_priors
from heckzoo.models import multivariate, system
from heckzoo.models.priors.bundle import Priors


@dataclass(frozen=True)
class Equation:
    """One equation of a ``System``.

    ``kind`` is "continuous", "censored" (at zero, from below), "binary" or "ordered". By default it is
    continuous, or binary for the selection equation. A ``selected_only`` response is seen only where
    the selection response is positive.
    """

    formula: str
    _: KW_ONLY
    kind: str | None = None
    selected_only: bool = False

    def __post_init__(self) -> None:
        check_form(self.formula)
        if self.kind is not None:
            choose("kind", self.kind, RESPONSES)


def _name(formula: str, default: str) -> str:
    left = split(formula, ())[0]
    return left[1:-1] if left.count("`") == 2 and left[0] == left[-1] == "`" else left or default


class _Equations(Model):
    def _build(self, requests: Sequence[Request], data: Any, priors: Priors | None) -> None:
        self.priors, gates = checked_priors(priors), [request.gate for request in requests]
        names = [request.name for request in requests]
        if repeated := {name for name in names if [*names, "errors"].count(name) > 1}:
            raise ValueError(
                f"each equation needs a response of its own, not named 'errors'; {listed(repeated)} is taken"
            )
        switches = sum(request.kind == "censored" or j in gates for j, request in enumerate(requests))
        if len(requests) > MOST_EQUATIONS or switches > MOST_SWITCHES:
            raise ValueError(
                f"the limits are {MOST_EQUATIONS} equations, of which {MOST_SWITCHES} may select or be censored"
            )
        self._designs, self._data = _design.build(requests, data, callers_scope())
        self.kwargs, self._terms = _systems.arguments(self._designs, self.priors)
        self._layout = _systems.layout(self._designs)
        for message in identification.empty_cells(self._designs):
            warn(message, DataWarning)
        formulas = [design.formula for design in self._designs]
        for design, gate in zip(self._designs, gates, strict=True):
            identification.warn_of_binary(design)
            if gate is not None and self._designs[gate].kind == "binary":
                identification.warn_of_weak_design(self._designs[gate], design)
            for source in (formulas[i] for i in sources(design.formula, formulas)):
                if source is not design.formula and set(source.reads.columns) <= set(
                    design.formula.reads.columns
                ):
                    warn(
                        f"the endogenous regressor {source.response!r} has no instrument: every variable in its equation "
                        f"is also in that of {design.name!r}",
                        DataWarning,
                    )


class System(_Equations):
    """Equations with jointly normal errors, endogenous regressors, smooth terms and one selection rule.

    ``equations`` are ``Equation`` objects or formulas. A response may be a regressor in another
    equation, linearly or as ``s(x)``. ``selection`` is a binary or censored equation, or None.
    """

    def __init__(
        self,
        equations: Sequence[Equation | str],
        selection: Equation | str | None = None,
        data: Any = None,
        *,
        priors: Priors | None = None,
    ) -> None:
        if isinstance(equations, str | Equation) or not len(equations):
            raise ValueError("equations must be a list of one or more Equation objects or formulas")
        given = [each if isinstance(each, Equation) else Equation(each) for each in equations]
        if selection is None and any(each.selected_only for each in given):
            raise ValueError("a selected_only equation needs a selection equation")
        requests = [
            Request(
                e.formula,
                e.kind or "continuous",
                len(given) if e.selected_only else None,
                _name(e.formula, ""),
            )
            for e in given
        ]
        if selection is not None:
            rule = selection if isinstance(selection, Equation) else Equation(selection)
            choose("the selection equation's kind", rule.kind or "binary", ("binary", "censored"))
            if rule.selected_only or not any(each.selected_only for each in given):
                raise ValueError(
                    "a selection equation needs another equation, not itself, to be selected_only"
                )
            requests.append(
                Request(rule.formula, rule.kind or "binary", None, _name(rule.formula, "selection"))
            )
        self.function, self._arguments = system, {"equations": given, "selection": selection}
        self._build(requests, data, priors)

    def _estimators(self) -> dict[str, Callable[..., Estimate]]:
        return {} if "knots" in self.kwargs else {"ml": _system_estimates.maximum_likelihood}


class Multivariate(_Equations):
    """Several outcomes, each selected by its own probit, with all errors jointly normal (Li 2014).

    ``pairs`` holds (selection, outcome) formulas, as ``Heckman`` takes them.
    """

    def __init__(self, pairs: Sequence[tuple[str, str]], data: Any, *, priors: Priors | None = None) -> None:
        if not 0 < len(pairs) <= MOST_PAIRS or any(isinstance(pair, str) or len(pair) != 2 for pair in pairs):
            raise ValueError(
                f"pairs must be a list of 1 to {MOST_PAIRS} (selection, outcome) pairs of formulas"
            )
        requests = [
            Request(outcome, "continuous", len(pairs) + j, _name(outcome, ""))
            for j, (_, outcome) in enumerate(pairs)
        ]
        requests += [
            Request(rule, "binary", None, _name(rule, f"selected({_name(outcome, '')})"))
            for rule, outcome in pairs
        ]
        self.function, self._arguments = multivariate, {"pairs": [tuple(pair) for pair in pairs]}
        self._build(requests, data, priors)
        if "knots" in self.kwargs:
            raise ValueError("Multivariate takes no s(x) terms; System and Heckman do")
        for message in identification.never_together(self._designs):
            warn(f"{message}; its posterior follows from the prior", DataWarning)

    def _estimators(self) -> dict[str, Callable[..., Estimate]]:
        return {"ml": _system_estimates.maximum_likelihood, "px-mcem": _pxmcem_estimates.px_mcem}
