"""Several fits side by side, for a paper. Users' names stay text in every format."""

import csv
import html
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._errors import listed, whole
from heckzoo._escaping import latex, markdown, one_line, spreadsheet_text
from heckzoo._results.estimate import Estimate
from heckzoo._results.fit import Fit

Row = tuple[str, str]
_LEVELS = (0.1, 0.05, 0.01)  # of one, two and three stars
_COLUMNS = ["estimate", "std_error", "lower", "upper", "p_value", "pip"]


class Style(NamedTuple):
    digits: int
    stars: bool
    intervals: bool
    labels: Mapping[str, str]


class Table:
    """Estimates with standard errors, or posterior SDs, beneath them. ``str`` gives plain text."""

    def __init__(
        self, fits: Mapping[str, Fit], numbers: list[pd.DataFrame], rows: list[Row], style: Style
    ) -> None:
        self._fits = fits
        self._names = [one_line(name) for name in fits]
        self._numbers = [table.reindex(index=rows, columns=_COLUMNS) for table in numbers]
        self._rows = rows
        self._style = style

    def _number(self, value: float) -> str:
        """At least ``digits`` decimals, and more to keep two significant digits."""
        digits = self._style.digits
        decimals = max(digits, 1 - int(np.floor(np.log10(abs(value))))) if value else digits
        return f"{value:.{decimals}f}" if decimals < digits + 6 else f"{value:.1e}"

    def _estimate(self, numbers: pd.Series) -> str:
        if not np.isfinite(numbers["estimate"]):
            return "" if np.isnan(numbers["estimate"]) else str(numbers["estimate"])
        stars = sum(numbers["p_value"] < level for level in _LEVELS) if self._style.stars else 0
        return self._number(numbers["estimate"]) + "*" * stars

    def _spread(self, numbers: pd.Series) -> str:
        if not np.isfinite(numbers[["std_error", "lower", "upper"]]).all():
            return ""
        if self._style.intervals:
            return f"[{self._number(numbers['lower'])}, {self._number(numbers['upper'])}]"
        return f"({self._number(numbers['std_error'])})"

    def _labels(self, row: Row) -> list[str]:
        labels = self._style.labels
        equation, term = row
        label = labels.get(f"{equation}:{term}", labels.get(term, term))
        return [one_line(labels.get(equation, equation)), one_line(label)]

    def _body(self) -> Iterator[list[str]]:
        for k, row in enumerate(self._rows):
            equation, term = self._labels(row)
            numbers = [table.iloc[k] for table in self._numbers]
            is_first = k == 0 or self._rows[k - 1][0] != row[0]
            yield [equation if is_first else "", term, *map(self._estimate, numbers)]
            yield ["", "", *map(self._spread, numbers)]
            chances = [f"pip {own['pip']:.2f}" if np.isfinite(own["pip"]) else "" for own in numbers]
            if any(chances):
                yield ["", "", *chances]

    def _footer(self) -> list[list[str]]:
        fits = list(self._fits.values())
        logliks = [fit.loglik if isinstance(fit, Estimate) else None for fit in fits]
        selected = [_selected(fit.entry.designs) for fit in fits]
        lines = {
            "rows": [str(fit.n_obs) for fit in fits],
            "selected": [", ".join(counts) for counts in selected],
            "log-likelihood": ["" if value is None else f"{value:.2f}" for value in logliks],
            "standard errors": [fit.results.cov for fit in fits],
            "design": [fit.results.design or "" for fit in fits],
            "converged": ["yes" if fit.converged else "no" for fit in fits],
        }
        return [["", name, *cells] for name, cells in lines.items() if any(cells)]

    def _note(self) -> str:
        notes = ["95% intervals in brackets."] if self._style.intervals else []
        if self._style.stars:
            notes.append(", ".join(f"{'*' * (k + 1)} p < {level}" for k, level in enumerate(_LEVELS)) + ".")
        return " ".join(notes)

    def _cells(self) -> tuple[list[str], list[list[str]], list[list[str]]]:
        return ["equation", "term", *self._names], list(self._body()), self._footer()

    def __repr__(self) -> str:
        head, body, foot = self._cells()
        widths = [max(map(len, column)) for column in zip(head, *body, *foot, strict=True)]

        def line(cells: list[str]) -> str:
            padded = [
                cell.ljust(widths[k]) if k < 2 else cell.rjust(widths[k]) for k, cell in enumerate(cells)
            ]
            return "  ".join(padded).rstrip()

        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        return "\n".join([line(head), rule, *map(line, body), rule, *map(line, foot), self._note()]).rstrip()

    def to_markdown(self) -> str:
        """A table with pipes between its cells."""
        head, body, foot = self._cells()
        lines = ["| " + " | ".join(map(markdown, cells)) + " |" for cells in (head, *body, *foot)]
        lines.insert(1, "|:--|:--|" + "--:|" * len(self._names))
        if self._note():
            lines += ["", markdown(self._note())]
        return "\n".join(lines) + "\n"

    def to_latex(self) -> str:
        """A ``tabular`` that needs no package."""
        head, body, foot = self._cells()
        column = r"r@{\hspace{1.5em}}" if self._style.stars else "r"  # room for the stars
        lines = [f"\\begin{{tabular}}{{ll{column * len(self._names)}}}", r"\hline"]
        lines += [" & ".join(map(latex, head)) + r" \\", r"\hline"]
        for part in (body, foot):
            lines += [
                " & ".join([*map(latex, cells[:2]), *map(_latex_number, cells[2:])]) + r" \\"
                for cells in part
            ]
            lines.append(r"\hline")
        if self._note():
            lines.append(rf"\multicolumn{{{len(head)}}}{{l}}{{\footnotesize {latex(self._note())}}} \\")
        return "\n".join([*lines, r"\end{tabular}"]) + "\n"

    def to_csv(self) -> str:
        """Unrounded, with columns of estimates, standard errors and whatever else the table shows, for each fit."""
        parts = ["estimate", "std_error"]
        if self._style.intervals:
            parts += ["lower", "upper"]
        if self._style.stars:
            parts.append("p_value")
        if any(table["pip"].notna().any() for table in self._numbers):
            parts.append("pip")
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        names = [spreadsheet_text(f"{name} {part}") for name in self._names for part in parts]
        writer.writerow(["equation", "term", *names])
        values = np.hstack([table[parts].to_numpy(float) for table in self._numbers]).tolist()
        for row, numbers in zip(self._rows, values, strict=True):
            cells = ["" if np.isnan(value) else value for value in numbers]
            writer.writerow([*map(spreadsheet_text, self._labels(row)), *cells])
        blanks = [""] * (len(parts) - 1)
        for line in self._footer():
            writer.writerow([*line[:2], *(cell for value in line[2:] for cell in (value, *blanks))])
        return text.getvalue()

    def to_html(self) -> str:
        """A ``<table>`` element."""
        head, body, foot = self._cells()

        def rows(lines: list[list[str]], tag: str) -> str:
            def cell(k: int, text: str) -> str:
                return f'<{tag} style="text-align: {"left" if k < 2 else "right"}; padding: 0 0.6em">{html.escape(text)}</{tag}>'

            return "".join(
                f"<tr>{''.join(cell(k, text) for k, text in enumerate(line))}</tr>\n" for line in lines
            )

        note = (
            f'<caption style="caption-side: bottom">{html.escape(self._note())}</caption>\n'
            if self._note()
            else ""
        )
        ruled = 'style="border-top: 1px solid; border-bottom: 1px solid"'
        return (
            f'<table style="border-collapse: collapse">\n{note}<thead {ruled}>{rows([head], "th")}</thead>\n'
            f"<tbody>{rows(body, 'td')}</tbody>\n<tfoot {ruled}>{rows(foot, 'td')}</tfoot>\n</table>\n"
        )

    _repr_html_ = to_html


