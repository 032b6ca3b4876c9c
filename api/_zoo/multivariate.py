"""Several outcomes, each with a selection rule of its own (Li 2014)."""

from collections.abc import Callable, Sequence
from typing import Any

from heckzoo import models, samplers
from heckzoo._design.design import Request
from heckzoo._design.tables import as_table
from heckzoo._errors import NotOffered, choose
from heckzoo._limits import MOST_PAIRS
from heckzoo._zoo.base import Model
from heckzoo._zoo.estimating import pxmcem
from heckzoo._zoo.parts.equations import EquationsEntry, read_equations, response_name
from heckzoo._zoo.parts.general import Estimator, checked_priors
from heckzoo.models.priors.bundle import Priors
from heckzoo.samplers.evidence.bridge import MarginalLikelihood
from heckzoo.samplers.kernel import Sites


class Multivariate(Model):
    """Several outcomes, each selected by its own probit, with all errors jointly normal (Li 2014).

    Parameters
    ----------
    pairs : sequence of (str, str)
        The selection and outcome formulas, as ``Heckman`` takes them.
    data : DataFrame
        The table, from pandas, polars or Arrow, or a dict of columns. It keeps the unselected rows.
    priors : Priors, optional
        By default weak ones that scale with the data.

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> pairs = [("inlf ~ educ + kidslt6", "lwage ~ educ"), ("city ~ huseduc + age", "huswage ~ huseduc")]
    >>> hz.Multivariate(pairs, data).n_obs
    753
    """

    def __init__(self, pairs: Sequence[tuple[str, str]], data: Any, *, priors: Priors | None = None) -> None:
        if not 0 < len(pairs) <= MOST_PAIRS or any(isinstance(pair, str) or len(pair) != 2 for pair in pairs):
            raise ValueError(
                f"pairs must be a list of 1 to {MOST_PAIRS} (selection, outcome) pairs of formulas"
            )
        priors = checked_priors(priors)
        data = as_table(data)
        outcomes = []
        rules = []
        for j, (rule, outcome) in enumerate(pairs):
            name = response_name(outcome, data)
            outcomes.append(Request(outcome, "continuous", len(pairs) + j, name))
            rules.append(Request(rule, "binary", None, response_name(rule, data) or f"selected({name})"))
        designs, table = read_equations(outcomes + rules, data)
        if any(design.smooths for design in designs):
            raise ValueError("Multivariate takes no s(x) terms; System and Heckman do")
        super().__init__(MultivariateEntry(designs, table, priors), pairs=[tuple(pair) for pair in pairs])


class MultivariateEntry(EquationsEntry):
    function: Callable[..., None] = staticmethod(models.multivariate)
    kernels = {
        **EquationsEntry.kernels,
        "auto": [samplers.LaplaceMetropolis, samplers.PseudoMarginalMetropolis, samplers.AugmentedOmegaGibbs],
    }

    def estimators(self) -> dict[str, Estimator]:
        return super().estimators() | {"px-mcem": pxmcem.of_system}

    def marginal_likelihood(self, sites: Sites, method: str | None, seed: int) -> MarginalLikelihood:
        choose("method", method or "bridge", ("chib", "bridge"))
        if method == "chib":
            raise NotOffered("Chib's method does not apply: it is offered for systems only")
        return self.bridged(sites, seed)
