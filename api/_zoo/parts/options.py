"""The options of ``Heckman``, ``TwoPart``, ``Treatment`` and ``Switching``: which combine, and the parts they name."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

import pandas as pd

from heckzoo._design.aliases import split
from heckzoo._design.design import PARAMETER, Request
from heckzoo._design.intervals import checked_boundaries
from heckzoo._design.levels import Levels, read_levels
from heckzoo._design.scope import callers_scope
from heckzoo._design.tables import as_table
from heckzoo._errors import NotOffered, choose
from heckzoo._formats import former_default
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.parts import counts, dependence, margins, rules, structures
from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.priors.bundle import Priors
from heckzoo.models.selection.error_models import (
    Copula,
    DirichletProcess,
    Errors,
    NormalMixture,
    StudentT,
    check_errors,
)
from heckzoo.numerics.copulas import Rotated

KINDS = ("continuous", "binary", "ordered", "interval", "count", "negbin", "gamma")
STRUCTURES = {
    "Heckman": structures.Selection(),
    "TwoPart": structures.Selection(),
    "Treatment": structures.SharedRegimes(),
    "Switching": structures.SeparateRegimes(),
}
_AMONG = {"Treatment": ["all"], "Switching": ["untreated", "treated"]}
_OF_PANELS = ("continuous", "binary", "ordered", "interval")


class Options(NamedTuple):
    """``model`` is the public class, and the others are its arguments."""

    model: str
    kind: str = "continuous"
    boundaries: Sequence[float] | None = None
    errors: Errors = None
    sigma: str | None = None
    rho: str | None = None
    link: str = "probit"
    selection_kind: str = "binary"
    seen: Sequence[Any] | None = None
    sequential: bool | None = None  # None where there is one rule
    nodes: Any = None

    @property
    def is_mixture(self) -> bool:
        return isinstance(self.errors, NormalMixture | DirichletProcess)

    def refusal(self, has_smooths: bool = False, has_groups: bool = False) -> str | None:
        """Why these do not combine, and the nearest that does."""
        return (
            self._of_errors(has_smooths)
            or self._of_rules()
            or (self._of_panels(has_smooths) if has_groups else None)
        )

    def _of_rules(self) -> str | None:
        is_ordered, has_two = self.selection_kind == "ordered", self.sequential is not None
        if self.seen is not None and not is_ordered:
            return "seen names levels of selection_kind='ordered'"
        if (is_ordered or has_two) and self.model == "TwoPart":
            return "TwoPart has one binary rule; Heckman takes an ordered one or two, and can hold rho at 0 by a prior"
        if is_ordered and (self.is_mixture or isinstance(self.errors, StudentT)):
            return f"an ordered rule has a normal error, so it takes no {type(self.errors).__name__}; it takes a Copula"
        if has_two and (self.model != "Heckman" or is_ordered):
            return "two rules are offered for Heckman, and both are binary; System takes several binary regressors"
        if has_two and (self.kind != "continuous" or self.errors is not None or self.rho is not None):
            return "two rules take a continuous outcome with normal errors, and sigma= but not rho=; one rule takes them all"
        return None

    def _of_panels(self, has_smooths: bool) -> str | None:
        others = {
            "Switching": self.model == "Switching",
            "an ordered rule": self.selection_kind == "ordered",
            "two rules": self.sequential is not None,
            f"kind={self.kind!r}": self.kind not in _OF_PANELS,
            "errors=": self.errors is not None,
            "link='logit'": self.link != "probit",
            "s(x) terms": has_smooths,
        }
        for other in (name for name, is_given in others.items() if is_given):
            return (
                f"group intercepts go with one binary probit and a normal or latent normal outcome, and not with {other}; "
                "leave them out and pass cluster= to the fit"
            )
        return None

    def _of_errors(self, has_smooths: bool) -> str | None:
        model, kind, _, errors, sigma, rho, link = self[:7]
        if model == "TwoPart" and (isinstance(errors, Copula) or rho is not None):
            return (
                f"TwoPart's errors are independent, so it takes no {'rho=' if rho else 'copula'}; use Heckman"
            )
        if model != "TwoPart" and link != "probit":
            return f"{model} joins a probit's error to the outcome's; link='logit' is for TwoPart, where they are independent"
        if sigma is not None and kind in ("binary", "ordered"):
            return f"the error of kind={kind!r} has variance 1, so there is no sigma to give a formula; kind='interval' has one"
        if kind != "continuous" and (self.is_mixture or isinstance(errors, StudentT)):
            nearest = "leave errors= out" if model == "TwoPart" else "a Copula changes the dependence"
            return f"{type(errors).__name__} is the distribution of an additive error, so it is for kind='continuous' only; for kind={kind!r}, {nearest}"
        if self.is_mixture:
            others = {
                model: model in _AMONG,
                "sigma= or rho=": sigma is not None or rho is not None,
                "link='logit'": link != "probit",
                "s(x) terms": has_smooths,
            }
            for other in (name for name, is_given in others.items() if is_given):
                return f"a mixture is a joint law of two errors with samplers of its own, and does not go with {other}; StudentT() does"
        return None

    def parts(self, categories: int = 2, levels: Levels | None = None) -> Assembled:
        """``categories`` are an ordered outcome's, and ``levels`` an ordered rule's."""
        is_hurdle = self.model == "TwoPart"
        margin = {
            "continuous": margins.Student() if isinstance(self.errors, StudentT) else margins.Margin(),
            "binary": margins.Ordinal(2),
            "ordered": margins.Ordinal(categories),
            "interval": margins.Interval(),
            "count": counts.PoissonLognormal(is_hurdle),
            "negbin": counts.NegativeBinomial(is_hurdle),
            "gamma": margins.Gamma(),
        }[self.kind]
        joint: dependence.Dependence = dependence.Gaussian()
        if is_hurdle:
            joint = dependence.IndependentLogit() if self.link == "logit" else dependence.Independent()
        elif isinstance(self.errors, Copula):
            joint = dependence.Archimedean(Rotated(self.errors.family, self.errors.rotation))
        elif isinstance(self.errors, StudentT):
            joint = dependence.JointStudent()
        structure, rule = STRUCTURES[self.model], rules.Rule()
        if self.sequential is not None:
            structure, rule = structures.DoubleSelection(), rules.TwoRules(self.sequential)
            joint = dependence.Trivariate()
        elif levels is not None:
            count, rule = len(levels.values), rules.OrderedRule(len(levels.values))
            structure = structures.SharedRegimes(levels.seen, count)
            if self.model == "Switching":
                names = tuple(str(levels.numbers[k]) for k in levels.seen)
                structure = structures.SeparateRegimes(levels.seen, count, names)
        varying = zip((self.sigma, self.rho), (margin.scale, *joint.parameters), strict=False)
        links = tuple(parameter.link for text, parameter in varying if parameter and text is not None)
        return Assembled(structure, margin, joint, links, rule=rule)

    def with_rules(self, selection: Any, sequential: bool = False) -> "Options":
        """``selection`` is one formula, or a list of two."""
        if not isinstance(selection, list | tuple):
            if sequential:
                raise ValueError("sequential is for two rules; give selection as a list of two formulas")
            return self
        if len(selection) != 2:
            raise ValueError(f"selection must be one formula or a list of two, not {selection!r}")
        return self._replace(sequential=bool(sequential))

    def _rule_requests(self, selection: Any, data: pd.DataFrame, levels: Levels | None) -> list[Request]:
        if self.sequential is None:
            if self.model in _AMONG and not split(selection, data.columns)[0]:
                raise ValueError(f"the formula {selection!r} needs the treatment on the left of its '~'")
            values = () if levels is None else levels.values
            return [
                Request(selection, self.selection_kind, None, "selection", levels=values, takes_groups=True)
            ]
        for formula in selection[: 2 - self.sequential]:
            if not split(formula, data.columns)[0]:
                raise ValueError(
                    f"with two rules, the formula {formula!r} needs a response on the left of its '~'"
                )
        return [
            Request(selection[0], "binary", None, "selection1", takes_groups=True),
            Request(selection[1], "binary", 0 if self.sequential else None, "selection2", takes_groups=True),
        ]

    def _outcome_requests(self, outcomes: Sequence[str], levels: Levels | None) -> list[Request]:
        """Each outcome equation's, and then each formula's of the errors. One formula serves all equations."""
        model = self.parts(levels=levels)
        also_by = None if self.sequential is None else 1
        rows: list[dict[str, Any]] = [
            {"among": among, "also_by": also_by} for among in _AMONG.get(self.model, ["selected"])
        ]
        if levels is not None and self.model == "Switching":
            rows = [{"among": levels.among(k), "at": (k,)} for k in levels.seen]
        elif levels is not None:
            rows[0]["at"] = levels.seen
        if len(outcomes) not in (1, len(rows)):
            wanted = (
                "the pair (untreated, treated)"
                if levels is None
                else f"one for each of the {len(rows)} levels that are seen"
            )
            raise ValueError(f"outcome must be one formula, or {wanted}, not {outcomes!r}")
        ends = checked_boundaries(self.kind, self.boundaries)
        requests = [
            Request(formula, self.kind, 0, name, boundaries=ends, takes_groups=True, **own)
            for formula, name, own in zip(cycle(outcomes), model.structure.equations, rows)
        ]
        return requests + [
            Request(text, PARAMETER, 0, link + suffix, **own)
            for text, link in zip(filter(None, (self.sigma, self.rho)), model.formulas, strict=True)
            for suffix, own in zip(model.structure.suffixes, rows, strict=True)
        ]

    def read(self, selection: Any, outcomes: Sequence[str], data: Any, priors: Priors | None) -> Pair:
        """The designs, once the options are known to combine."""
        choose("selection_kind", self.selection_kind, ("binary", "ordered"))
        choose("kind", self.kind, KINDS)
        choose("link", self.link, ("probit", "logit"))
        check_errors(self.errors)
        texts = {name: text for name in ("sigma", "rho") if (text := getattr(self, name)) is not None}
        for option, text in texts.items():
            if not isinstance(text, str) or not text.lstrip().startswith("~"):
                raise ValueError(
                    f"{option} must be a formula with no left side, such as '~ age + female', not {text!r}; "
                    f"a prior goes in Priors({option}=...)"
                )
        if reason := self.refusal():
            raise NotOffered(reason)
        data, levels = as_table(data), None
        if self.selection_kind == "ordered":
            levels = read_levels(selection, outcomes, self.kind, self.seen, data, callers_scope())
        requests = [*self._rule_requests(selection, data, levels), *self._outcome_requests(outcomes, levels)]
        pair = Pair.read(requests, data, priors)._replace(levels=levels)
        if reason := self.refusal(pair.has_smooths, bool(pair.intercepts)):
            raise NotOffered(reason)
        if self.nodes is not None and not pair.intercepts:
            raise ValueError(
                "nodes is for the quadrature of group intercepts, which a formula asks for by (1 | id)"
            )
        pair.check_outcomes(correlated=self.model != "TwoPart")
        return pair

    def assembled(self, pair: Pair) -> Assembled:
        smooths = tuple(j for j, design in enumerate(pair.designs) for _ in design.smooths)
        model = self.parts(pair.outcomes[0].categories, pair.levels)
        return replace(model, smooths=smooths, intercepts=pair.intercepts)

    def with_former_prior(self) -> "Options":
        """For a saved fit or study of an earlier format, a mixture with that format's default stated."""
        if isinstance(self.errors, NormalMixture | DirichletProcess) and self.errors.hierarchical is None:
            return self._replace(errors=self.errors.replace(hierarchical=former_default("hierarchical")))
        return self

    def stated(self, pair: Pair) -> dict[str, Any]:
        """As a saved fit records them."""
        seen = pair.levels and [pair.levels.numbers[k] for k in pair.levels.seen]
        given = self._replace(boundaries=pair.outcomes[0].boundaries or None, seen=seen, nodes=None)
        return {
            name: getattr(given, name)
            for name, default in self._field_defaults.items()
            if getattr(given, name) != default
        }
