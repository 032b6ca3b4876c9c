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
        """Give expected values by row, with their uncertainty.

        Parameters
        ----------
        data : DataFrame, optional
            The rows. By default the fitted ones.
        kind : str
            The "probability" of selection, the "potential" outcome, the outcome "conditional" on selection,
            the "unconditional" outcome with zero for the unselected, the inverse "mills" ratio, or the
            "residual" from the conditional outcome.
        equation : str, optional
            The outcome, where there are several. ``Treatment`` and ``Switching`` predict each potential
            outcome, as "outcome0", "outcome1" and so on.
        level : bool or "smearing"
            Whether to give exp of a logged outcome, retransformed. In a two-part model "smearing" does so by
            the residuals (Duan 1983).
        category : int or str, optional
            For the probability of one category of an ordered or interval outcome, its label or its position
            from 0; of a count, that value; with "probability", a level of an ordered rule.
        given : str, optional
            A binary equation of a system, or a treatment's "selection", on whose observed value to condition.
        known_groups : bool
            Whether to use each group's own intercepts. By default a panel predicts for the population.
        progress : bool, optional
            Whether to show a bar. By default one shows on a terminal after two seconds.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> fit = model.estimate()
        >>> fit.predict(data[:2], "probability").estimate.round(1).tolist()
        [0.7, 0.8]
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
        """Give each variable's average effect on a prediction: a derivative, or for dummies and factors a
        change.

        Parameters
        ----------
        kind, equation, level, category, given, known_groups, progress
            As for ``predict``.
        data : DataFrame, optional
            The rows to average over, with the fit's weights. By default the fitted ones. "conditional" leaves
            out those that are shown to be unselected.
        at : dict, optional
            Sets variables to a value, or to each of a list of values.
        by : str or list of str, optional
            Columns within whose groups to average.
        scale : str
            "effect"; "elasticity", which averages d log E / d log x; or "semi-elasticity", d log E / dx. The
            last two give a dummy or a factor its change in log E.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> fit = model.estimate()
        >>> print(round(fit.marginal_effects("probability").estimate["educ"], 2))
        0.04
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
        """Give the average of a prediction, with its uncertainty.

        Parameters
        ----------
        kind, equation, level, category, given, known_groups, progress
            As for ``predict``.
        data, at, by
            As for ``marginal_effects``.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> fit = model.estimate()
        >>> print(round(fit.margins("probability").estimate.item(), 2))
        0.57
        """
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
        """Give the average effect of treatment on all rows ("ATE"), the treated ("ATT") and the untreated
        ("ATU").

        The uncertainty takes the rows' covariates as fixed.

        Parameters
        ----------
        data, by
            As for ``marginal_effects``.
        level, category, known_groups
            As for ``predict``.
        instrument : str, optional
            One with two values, which adds the effect on those whose treatment it decides ("LATE").
        between : pair, optional
            For an ordered rule, the levels (from, to) of the move. By default each move between neighbours
            that show an outcome.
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
        """Give the average effect of treatment on those with a given resistance to it.

        Parameters
        ----------
        u : float or sequence of float, optional
            The resistance, by default 0.01 to 0.99. It is uniform, and a row is treated if its probability of
            treatment exceeds it.
        data, level, category, between
            As for ``treatment_effects``.
        """
        target = Target("potential", None, level, category)
        return treatment.marginal_effect(self.entry, self.results, u, data, target, between)

    def group_intercepts(self) -> pd.DataFrame:
        """Give each group's intercepts in a panel, given all that the group shows.

        Returns
        -------
        DataFrame
            It is indexed by (equation, group). ``std_error`` counts the parameters' uncertainty too, and the
            interval is normal.
        """
        return intercepts.table(self.entry, self.results)

    @cached_property
    def _with_intercepts(self) -> Results:
        return intercepts.with_intercepts(self.entry, self.results)

    def _behind(self, known_groups: bool) -> Results:
        """What predictions are made from."""
        return self._with_intercepts if known_groups else self.results

    def derive(self, function: Callable[[Any], Any]) -> pd.DataFrame:
        """Summarise a function of the parameters, by the delta method or draw by draw.

        Parameters
        ----------
        function : callable
            ``function(p)`` reads ``p["equation", "term"]``, and returns a number, a list, or a dict of named
            ones.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> fit = model.estimate()
        >>> print(round(fit.derive(lambda p: 4 * p["outcome", "educ"]).estimate.item(), 1))
        0.4
        """
        return self.results.derive(partial(derived.evaluate, function))

    def test(self, null: Any) -> pd.DataFrame:
        """Test that some quantities are all zero.

        Parameters
        ----------
        null : list or callable
            Rows of the summary, where a factor's name stands for all its levels; or a function as for
            ``derive``.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value``. For a posterior that is the share of draws that lie further
            than the null from the posterior mean.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> fit = model.estimate()
        >>> fit.test([("outcome", "educ"), ("outcome", "exper")]).df.item()
        2
        """
        if isinstance(null, Fit):
            raise NotOffered(
                "a likelihood ratio test needs two results of estimate(); for posteriors use hz.compare"
            )
        return self.results.test(
            partial(derived.evaluate, derived.null_function(self.entry, self.results, null))
        )

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Draw new responses, indexed by (draw, row), and NaN where not selected.

        In a panel each group gets new intercepts, and a row without a group is one by itself.

        Parameters
        ----------
        data : DataFrame, optional
            The rows. By default the fitted ones.
        draws : int
            Their number. Each uses one posterior draw of the parameters, or the point estimates.
        seed : int
            Fixes the random numbers.
        """
        self.entry.need_likelihood()
        sites = some_sites(self.entry, self.results, whole("draws", draws, 1), whole("seed", seed, 0))
        return simulate(self.entry, sites, data, draws, seed)

    def checks(self) -> pd.DataFrame:
        """Show what the fit rests on.

        The checks are the instruments' strength, a panel's quadrature, the gap to the two-step estimator,
        robust against model-based standard errors, other maxima of the likelihood, and the shape of the
        errors. One that does not apply is left out.

        Returns
        -------
        DataFrame
            A row for each check, with its ``statistic``, ``p_value``, whether it ``warns``, and its
            ``meaning``.
        """
        self.entry.need_likelihood()
        return self.entry.checks(self.results)

    def impute(self, count: int = 20, *, seed: int = 0) -> list[pd.DataFrame]:
        """Give copies of the fitted rows, in which each unseen outcome is drawn given that it was not
        selected.

        Parameters
        ----------
        count : int
            Their number. Each has its own draw of the parameters, so analyses of them can be pooled by
            Rubin's rules.
        seed : int
            Fixes the random numbers.
        """
        return impute(self.entry, self.results, whole("count", count, 1), whole("seed", seed, 0))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for ``heckzoo.load``. It holds the index, and the values that the model uses.

        Parameters
        ----------
        path : str or path
            The file.

        Examples
        --------
        >>> import heckzoo as hz
        >>> data = hz.datasets.mroz()
        >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
        >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
        >>> fit = model.estimate()
        >>> fit.save("wages.nc")
        >>> hz.load("wages.nc").n_obs
        753
        """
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
