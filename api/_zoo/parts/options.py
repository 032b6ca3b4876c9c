"""The options of ``Heckman``, ``TwoPart``, ``Treatment`` and ``Switching``: which combine, and the parts they name."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from heckzoo._design.design import PARAMETER, Request
from heckzoo._design.intervals import checked_boundaries
from heckzoo._errors import NotOffered, choose
from heckzoo._formats import former_default
from heckzoo._zoo.parts.pair import Pair
from heckzoo.models.parts import counts, dependence, margins, structures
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


class Options(NamedTuple):
    """``model`` is the public class, and the others are its arguments."""

    model: str
    kind: str = "continuous"
    boundaries: Sequence[float] | None = None
    errors: Errors = None
    sigma: str | None = None
    rho: str | None = None
    link: str = "probit"

    @property
    def is_mixture(self) -> bool:
        return isinstance(self.errors, NormalMixture | DirichletProcess)

    def refusal(self, has_smooths: bool = False) -> str | None:
        """Why these do not combine, and the nearest that does."""
        model, kind, _, errors, sigma, rho, link = self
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

    def parts(self, categories: int = 2, smooths: tuple[int, ...] = ()) -> Assembled:
        """``categories`` are an ordered outcome's, and ``smooths`` has the equation of each smooth."""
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
        varying = zip((self.sigma, self.rho), (margin.scale, *joint.parameters), strict=False)
        links = tuple(parameter.link for text, parameter in varying if parameter and text is not None)
        return Assembled(STRUCTURES[self.model], margin, joint, links, smooths)

    def read(self, selection: str, outcomes: Sequence[str], data: Any, priors: Priors | None) -> Pair:
        """The designs, once the options are known to combine."""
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
        structure, groups = STRUCTURES[self.model], _AMONG.get(self.model, ["selected"])
        ends = checked_boundaries(self.kind, self.boundaries)
        requests = [
            Request(formula, self.kind, 0, name, among, ends)
            for formula, name, among in zip(outcomes, structure.equations, groups, strict=True)
        ]
        requests += [
            Request(text, PARAMETER, 0, link + suffix, among)
            for text, link in zip(texts.values(), self.parts().formulas, strict=True)
            for suffix, among in zip(structure.suffixes, groups, strict=True)
        ]
        pair = Pair.read(selection, requests, data, priors)
        if reason := self.refusal(pair.has_smooths):
            raise NotOffered(reason)
        pair.check_outcomes(correlated=self.model != "TwoPart")
        return pair

    def assembled(self, pair: Pair) -> Assembled:
        smooths = tuple(j for j, design in enumerate(pair.designs) for _ in design.smooths)
        return self.parts(pair.designs[1].categories, smooths)

    def with_former_prior(self) -> "Options":
        """For a saved fit or study of an earlier format, a mixture with that format's default stated."""
        if isinstance(self.errors, NormalMixture | DirichletProcess) and self.errors.hierarchical is None:
            return self._replace(errors=self.errors.replace(hierarchical=former_default("hierarchical")))
        return self

    def stated(self, pair: Pair) -> dict[str, Any]:
        """As a saved fit records them."""
        given = self._replace(boundaries=pair.designs[1].boundaries or None)
        return {
            name: getattr(given, name)
            for name, default in self._field_defaults.items()
            if getattr(given, name) != default
        }
