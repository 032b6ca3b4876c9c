"""Users' names as text that LaTeX, Markdown and spreadsheets show and never run."""

import html
import re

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


def one_line(text: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", str(text))


def spreadsheet_text(text: object) -> str:
    """With an apostrophe in front of anything that a spreadsheet would run as a formula."""
    line = one_line(text)
    return "'" + line if line.lstrip().startswith(("=", "+", "-", "@")) else line


def latex(text: str) -> str:
    return re.sub(r"[\\~^<>|\[\]*&%$#_{}]", lambda match: _LATEX.get(match[0], "\\" + match[0]), text)


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$!#])", r"\\\1", html.escape(text, quote=False))
