"""Several fits side by side, for a paper. Users' names stay text in every format."""

import csv
import html
import io
import re
from collections.abc import Mapping

import numpy as np

from heckzoo._errors import whole
from heckzoo._results.fit import Fit

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def _one_line(text: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", str(text))


def spreadsheet_text(text: object) -> str:
    """With an apostrophe in front of anything that a spreadsheet would run as a formula."""
    line = _one_line(text)
    return "'" + line if line.lstrip().startswith(("=", "+", "-", "@")) else line


def _latex(text: str) -> str:
    return re.sub(r"[\\~^<>|\[\]*&%$#_{}]", lambda match: _LATEX.get(match[0], "\\" + match[0]), text)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$!#])", r"\\\1", html.escape(text, quote=False))


class Table:
    """Estimates with standard errors, or posterior SDs, beneath them. ``str`` gives plain text."""

    def __init__(self, fits: Mapping[str, Fit], digits: int) -> None:
        self._fits, self._digits = {_one_line(name): fit for name, fit in fits.items()}, digits
        self._summaries = [fit.summary() for fit in fits.values()]
        rows = list(dict.fromkeys(row for summary in self._summaries for row in summary.index))
        equations = list(dict.fromkeys(equation for equation, _ in rows if equation != "errors"))
        self._rows = sorted(rows, key=lambda row: [*equations, "errors"].index(row[0]))

    def _number(self, value: float, pattern: str = "{}") -> str:
        """At least ``digits`` decimals, and more to keep two significant digits."""
        if not np.isfinite(value):
            return ""
        decimals = max(self._digits, 1 - int(np.floor(np.log10(abs(value))))) if value else self._digits
        return pattern.format(f"{value:.{decimals}f}" if decimals < self._digits + 6 else f"{value:.1e}")

    def _column(self, row: tuple[str, str], name: str) -> list[float]:
        return [summary[name].get(row, np.nan) for summary in self._summaries]

    def _footer(self) -> list[list[str]]:
        fits = self._fits.values()
        logliks = [getattr(fit, "loglik", None) for fit in fits]
        lines = [
            ["", "rows", *(str(fit.n_obs) for fit in fits)],
            ["", "converged", *("yes" if fit.converged else "no" for fit in fits)],
        ]
        if any(value is not None for value in logliks):
            lines.insert(
                1, ["", "log-likelihood", *("" if value is None else f"{value:.2f}" for value in logliks)]
            )
        return lines

    def _cells(self) -> tuple[list[str], list[list[str]], list[list[str]]]:
        body, last = [], None
        for row in self._rows:
            label = "" if row[0] == last else _one_line(last := row[0])
            body.append([label, _one_line(row[1]), *map(self._number, self._column(row, "estimate"))])
            body.append(["", "", *(self._number(value, "({})") for value in self._column(row, "std_error"))])
        return ["equation", "term", *self._fits], body, self._footer()

    def __repr__(self) -> str:
        head, body, foot = self._cells()
        widths = [max(map(len, column)) for column in zip(head, *body, *foot, strict=True)]

        def line(cells: list[str]) -> str:
            return "  ".join(
                (str.ljust if k < 2 else str.rjust)(cell, widths[k]) for k, cell in enumerate(cells)
            ).rstrip()

        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        return "\n".join([line(head), rule, *map(line, body), rule, *map(line, foot)])

    def to_markdown(self) -> str:
        """A table with pipes between its cells."""
        head, body, foot = self._cells()
        lines = ["| " + " | ".join(map(_markdown, cells)) + " |" for cells in (head, *body, *foot)]
        return "\n".join([lines[0], "|:--|:--|" + "--:|" * len(self._fits), *lines[1:]]) + "\n"

    def to_latex(self) -> str:
        """A ``tabular`` that needs no package."""
        head, body, foot = self._cells()
        lines = [f"\\begin{{tabular}}{{ll{'r' * len(self._fits)}}}", r"\hline"]
        for part in ([head], body, foot):
            for cells in part:
                shown = [
                    re.sub(r"^-", "$-$", cell) if k > 1 and cells is not head else _latex(cell)
                    for k, cell in enumerate(cells)
                ]
                lines.append(" & ".join(shown) + r" \\")
            lines.append(r"\hline")
        return "\n".join([*lines, r"\end{tabular}"]) + "\n"

    def to_csv(self) -> str:
        """Unrounded, with a column of estimates and one of standard errors for each fit."""
        text, parts = io.StringIO(), ("estimate", "std_error")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(
            [
                "equation",
                "term",
                *(spreadsheet_text(f"{name} {part}") for name in self._fits for part in parts),
            ]
        )
        for row in self._rows:
            numbers = np.column_stack([self._column(row, part) for part in parts]).ravel().tolist()
            writer.writerow(
                [*map(spreadsheet_text, row), *(value if np.isfinite(value) else "" for value in numbers)]
            )
        writer.writerows(
            [*line[:2], *(cell for value in line[2:] for cell in (value, ""))] for line in self._footer()
        )
        return text.getvalue()

    def to_html(self) -> str:
        """A ``<table>`` element."""
        head, body, foot = self._cells()

        def rows(lines: list[list[str]], tag: str) -> str:
            return "".join(
                "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"
                for cells in lines
            )

        return f"<table>\n<thead>{rows([head], 'th')}</thead>\n<tbody>{rows(body, 'td')}</tbody>\n<tfoot>{rows(foot, 'td')}</tfoot>\n</table>\n"

    _repr_html_ = to_html


def named(fits: Mapping[str, Fit] | Fit) -> Mapping[str, Fit]:
    fits = {"fit": fits} if isinstance(fits, Fit) else fits
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError("fits must be a result of sample() or estimate(), or a dict of named ones")
    return fits


def table(fits: Mapping[str, Fit] | Fit, *, digits: int = 3) -> Table:
    """Named fits side by side. Print it, or use ``to_markdown``, ``to_latex``, ``to_csv`` or ``to_html``."""
    return Table(named(fits), whole("digits", digits, 0))