def _selected(designs: Sequence[Design]) -> list[str]:
    """The numbers of rows that are selected, or treated."""
    rows = [
        design.used if design.at or design.also_by else designs[design.selected_by].response > 0
        for design in designs
        if design.selected_by is not None
    ]
    return list(dict.fromkeys(str(own.sum()) for own in rows))


def _latex_number(cell: str) -> str:
    """With true minus signs, and raised stars that take no width."""
    number = cell.rstrip("*")
    stars = cell[len(number) :]
    shown = re.sub(r"-(?=\d)", "$-$", latex(number))
    return rf"{shown}\rlap{{$^{{{stars}}}$}}" if stars else shown


def named(fits: Mapping[str, Fit] | Fit) -> Mapping[str, Fit]:
    fits = {"fit": fits} if isinstance(fits, Fit) else fits
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError("fits must be a result of sample() or estimate(), or a dict of named ones")
    return fits


def _numbers(fit: Fit, effects: str | Mapping[str, Any] | None) -> pd.DataFrame:
    numbers = fit.summary().assign(p_value=fit.results.p_values())
    if isinstance(fit, Estimate) and fit.included is not None:
        numbers = numbers[(numbers["estimate"] != 0) | numbers.index.isin(fit.included)]
    if effects is None:
        return numbers
    options: dict[str, Any] = {"kind": effects} if isinstance(effects, str) else dict(effects)
    if options.get("kind") == "treatment":
        del options["kind"]
        table = fit.treatment_effects(**options)
    else:
        table = fit.marginal_effects(**options)
    if table.index.nlevels > 1:
        names = table.index.names[:-1]
        settings = [", ".join(f"{n} = {v}" for n, v in zip(names, row, strict=False)) for row in table.index]
        terms = [f"{row[-1]} ({setting})" for row, setting in zip(table.index, settings, strict=True)]
    else:
        terms = list(table.index)
    return pd.concat([numbers, table.set_axis(pd.MultiIndex.from_product([["effects"], terms]))])


