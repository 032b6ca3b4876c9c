"""What posterior and likelihood fits have in common."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import pandas as pd

from heckzoo._errors import NotOffered, whole
from heckzoo._results import derived, effects, intercepts, storage, treatment
from heckzoo._results.entry import Entry
from heckzoo._results.impute import impute
from heckzoo._results.predict import Prediction, Target, predict
from heckzoo._results.results import Results
from heckzoo._results.simulate import simulate, some_sites

_FORMATS = {
    "ess": "{:.0f}",
    "rhat": "{:.3f}",
    "inefficiency": "{:.1f}",
    "z": "{:.2f}",
    "t": "{:.2f}",
    "p_value": "{:.3f}",
    "pip": "{:.3f}",
}


class Fit:
    """A fitted model. ``problems`` lists the reasons, if any, why ``converged`` is false."""

    def __init__(self, model: Any, results: Results) -> None:
        self.model = model
        self.entry: Entry = model.entry
        self.results = results
        self.problems = results.problems

    @property
    def converged(self) -> bool:
        """Whether the fit passed its checks of convergence."""
        return not self.problems

    @property
    def n_obs(self) -> int:
        """The rows used, selected or not."""
        return self.entry.n_obs

    def summary(self) -> pd.DataFrame:
        """Estimates in the data's units, indexed by (equation, term), with 95% intervals."""
        raise NotImplementedError

    def predict(
        self,
        data: Any = None,
        kind: str = "potential",
        *,
        equation: str | None = None,
        level: bool | str = False,
        category: int | str | None = None,
        given: str | None = None,
        known_groups: bool = False,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Expected values for the rows of ``data``, by default the fitted ones, with their uncertainty.

        ``kind`` is the "probability" of selection, the "potential" outcome, the outcome "conditional" on
        selection, the "unconditional" outcome with zero for the unselected, the inverse "mills" ratio, or the
        "residual" from the conditional outcome. ``equation`` names the outcome where there are several.
        ``level`` gives exp of a logged outcome, retransformed; in a two-part model ``level="smearing"`` does so by
        the residuals (Duan 1983). For an ordered or interval outcome, ``category`` is
        the label, or the position from 0, of the one whose probability is wanted; for a count it is that value.
        ``given`` names a binary equation of a system,
        such as a treatment, on whose observed value to condition. ``Treatment`` and ``Switching`` predict each
        potential outcome as the equations "outcome0" and "outcome1", which may be ``given="selection"``.
        ``progress`` is as in ``sample``.
        """
        target = Target(kind, equation, level, category, given)
        return predict(Prediction(self.entry, self._behind(known_groups), target, progress), data)

    def marginal_effects(
        self,
        kind: str = "potential",
        data: Any = None,
        *,
        equation: str | None = None,
        level: bool | str = False,
        category: int | str | None = None,
        given: str | None = None,
        known_groups: bool = False,
        at: Mapping[str, Any] | None = None,
        by: str | Sequence[str] | None = None,
        scale: str = "effect",
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Each variable's average effect on what ``predict`` gives: a derivative, or for dummies and factors a change.

        The average is over the rows of ``data``, by default the fitted ones, with the fit's weights; for
        "conditional" it leaves out those that are shown to be unselected. ``at`` sets variables to a value, or
        to each of a list of values, and ``by`` averages within the groups of one or more columns.
        ``scale="elasticity"`` averages d log E / d log x, and ``"semi-elasticity"`` d log E / dx; both give a dummy or
        a factor its change in log E.
        """
        target = Target(kind, equation, level, category, given)
        return effects.marginal_effects(
            Prediction(self.entry, self._behind(known_groups), target, progress), data, at, by, scale
        )

    def margins(
        self,
        kind: str = "potential",
        data: Any = None,
        *,
        equation: str | None = None,
        level: bool | str = False,
        category: int | str | None = None,
        given: str | None = None,
        known_groups: bool = False,
        at: Mapping[str, Any] | None = None,
        by: str | Sequence[str] | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The average of what ``predict`` gives, with its uncertainty. The arguments are as for ``marginal_effects``."""
        target = Target(kind, equation, level, category, given)
        return effects.margins(
            Prediction(self.entry, self._behind(known_groups), target, progress), data, at, by
        )

    def treatment_effects(
        self,
        data: Any = None,
        *,
        level: bool = False,
        category: int | str | None = None,
        by: str | Sequence[str] | None = None,
        instrument: str | None = None,
        between: Sequence[Any] | None = None,
        known_groups: bool = False,
    ) -> pd.DataFrame:
        """The average effect of treatment on all rows ("ATE"), on the treated ("ATT") and on the untreated ("ATU").

        The averages are over the rows of ``data``, by default the fitted ones, with the fit's weights; their
        uncertainty takes those rows' covariates as fixed. They are of the outcome's mean, or as in ``predict`` of its
        ``level`` or a ``category``'s probability. ``by`` averages within groups. ``instrument`` names one with two
        values, and adds the effect on those whose treatment it decides ("LATE").
        """
        target = Target("potential", None, level, category)
        return treatment.average_effects(
            self.entry, self._behind(known_groups), data, target, by, instrument, between
        )

    def marginal_treatment_effect(
        self,
        u: Any = None,
        data: Any = None,
        *,
        level: bool = False,
        category: int | str | None = None,
        between: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """The average effect of treatment on those whose resistance to it is ``u``, by default 0.01 to 0.99.

        Resistance is uniform, and a row is treated if its probability of treatment exceeds it. The other arguments
        are as for ``treatment_effects``.
        """
        target = Target("potential", None, level, category)
        return treatment.marginal_effect(self.entry, self.results, u, data, target, between)

    def group_intercepts(self) -> pd.DataFrame:
        """Each group's intercepts given its rows, indexed by (equation, group)."""
        return intercepts.table(self.entry, self.results)

    @cached_property
    def _with_intercepts(self) -> Results:
        return intercepts.with_intercepts(self.entry, self.results)

    def _behind(self, known_groups: bool) -> Results:
        """What predictions are made from."""
        return self._with_intercepts if known_groups else self.results

    def derive(self, function: Callable[[Any], Any]) -> pd.DataFrame:
        """The summary of a function of the parameters, by the delta method or draw by draw.

        ``function(p)`` reads ``p["equation", "term"]``, and returns a number, a list, or a dict of named ones.
        """
        return self.results.derive(partial(derived.evaluate, function))

    def test(self, null: Any) -> pd.DataFrame:
        """A joint test that some rows of the summary are zero, or that a function as for ``derive`` is.

        It gives ``statistic``, ``df`` and ``p_value``. A factor's name stands for all its levels. For a posterior,
        ``p_value`` is the share of draws that lie further than the null from the posterior mean.
        """
        if isinstance(null, Fit):
            raise NotOffered(
                "a likelihood ratio test needs two results of estimate(); for posteriors use hz.compare"
            )
        return self.results.test(
            partial(derived.evaluate, derived.null_function(self.entry, self.results, null))
        )

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """New responses for the rows of ``data``, indexed by (draw, row), and NaN where not selected.

        Each draw uses one posterior draw of the parameters, or the point estimates.
        """
        self.entry.need_likelihood()
        sites = some_sites(self.entry, self.results, whole("draws", draws, 1), whole("seed", seed, 0))
        return simulate(self.entry, sites, data, draws, seed)

    def checks(self) -> pd.DataFrame:
        """What the fit rests on: a row for each check, with its ``statistic``, ``p_value``, whether it ``warns``, and its ``meaning``.

        They are the instruments' strength, the gap to the two-step estimator, robust against model-based standard
        errors, other maxima of the likelihood, and the shape of the errors. One that does not apply is left out.
        """
        self.entry.need_likelihood()
        return self.entry.checks(self.results)

    def impute(self, count: int = 20, *, seed: int = 0) -> list[pd.DataFrame]:
        """Copies of the fitted rows, in which each unseen outcome is drawn given that it was not selected.

        Each table has its own draw of the parameters, so analyses of them can be pooled by Rubin's rules.
        """
        return impute(self.entry, self.results, whole("count", count, 1), whole("seed", seed, 0))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for ``heckzoo.load``. It holds the index, and the values that the model uses."""
        storage.save(self._contents(), path)

    def _contents(self) -> storage.Contents:
        raise NotImplementedError

    def _heading(self) -> list[str]:
        raise NotImplementedError

    def _footing(self) -> list[str]:
        return []

    def _parts(self) -> tuple[list[str], pd.DataFrame, dict[str, Any], list[str]]:
        """The lines above the table, the table, its columns' formats, and the lines below it."""
        table = self.summary().drop(columns="median", errors="ignore")
        formats = {name: _FORMATS.get(name, "{:.5g}").format for name in table.columns}
        responses = [f"{d.label} ({d.name})" for d in self.entry.designs if d.label != d.name]
        above = [self.entry.describe(), *([f"Responses: {', '.join(responses)}"] if responses else [])]
        problems = [f"NOT CONVERGED: {text}" for text in self.problems]
        notes = [f"Note: {text}" for text in self.results.notes]
        return [*above, *self._heading()], table, formats, [*self._footing(), *problems, *notes]

    def _repr_html_(self) -> str:
        above, table, formats, below = self._parts()

        def paragraph(lines: list[str]) -> str:
            text = "<br>".join(map(html.escape, lines))
            return f'<p style="white-space: pre-wrap">{text}</p>' if lines else ""

        return (
            f"<div>{paragraph(above)}{table.to_html(formatters=formats, na_rep='')}{paragraph(below)}</div>"
        )

    def __repr__(self) -> str:
        above, table, formats, below = self._parts()
        body = table.to_string(formatters=formats, na_rep="")
        rule = "-" * len(body.partition("\n")[0])
        return "\n".join([*above, rule, body, rule, *below])
