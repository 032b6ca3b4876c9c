"""Which entry serves the options of ``Heckman``, ``TwoPart``, ``Treatment`` or ``Switching``."""

from dataclasses import replace

from heckzoo._design.order import sources
from heckzoo._design.potential import treatment_columns
from heckzoo._errors import DataError
from heckzoo._zoo.parts.assembled import AssembledEntry
from heckzoo._zoo.parts.equations import SystemPair
from heckzoo._zoo.parts.general import GeneralEntry
from heckzoo._zoo.parts.levels import LevelsEntry, TreatmentLevelsEntry
from heckzoo._zoo.parts.mixture import MixtureErrors
from heckzoo._zoo.parts.options import Options
from heckzoo._zoo.parts.pair import Pair
from heckzoo._zoo.parts.panel import PanelEntry, TreatmentPanelEntry
from heckzoo._zoo.parts.regimes import RegimesEntry, TreatmentEntry
from heckzoo._zoo.parts.two_rules import TwoRulesEntry
from heckzoo.models.selection.error_models import DirichletProcess, NormalMixture


def _is_system(pair: Pair, options: Options) -> bool:
    """Jointly normal errors with one covariance make a system, for which there are Gibbs samplers."""
    is_of_system = options.kind in ("binary", "ordered") or (
        options.kind == "continuous" and pair.has_smooths
    )
    return options.model == "Heckman" and is_of_system and options.errors is None and not pair.error_designs


def _with_levels(pair: Pair, options: Options) -> GeneralEntry:
    """One equation whose terms hold the level makes that a treatment, whichever class was asked."""
    rule, outcome = pair.designs[:2]
    if options.model == "Switching" or (options.model == "Heckman" and not treatment_columns(rule, outcome)):
        return LevelsEntry(pair, options.assembled(pair), options.errors)
    outcome, *others = (replace(design, among="all") for design in (outcome, *pair.error_designs))
    pair = pair._replace(designs=[rule, outcome], error_designs=others)
    return TreatmentLevelsEntry(pair, options.assembled(pair), options.errors)


def _with_two_rules(pair: Pair, options: Options) -> GeneralEntry:
    formulas = [design.formula for design in pair.designs]
    for formula in formulas:
        if others := [formulas[i].response for i in sources(formula, formulas) if formulas[i] is not formula]:
            raise DataError(
                f"{others[0]!r} is a response, so under two rules it cannot stand in {formula.text!r}"
            )
    return TwoRulesEntry(pair, options.assembled(pair))


def entry_of(pair: Pair, options: Options) -> GeneralEntry:
    if isinstance(options.errors, NormalMixture | DirichletProcess):
        return MixtureErrors(pair, options.errors, correlated=options.model == "Heckman")
    if pair.levels is not None:
        return _with_levels(pair, options)
    if len(pair.rules) > 1:
        return _with_two_rules(pair, options)
    if pair.intercepts:
        panel = TreatmentPanelEntry if options.model == "Treatment" else PanelEntry
        return panel(pair, options.assembled(pair), options.errors, options.nodes)
    if _is_system(pair, options):
        return SystemPair(pair)
    kind = {"Treatment": TreatmentEntry, "Switching": RegimesEntry}.get(options.model, AssembledEntry)
    return kind(pair, options.assembled(pair), options.errors)