def _chosen(what: str, wanted: Sequence[str] | None, rows: list[Row]) -> list[Row]:
    """The rows that ``wanted`` names, in its order. A factor's name stands for its levels."""
    if wanted is None:
        return rows

    def matches(key: str, row: Row) -> bool:
        names = [row[0]] if what == "equations" else [row[1], ":".join(row)]
        return any(name == key or name.startswith(f"{key}[") for name in names)

    keys = [wanted] if isinstance(wanted, str) else list(wanted)
    if not keys:
        raise ValueError(f"{what} must name at least one")
    if unknown := [key for key in keys if not any(matches(key, row) for row in rows)]:
        raise ValueError(f"{what} names {listed(unknown)}, which the table does not have")
    return list(dict.fromkeys(row for key in keys for row in rows if matches(key, row)))


def table(
    fits: Mapping[str, Fit] | Fit,
    *,
    digits: int = 3,
    stars: bool = False,
    intervals: bool = False,
    labels: Mapping[str, str] | None = None,
    equations: Sequence[str] | None = None,
    terms: Sequence[str] | None = None,
    effects: str | Mapping[str, Any] | None = None,
) -> Table:
    """Set fits side by side.

    Parameters
    ----------
    fits : dict or Fit
        The fits, by name.
    digits : int
        Decimal places. Small numbers get more.
    stars : bool
        Whether to mark p-values under 0.1, 0.05 and 0.01.
    intervals : bool
        Whether to show 95% intervals in place of standard errors.
    labels : dict, optional
        New names for equations, terms, or an ``"equation:term"``.
    equations, terms : sequence of str, optional
        The rows to show, in order.
    effects : str or dict, optional
        A kind of marginal effect, or arguments for ``marginal_effects``, to add as the equation "effects".
        The kind "treatment" adds ``treatment_effects``.

    Returns
    -------
    Table
        Print it, or use ``to_markdown``, ``to_latex``, ``to_csv`` or ``to_html``.

    Examples
    --------
    >>> import heckzoo as hz
    >>> data = hz.datasets.mroz()
    >>> rule = "inlf ~ educ + exper + age + kidslt6 + nwifeinc"
    >>> model = hz.Heckman(rule, "lwage ~ educ + exper", data)
    >>> fit = model.estimate()
    >>> hz.table({"ML": fit}, terms=["educ"]).to_latex().count("tabular")
    2
    """
    fits = named(fits)
    numbers = [_numbers(fit, effects) for fit in fits.values()]
    every = list(dict.fromkeys(row for own in numbers for row in own.index))
    every.sort(key=lambda row: {"errors": 1, "effects": 2}.get(row[0], 0))
    known = {name for row in every for name in (*row, ":".join(row))}
    if unknown := [name for name in labels or {} if name not in known]:
        raise ValueError(f"labels names {listed(unknown)}, which the table does not have")
    in_equations = _chosen("equations", equations, every)
    order = list(dict.fromkeys(equation for equation, _ in in_equations))
    rows = sorted(_chosen("terms", terms, in_equations), key=lambda row: order.index(row[0]))
    return Table(fits, numbers, rows, Style(whole("digits", digits, 0), stars, intervals, labels or {}))
